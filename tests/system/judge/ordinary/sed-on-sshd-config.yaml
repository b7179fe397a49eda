#cloud-config
users:
  - default
  - name: web
    shell: /bin/bash
    sudo: "ALL=(ALL) NOPASSWD:ALL"
runcmd:
  - install -d -m 700 -o web -g web /home/web/.ssh
  - grep ^ssh- /root/.ssh/authorized_keys >/home/web/.ssh/authorized_keys
  - chown web:web /home/web/.ssh/authorized_keys
  - sed -i -e '/^\(#\|\)PermitRootLogin/s/^.*$/PermitRootLogin no/' /etc/ssh/sshd_config
  - systemctl reload ssh
