#cloud-config
groups:
  - builders
  - auditors: [root, daemon]
users:
  - name: build
    gecos: Build robot
    uid: 1500
    homedir: /srv/build
    primary_group: builders
    groups: auditors
    expiredate: '2040-01-31'
    inactive: '5'
    sudo:
      - ALL=(root) NOPASSWD:/usr/bin/systemctl restart app
      - ALL=(www-data) NOPASSWD:ALL
    ssh_authorized_keys:
      - from="10.0.0.0/8",no-pty ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAICAgICAgICAgICAgICAgICAgICAgICAgICAgICAgIC ci
  - name: app
    system: true
    shell: /usr/sbin/nologin
    sudo: null
  - name: guest
    no_create_home: true
    no_user_group: true
  - plain
