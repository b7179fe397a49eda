#cloud-config
packages: [tool-a, no-such-package]
runcmd:
  - echo went on >>/var/log/order
