#cloud-config
bootcmd:
  - echo "bootcmd for $INSTANCE_ID" >>/var/log/order
  - test -e /etc/marker || echo before the files >>/var/log/order
write_files:
  - path: /etc/marker
runcmd:
  - echo "in $PWD with umask $(umask)" >>/var/log/order
  - cd /opt
  - NAME=carried
  - "false"
  -
  - echo "$NAME to $PWD" >>/var/log/order
  - if true; then
  - echo within an if >>/var/log/order
  - fi
  - [sh, -c, 'echo "$0" >>/var/log/order', "it's $NAME"]
  - |
    cat >>/var/log/order <<END
    here: $NAME
    END
  - sleep 0 # A comment
