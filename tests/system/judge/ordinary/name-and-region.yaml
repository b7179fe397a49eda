#cloud-config
hostname: web-7
fqdn: web-7.example.com
prefer_fqdn_over_hostname: false
manage_etc_hosts: true
timezone: Europe/Helsinki
locale: en_GB.UTF-8
runcmd:
  - hostname >>/var/log/order
  - hostname --fqdn >>/var/log/order
