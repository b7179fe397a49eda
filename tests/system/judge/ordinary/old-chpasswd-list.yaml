#cloud-config
users:
  - name: first
chpasswd:
  expire: false
  list: |
    root:correct horse
    first:$6$judge$w6ulnMpE2PZ4hqJ4spuQA59amccM7a05zcJK1fc6Ldp2s5DlC1JHOxdrAIuEMVa9ErBtfR5zc84t0jKdjZBs60
