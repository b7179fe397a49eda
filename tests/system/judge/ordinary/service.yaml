#cloud-config
write_files:
  - path: /etc/systemd/system/app.service
    content: |
      [Service]
      Type=oneshot
      ExecStart=/bin/sh -c 'echo service >>/var/log/order'
      [Install]
      WantedBy=multi-user.target
runcmd:
  - systemctl daemon-reload
  - systemctl enable --now app.service
  - echo enabled >>/var/log/order
