#cloud-config
disable_root: true
disable_root_opts: no-pty,command="echo use ops and not $DISABLE_USER"
users:
  - name: ops
    ssh_authorized_keys:
      - ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB laptop
