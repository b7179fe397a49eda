#cloud-config
runcmd:
  - echo first >>/var/log/order
runcmd:
  - echo second >>/var/log/order
