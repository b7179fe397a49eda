#cloud-config
write_files:
  - path: /opt/decimal
    permissions: 644
  - path: /opt/misspelt
    permission: '0600'
runcmd:
  - [sh, -c, 'echo "$@" >>/var/log/order', sh, 0755, yes]
