#cloud-config
bootcmd:
  - echo boot >>/var/log/order
runcmd:
  - echo once >>/var/log/order
power_state:
  mode: reboot
  delay: now
  message: Rebooting after the setup
  timeout: 30
  condition: test -s /var/log/order
