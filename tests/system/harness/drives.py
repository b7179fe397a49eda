"""The disks of a virtual machine, and disk images that have a boot loader."""

from dataclasses import dataclass
from pathlib import Path

from harness.checks import execute
from harness.disks import GIB, attached, blank, mounted
from harness.image import Image

KERNEL_OPTIONS = (
    "console=ttyS0 quiet systemd.show_status=1 no_timer_check mitigations=off cryptomgr.notests "
    "systemd.default_timeout_start_sec=300"
)
# As Debian's cloud images have it: the root has the lowest number and the last place.
GPT = (
    "label: gpt\nx14: start=1MiB, size=3MiB, type=21686148-6449-6E6F-744E-656564454649\n"
    'x1: start=4MiB, name="root", attrs=RequiredPartition\n'
)
MBR = "label: dos\nx1: start=4MiB, bootable\n"


@dataclass
class Drive:
    file: Path
    # nvme, scsi or virtio.
    bus: str
    serial: str = "root"
    # With the serial, udev makes a SCSI disk's name of this.
    vendor: str = "QEMU"
    # The machine stops before the first write that covers this sector.
    fatal_sector: int | None = None

    def boot_options(self) -> list[str]:
        return []

    def backend(self) -> dict[str, object]:
        unsafe = {"cache": {"no-flush": True}}
        file: dict[str, object] = {"driver": "file", "filename": str(self.file), **unsafe}
        if self.fatal_sector is not None:
            fault = {"event": "write_aio", "iotype": "write", "sector": self.fatal_sector}
            file = {"driver": "blkdebug", "image": file, "inject-error": [fault]}
        return {"driver": "raw", "node-name": self.file.stem, "file": file}

    def device(self) -> dict[str, object]:
        by_bus: dict[str, dict[str, object]] = {
            "nvme": {"driver": "nvme"},
            "scsi": {"driver": "scsi-hd", "vendor": self.vendor, "product": "Volume"},
            "virtio": {"driver": "virtio-blk-pci"},
        }
        stop = {} if self.fatal_sector is None else {"werror": "stop"}
        return by_bus[self.bus] | stop | {"drive": self.file.stem, "serial": self.serial}


def with_grub(image: Image, layout: str) -> Path:
    """A disk of 2 GiB, from which a BIOS boots the image. Its root is an ext4."""
    with attached(blank(2 * GIB)) as loop:
        loop.partition(layout)
        image.write("/etc/fstab", "LABEL=root / ext4 defaults 0 1\n")
        image.write(
            "/boot/grub/grub.cfg",
            f"linux /vmlinuz root=LABEL=root ro {KERNEL_OPTIONS}\ninitrd /initrd.img\nboot\n",
        )
        execute("mkfs.ext4", "-q", "-L", "root", "-d", image.tree, f"{loop.device}p1")
        with mounted(f"{loop.device}p1") as root:
            execute("mount", "--bind", "/sys", root / "sys")
            execute("mount", "--bind", "/dev", root / "dev")
            execute("mount", "-t", "proc", "proc", root / "proc")
            execute("chroot", root, "grub-install", "--target=i386-pc", loop.device)
        return loop.file
