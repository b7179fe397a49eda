#cloud-config
write_files:
  - path: /etc/app/secret.env
    permissions: "0600"
    content: TOKEN=made-up
  - path: /usr/local/bin/greet
    permissions: 0755
    content: |
      #!/bin/sh
      echo greeted
  - path: /var/www/site/index.html
    owner: www-data:www-data
    permissions: '640'
    content: <h1>Hello</h1>
  - path: /etc/app/half-owned
    owner: daemon
  - path: /etc/bash.bashrc
    append: true
    content: |
      export EDITOR=vi
runcmd:
  - greet >>/var/log/order
