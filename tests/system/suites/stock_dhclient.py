"""Hetzner's stock Debian 12 in QEMU, with dhclient: the deb on a server that is in use."""

from harness.released import build_released
from harness.roots import CLOUD_INIT, QEMU
from harness.stock_image import check_stock_image

ROOTS = [CLOUD_INIT, QEMU]
SECONDS = 900
SLOW = True


def prepare() -> None:
    build_released()


def run() -> None:
    files = "-pf /run/dhclient.%i.pid -lf /var/lib/dhcp/dhclient.%i.leases"
    check_stock_image(CLOUD_INIT, "dhclient", f"/sbin/dhclient -d -4 {files} %i")
