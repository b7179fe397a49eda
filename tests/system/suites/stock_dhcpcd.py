"""Hetzner's stock Debian 13 in QEMU, with dhcpcd: the deb on a server that is in use."""

from harness.released import build_released
from harness.roots import QEMU, Root
from harness.stock_image import check_stock_image

DEBIAN_13 = Root(
    "stock-13",
    "systemd systemd-sysv udev dbus iproute2 openssh-server linux-image-cloud-amd64 tiny-initramfs "
    "cloud-init ifupdown dhcpcd-base e2fsprogs",
    "trixie",
)
ROOTS = [DEBIAN_13, QEMU]
SECONDS = 900
SLOW = True


def prepare() -> None:
    build_released()


def run() -> None:
    check_stock_image(DEBIAN_13, "dhcpcd", "/usr/sbin/dhcpcd --nobackground --ipv4only %i")
