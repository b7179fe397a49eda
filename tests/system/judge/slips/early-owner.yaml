#cloud-config
users:
  - name: dev
write_files:
  - path: /home/dev/notes
    owner: dev:dev
    content: mine
  - path: /opt/later
