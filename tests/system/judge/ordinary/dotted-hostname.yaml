#cloud-config
hostname: db.internal.example
manage_etc_hosts: localhost
timezone: UTC
