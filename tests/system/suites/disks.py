"""The step `disk` on loop devices: GPT and MBR, three file systems, odd layouts, and kills."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.checks import check, contains, equal, execute, lacks, note
from harness.cloud import cloud_of
from harness.disks import (
    DISK_TOOLS,
    GIB,
    KILLED,
    MIB,
    Loop,
    assert_sound_gpt,
    attached,
    blank,
    killed_before_write,
    mounted,
    partitions,
    tool,
)
from harness.drives import GPT, MBR
from harness.jail import Jail
from harness.servers import Hetzner

ROOTS = [DISK_TOOLS]
SECONDS = 20
SMALL, LARGE = 400 * MIB, 2 * GIB
GROW = "agent boot --force --only disk --user-data /user-data"
CAP_SYS_RESOURCE = 24


class Server:
    """Its root is on a disk that has become larger since it was made."""

    def __init__(self, jail: Jail, loop: Loop, device: str) -> None:
        self.jail, self.loop, self.device = jail, loop, device
        self.old_table = partitions(loop.device) if device != loop.device else []
        self.old_room = self.room()

    def grow(self, user_data: str = "", status: int | None = 0, command: str = GROW) -> str:
        self.jail.write("/user-data", f"#cloud-config\n{user_data}\n")
        return self.jail.run(command, status)

    def room(self) -> int:
        found = os.statvfs(self.jail.root)
        return found.f_blocks * found.f_frsize

    def device_size(self) -> int:
        return int(execute("blockdev", "--getsize64", self.device))

    def assert_partition_grown(self) -> None:
        assert self.device_size() >= LARGE - 5 * MIB, self.device_size()
        sector = int(execute("blockdev", "--getss", self.device))
        root, *others = self.old_table
        equal(
            partitions(self.loop.device), [root | {"size": self.device_size() // sector}, *others]
        )
        contains(tool("sfdisk", "--verify", self.loop.device), "No errors detected")
        if "uuid" in root:
            assert_sound_gpt(self.loop.device)

    def assert_file_system_grown(self) -> None:
        assert self.room() > 0.9 * LARGE, self.room()
        equal(self.grow(), "")

    def assert_unchanged(self) -> None:
        equal((partitions(self.loop.device), self.room()), (self.old_table, self.old_room))


@contextmanager
def server_with(layout: str, kind: str, number: int = 1, sector: int = 512) -> Iterator[Server]:
    with attached(blank(SMALL), sector) as loop:
        if layout:
            loop.partition(layout)
        device = f"{loop.device}p{number}" if layout else loop.device
        tool(f"mkfs.{kind}", "-q", device)
        loop.enlarge(LARGE)
        with mounted(device) as root:
            yield Server(Jail(root, loop), loop, device)


def run() -> None:
    with cloud_of(Hetzner()):
        check_growth()
        check_switches()
        check_odd_layouts()
        check_kills()


def may_grow_ext4() -> bool:
    held = re.findall(r"CapEff:\s*(\w+)", Path("/proc/self/status").read_text())[0]
    return bool(int(held, 16) >> CAP_SYS_RESOURCE & 1)


def check_growth() -> None:
    kinds = ["xfs", "btrfs", *(["ext4"] if may_grow_ext4() else [])]
    if "ext4" not in kinds:
        note("growing an ext4 needs CAP_SYS_RESOURCE; here only the suites in QEMU can show it")
    for table, layout in (("GPT", GPT), ("MBR", MBR)):
        for kind in kinds:
            with (
                check(f"{table}, {kind}: the root grows, once"),
                server_with(layout, kind) as server,
            ):
                planned = server.grow(command=f"{GROW} --dry-run")
                server.assert_unchanged()
                equal(server.grow(), planned)
                server.assert_partition_grown()
                server.assert_file_system_grown()
        if "ext4" not in kinds:
            with (
                check(f"{table}, ext4: the partition grows, and the kernel's refusal is named"),
                server_with(layout, "ext4") as server,
            ):
                contains(server.grow(status=1), "resize2fs: Permission denied")
                server.assert_partition_grown()

    with check("a disk with 4 KiB sectors grows"), server_with(GPT, "xfs", sector=4096) as server:
        server.grow()
        server.assert_partition_grown()
        server.assert_file_system_grown()

    with check("a root without a partition table grows"), server_with("", "btrfs") as server:
        server.grow()
        server.assert_file_system_grown()

    with (
        check("a later boot follows a disk that was enlarged again"),
        server_with(GPT, "xfs") as server,
    ):
        server.grow()
        server.loop.enlarge(2 * LARGE)
        server.grow(command="agent boot --only disk")
        assert server.room() > 1.8 * LARGE, server.room()


def check_switches() -> None:
    with server_with(GPT, "xfs") as server:
        with check("growpart: off and /etc/growroot-disabled keep the partition as it is"):
            server.grow("growpart: {mode: off}")
            server.jail.write("/etc/growroot-disabled", "")
            server.grow()
            server.assert_unchanged()
        with check("resize_rootfs: false keeps the file system as it is"):
            server.grow("growpart: {ignore_growroot_disabled: true}\nresize_rootfs: false")
            server.assert_partition_grown()
            equal(server.room(), server.old_room)
        with check("a missing tool is named with its package"):
            hidden = f"mount --bind /dev/null /usr/sbin/xfs_growfs; {GROW}"
            said = server.grow(
                status=1, command=f"unshare -m --propagation unchanged sh -ec '{hidden}'"
            )
            contains(said, "xfs_growfs is missing; install the package xfsprogs")

    layout = "label: gpt\nx1: size=310MiB\nx2: size=10MiB\n"
    with check("growpart.devices grows another partition"), server_with(layout, "xfs") as server:
        said = server.grow(f"growpart: {{devices: [{server.loop.device}p2, /dev/absent]}}")
        contains(said, "/dev/absent is left alone")
        root, other = partitions(server.loop.device)
        equal(root, server.old_table[0])
        assert other["size"] * 512 > LARGE - SMALL


def check_odd_layouts() -> None:
    for layout, kind, number, words in [
        ("label: gpt\nx1: size=310MiB\nx2: size=+\n", "xfs", 1, "partition 2 lies behind it"),
        ("label: dos\nx1: type=5\nx5: type=83\n", "xfs", 5, "a logical partition"),
        (GPT, "ext2", 1, "it is ext2"),
    ]:
        with check(f"named and left alone: {words}"), server_with(layout, kind, number) as server:
            contains(server.grow(), words)
            server.assert_unchanged()

    with check("named and left alone: a hybrid MBR"), server_with(GPT, "xfs") as server:
        tool("sgdisk", "--move-second-header", "--hybrid=14", server.loop.device)
        contains(server.grow(), "hybrid")
        server.assert_unchanged()

    with (
        check("named and left alone: a btrfs on two devices"),
        server_with(GPT, "btrfs") as server,
        attached(blank(SMALL)) as second,
    ):
        server.jail.show(second)
        server.jail.run(f"btrfs device add {second.device} /; sync /")
        contains(server.grow(), "several devices")
        equal(partitions(server.loop.device), server.old_table)

    with (
        check("a container whose root is a folder leaves its host's disk"),
        server_with(GPT, "xfs") as server,
    ):
        box = server.jail.root / "box"
        box.mkdir()
        execute("mount", "--bind", box, box)
        contains(Server(Jail(box, server.loop), server.loop, server.device).grow(), "only a folder")
        server.assert_unchanged()


def check_kills() -> None:
    """Each write is flushed before the next, so a kill leaves what a power cut would."""
    for write in range(1, 7):
        with (
            check(f"killed before write {write} of 6, the GPT is sound and the next run finishes"),
            server_with(GPT, "xfs") as server,
        ):
            server.grow(status=KILLED, command=killed_before_write(write, server.loop.device, GROW))
            lacks(
                tool("sh", "-c", f"sfdisk --dump {server.loop.device} 2>&1"),
                "primary GPT table is corrupt",
            )
            equal(partitions(server.loop.device) == server.old_table, write <= 4)
            server.grow(command="agent boot --only disk")
            server.assert_partition_grown()
            server.assert_file_system_grown()
