#cloud-config
---
users:
  - &person
    name: first
    shell: /bin/bash
    groups: [adm]
    ssh_authorized_keys: &keys
      - ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB laptop
  - <<: *person
    name: second
ssh_authorized_keys: *keys
