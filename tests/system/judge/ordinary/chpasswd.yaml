#cloud-config
users: [default, first, second]
ssh_pwauth: true
chpasswd:
  users:
    - {name: root, password: correct horse, type: text}
    - {name: first, password: "$6$judge$w6ulnMpE2PZ4hqJ4spuQA59amccM7a05zcJK1fc6Ldp2s5DlC1JHOxdrAIuEMVa9ErBtfR5zc84t0jKdjZBs60"}
    - {name: second, type: RANDOM}
