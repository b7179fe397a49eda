#cloud-config
disable_root: true
users:
  - name: ops
    sudo: ALL
    ssh_authorized_keys:
      - ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEB
