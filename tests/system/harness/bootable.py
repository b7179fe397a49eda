"""A Debian that boots by GRUB, with the agent or with cloud-init, and user data for it."""

from harness.image import Image
from harness.manual import example
from harness.paths import DEB
from harness.roots import Root
from harness.ssh import Key

_PACKAGES = (
    "systemd systemd-sysv udev dbus iproute2 openssh-server linux-image-cloud-amd64 "
    "initramfs-tools zstd grub-pc-bin grub2-common systemd-resolved sudo e2fsprogs"
)
BOOTABLE = Root("bootable", _PACKAGES)
BOOTABLE_CLOUD_INIT = Root(
    "bootable-cloud-init", f"{_PACKAGES} cloud-init cloud-guest-utils netplan.io"
)
PAGE = "without-cloud-init.md"
# Making an RSA key under emulation takes up to a minute.
QUICK_KEYS = "#cloud-config\nssh_genkeytypes: [ed25519]\n"


def with_admin(key: Key) -> str:
    return f"""{QUICK_KEYS}users:
  - name: deploy
    shell: /bin/sh
    sudo: ALL=(ALL) NOPASSWD:ALL
    ssh_authorized_keys: ["{key.public}"]
"""


def image_from_guide(builder_key: Key | None = None, root: Root = BOOTABLE) -> Image:
    image = Image(root)
    image.upload(DEB)
    image.write("/etc/hostname", "build-machine\n")
    if builder_key:
        image.write("/root/.ssh/authorized_keys", f"{builder_key.public}\n", 0o600)
    for step in ("apt-get install", "image prepare --yes"):
        image.run(example(PAGE, step))
    image.run(f"rm {DEB.name}; test ! -e /usr/bin/cloud-init; test ! -e /usr/bin/python3")
    return image


def image_with_cloud_init() -> Image:
    image = Image(BOOTABLE_CLOUD_INIT)
    image.run("rm /etc/ssh/ssh_host_*; : >/etc/machine-id; systemctl enable systemd-networkd")
    return image
