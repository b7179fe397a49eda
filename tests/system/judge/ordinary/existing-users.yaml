#cloud-config
users:
  - name: root
    lock_passwd: false
    hashed_passwd: $6$judge$w6ulnMpE2PZ4hqJ4spuQA59amccM7a05zcJK1fc6Ldp2s5DlC1JHOxdrAIuEMVa9ErBtfR5zc84t0jKdjZBs60
    ssh_authorized_keys: ["ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMD backup"]
  - name: www-data
    shell: /bin/bash
    groups: adm
    sudo: ALL=(root) NOPASSWD:/usr/bin/true
