#cloud-config
package_upgrade: false
package_reboot_if_required: true
packages:
  - [tool-a, "1.0"]
  - apt: [tool-b]
