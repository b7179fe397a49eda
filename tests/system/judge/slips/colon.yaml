#cloud-config
runcmd:
  - echo before >>/var/log/order
  - echo status: ready >>/var/log/order
