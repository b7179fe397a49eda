"""Disks in files: partitioned, formatted, and attached as loop devices."""

import functools
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harness.checks import execute
from harness.image import Image
from harness.paths import scratch
from harness.roots import Root

MIB = 1 << 20
GIB = 1 << 30
KILLED = 137
DISK_TOOLS = Root("disk-tools", "mount fdisk gdisk e2fsprogs xfsprogs btrfs-progs strace")


@functools.cache
def tools() -> Image:
    return Image(DISK_TOOLS)


def tool(*command: str | Path, stdin: str = "", status: int | None = 0) -> str:
    return execute(*tools().command(*map(str, command)), stdin=stdin, status=status)


def blank(size: int) -> Path:
    handle, name = tempfile.mkstemp(suffix=".raw", dir=scratch())
    os.ftruncate(handle, size)
    os.close(handle)
    return Path(name)


def copy(file: Path, size: int | None = None) -> Path:
    """With a size, as a cloud writes an image to a server's larger disk."""
    duplicate = blank(0)
    execute("cp", "--sparse=always", file, duplicate)
    os.truncate(duplicate, size or file.stat().st_size)
    return duplicate


def partitions(disk: str | Path) -> list[dict[str, Any]]:
    """As sfdisk reads them, without the device's name."""
    listing = tool("sfdisk", "--json", disk)
    table = json.loads(listing[listing.index("{") :])["partitiontable"]
    return [
        entry | {"node": entry["node"].removeprefix(str(disk))} for entry in table["partitions"]
    ]


def killed_before_write(number: int, disk: str | Path, command: str, call: str = "pwrite64") -> str:
    """A script that ends with KILLED."""
    kill = f"inject={call}:signal=KILL:when={number}"
    return f"strace -o /dev/null -P {disk} -e {kill} {command}; exit $?"


def assert_sound_gpt(disk: str) -> None:
    verdict = tool("sh", "-c", f"sgdisk --verify {disk} 2>&1")
    assert "No problems found" in verdict and "corrupt" not in verdict, verdict


class Loop:
    def __init__(self, file: Path, device: str) -> None:
        self.file, self.device = file, device

    def partition(self, script: str) -> None:
        """The script is sfdisk's."""
        tool("sfdisk", "--quiet", "--no-reread", "--no-tell-kernel", self.device, stdin=script)
        self.read_table()

    def read_table(self) -> None:
        """The kernel may have done so already, or may have been built without the code for it."""
        execute("partx", "--add", self.device, status=None)

    def enlarge(self, size: int) -> None:
        os.truncate(self.file, size)
        execute("losetup", "--set-capacity", self.device)

    def nodes(self) -> list[Path]:
        name = Path(self.device).name
        return [Path(self.device), *sorted(Path("/dev").glob(f"{name}p*"))]


@contextmanager
def attached(file: Path, sector: int = 512) -> Iterator[Loop]:
    device = execute("losetup", "--find", "--show", "--partscan", f"--sector-size={sector}", file)
    with Path(device).open("rb"):
        # This takes effect at the last close, so that a killed suite leaves no device behind.
        execute("losetup", "--detach", device)
        yield Loop(file, device)


@contextmanager
def mounted(device: str, kind: str = "auto") -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix="mount", dir=scratch()))
    execute("mount", "-t", kind, device, folder)
    try:
        yield folder
    finally:
        execute("umount", "--recursive", folder)
