#cloud-config
hostname: web-7
timezone: Europe/Helsinki
ssh_pwauth: false
users:
  - default
  - name: deploy
    groups: users, sudo
    shell: /bin/bash
    sudo: ALL=(ALL) NOPASSWD:ALL
    ssh_authorized_keys:
      - ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB laptop
write_files:
  - path: /etc/app/settings.env
    permissions: '0600'
    content: MODE=production
  - path: /home/deploy/notes
    owner: deploy:deploy
    defer: true
    content: Hello
runcmd:
  - mkdir -p /srv/app
  - [touch, /srv/app/ready]
