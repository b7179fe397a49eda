#cloud-config
users:
  - name: dev
    home: /srv/dev
    passwd: $6$judge$w6ulnMpE2PZ4hqJ4spuQA59amccM7a05zcJK1fc6Ldp2s5DlC1JHOxdrAIuEMVa9ErBtfR5zc84t0jKdjZBs60
