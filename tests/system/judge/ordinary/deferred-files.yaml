#cloud-config
users:
  - name: dev
    ssh_authorized_keys: ["ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB laptop"]
packages: [web-server]
write_files:
  - path: /home/dev/.config/tool/settings
    owner: dev:dev
    defer: true
    content: colour = true
  - path: /etc/web-server/site.conf
    owner: web-server:web-server
    permissions: '0640'
    defer: true
    content: listen 80
  - path: /etc/web-server/main.conf
    content: written before the package, and kept
