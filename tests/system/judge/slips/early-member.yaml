#cloud-config
groups:
  - team: [dev]
users:
  - name: dev
