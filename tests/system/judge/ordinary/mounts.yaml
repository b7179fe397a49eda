#cloud-config
growpart:
  mode: "off"
resize_rootfs: false
mounts:
  - [tmpfs, /mnt/scratch, tmpfs, "size=8m,mode=0750", "0", "0"]
  - ["LABEL=absent", /mnt/absent, ext4, "noauto,nofail"]
