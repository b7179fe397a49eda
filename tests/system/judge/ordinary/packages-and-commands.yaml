#cloud-config
package_update: true
package_upgrade: true
packages:
  - tool-a
  - tool-b
runcmd:
  - tool-a >>/var/log/order
  - [sh, -c, "tool-b >>/var/log/order"]
