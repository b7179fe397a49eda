#cloud-config
packages: [needs-reboot]
package_reboot_if_required: true
bootcmd:
  - echo boot >>/var/log/order
runcmd:
  - test -e /run/reboot-required || echo after the reboot >>/var/log/order
