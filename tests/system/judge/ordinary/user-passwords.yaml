#cloud-config
ssh_pwauth: yes
users:
  - name: hashed
    passwd: $6$judge$w6ulnMpE2PZ4hqJ4spuQA59amccM7a05zcJK1fc6Ldp2s5DlC1JHOxdrAIuEMVa9ErBtfR5zc84t0jKdjZBs60
    lock_passwd: false
    groups: sudo
  - name: typed
    plain_text_passwd: correct horse
    lock-passwd: false
