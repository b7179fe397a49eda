"""A prepared image on a larger disk, booted by GRUB as each cloud, with power cuts."""

import re
from pathlib import Path

from harness.bootable import BOOTABLE, image_from_guide, with_admin
from harness.checks import check, contains, equal, eventually, execute, lacks
from harness.cloud import cloud_of
from harness.disks import (
    DISK_TOOLS,
    GIB,
    KILLED,
    MIB,
    assert_sound_gpt,
    attached,
    blank,
    copy,
    killed_before_write,
    mounted,
    tool,
)
from harness.drives import GPT, MBR, Drive, with_grub
from harness.jail import Jail
from harness.roots import QEMU
from harness.servers import DigitalOcean, Hetzner, Server, UpCloud
from harness.ssh import Key
from harness.vm import VirtualMachine, booted, switched_on

ROOTS = [BOOTABLE, DISK_TOOLS, QEMU]
SECONDS = 700
# Eight boots under emulation.
SLOW = True
SIZE = 20 * GIB
IDENTITY = "cat /etc/machine-id /etc/ssh/ssh_host_*_key.pub"
SWAP = "swap: {size: 16M}\n"
COMMANDS = """\
runcmd:
  - echo first >>/root/ran
  - echo second >>/root/ran; sync; echo in-mid-command >/dev/console; sleep 900
  - echo third >>/root/ran
"""
# The sector of the primary GPT entries. It is written while the header points to the backup.
GPT_ENTRIES = 2
# A copy of the superblock in block group 49, which the ext4 gains in mid-growth.
NEW_SUPERBLOCK = (4 * MIB + 49 * 128 * MIB) // 512


def run() -> None:
    key = Key("operator")
    image = image_from_guide()
    image.write("/etc/metadata-agent/config.d/50-volumes.toml", "[boot]\nvolumes = true\n")
    gpt, mbr = with_grub(image, GPT), with_grub(image, MBR)
    check_hetzner_and_clone(Drive(copy(gpt, SIZE), "scsi"), key)
    check_digitalocean(Drive(copy(mbr, SIZE), "virtio"), key)
    check_upcloud_with_power_cuts(Drive(copy(gpt, SIZE), "virtio"), key)


def volume(kind: str, bus: str, serial: str, vendor: str = "") -> Drive:
    file = blank(GIB)
    tool(f"mkfs.{kind}", "-q", file)
    return Drive(file, bus, serial, vendor)


def assert_first_boot(machine: VirtualMachine, server: Server) -> None:
    """That anything runs there shows that the new user can log in and use sudo."""
    equal(machine.run("cloud-init status --wait"), "status: done")
    machine.assert_clean_boot()
    machine.await_settled(server)
    machine.assert_named(server.hostname)
    equal(machine.run("echo $SUDO_USER"), "deploy")
    assert_grown(machine, SIZE)


def assert_grown(machine: VirtualMachine, size: int) -> None:
    room = int(machine.run("df --block-size=1 --output=size / | tail -n 1"))
    assert room > 0.95 * size, f"the root has {room} bytes"


def await_mount(machine: VirtualMachine, path: str, kind: str) -> None:
    machine.await_output(f"findmnt --noheadings --output=FSTYPE {path}", kind)


def check_hetzner_and_clone(disk: Drive, key: Key) -> None:
    server, volumes = (
        Hetzner(user_data=with_admin(key) + SWAP),
        [volume("ext4", "scsi", "101", "HC")],
    )
    with cloud_of(server), booted(disk, server, key, "deploy", volumes) as machine:
        with check("Hetzner, GPT: the new user has sudo, the root has grown, a volume is mounted"):
            assert_first_boot(machine, server)
            await_mount(machine, "/mnt/HC_Volume_101", "ext4")
        with check("the swap file is in use"):
            contains(machine.run("cat /proc/swaps"), "/swap.img")
        with check("the console shows the fingerprint of the host key"):
            fingerprint = machine.run("ssh-keygen -lf /etc/ssh/ssh_host_ed25519_key").split()[1]
            contains(machine.console(), fingerprint)
        with check("a volume that is attached later is mounted, and an unmounted one stays so"):
            machine.run("umount /mnt/HC_Volume_101")
            machine.attach(volume("xfs", "scsi", "102", "HC"))
            await_mount(machine, "/mnt/HC_Volume_102", "xfs")
            lacks(machine.run("findmnt"), "HC_Volume_101")
        identity = machine.run(IDENTITY).splitlines()
        machine.shut_down()

    clone = Hetzner(instance_id="4712", hostname="web-2", user_data=with_admin(key))
    with (
        check("a clone on a yet larger disk has other host keys and another machine id"),
        cloud_of(clone),
        booted(Drive(copy(disk.file, 2 * SIZE), "scsi"), clone, key, "deploy") as machine,
    ):
        assert_first_boot(machine, clone)
        equal(set(machine.run(IDENTITY).splitlines()) & set(identity), set())
        assert_grown(machine, 2 * SIZE)


def check_digitalocean(disk: Drive, key: Key) -> None:
    server = DigitalOcean(user_data=with_admin(key))
    volumes = [volume("xfs", "scsi", "volume-ams3-01", "DO")]
    with cloud_of(Hetzner()):
        cut = [table_cut_before(write) for write in range(1, 7)]
    with cloud_of(server), booted(disk, server, key, "deploy", volumes) as machine:
        with check(
            "DigitalOcean, MBR: the new user has sudo, the root has grown, a volume is mounted"
        ):
            assert_first_boot(machine, server)
            await_mount(machine, "/mnt/volume_ams3_01", "xfs")
        with check("Linux finds the partitions of a GPT whose growth was cut off before any write"):
            equal([partitions_for_linux(machine, file) for file in cut], [2] * 6)
        with check("it finds none where sfdisk was cut off between the entries and their header"):
            equal(partitions_for_linux(machine, table_cut_in_sfdisk()), 0)


def small_disk() -> Path:
    with attached(blank(400 * MIB)) as loop:
        loop.partition(GPT)
        tool("mkfs.xfs", "-q", f"{loop.device}p1")
    return copy(loop.file, GIB)


def table_cut_before(write: int) -> Path:
    with attached(small_disk()) as loop:
        loop.read_table()
        with mounted(f"{loop.device}p1") as root:
            grow = killed_before_write(write, loop.device, "agent boot --force --only disk")
            Jail(root, loop).run(grow, status=KILLED)
    return loop.file


def table_cut_in_sfdisk() -> Path:
    file = small_disk()
    grow = killed_before_write(4, file, f"sfdisk -N 1 {file}", call="write")
    tool("sh", "-c", grow, stdin=",+\n", status=KILLED)
    return file


def partitions_for_linux(machine: VirtualMachine, file: Path) -> int:
    serial = re.sub(r"\W|_", "", file.stem)
    machine.attach(Drive(file, "scsi", serial))
    link = f"/dev/disk/by-id/scsi-0QEMU_Volume_{serial}"
    eventually(lambda: machine.run(f"test -e {link}"), machine.patience)
    return len(machine.run(f"lsblk --list --noheadings {link}").splitlines()) - 1


def check_upcloud_with_power_cuts(disk: Drive, key: Key) -> None:
    server = UpCloud(user_data=with_admin(key) + SWAP + COMMANDS)
    with cloud_of(server):
        for disk.fatal_sector, moment in (
            (GPT_ENTRIES, "while the partition table is rewritten"),
            (NEW_SUPERBLOCK, "at the next boot, while the ext4 grows"),
        ):
            with check(f"the power is cut {moment}"), switched_on(disk, server, key) as machine:
                machine.await_fatal_write()
        disk.fatal_sector = None
        with (
            check("the power is cut at the next boot, during the commands"),
            switched_on(disk, server, key) as machine,
        ):
            eventually(lambda: contains(machine.console(), "in-mid-command"), machine.patience)

        with booted(disk, server, key, "deploy") as machine:
            with check("UpCloud, GPT: the fourth boot finishes all, and no command has run twice"):
                machine.run("agent boot --wait", status=None)
                machine.await_settled(server)
                assert_grown(machine, SIZE)
                equal(machine.run("cat /root/ran").split(), ["first", "second", "third"])
                contains(machine.run("agent status", status=None), "cut off")
            with check("the swap file is in use again after a reboot"):
                contains(machine.run("cat /proc/swaps"), "/swap.img")
            with check("UpCloud: a volume that is attached later is mounted"):
                machine.attach(volume("ext4", "virtio", "01f2e3d4c5b6a7988970"))
                await_mount(machine, "/mnt/01f2e3d4c5b6a7988970", "ext4")
            machine.shut_down()

    with check("after all that, the table and the ext4 are sound"), attached(disk.file) as loop:
        assert_sound_gpt(loop.device)
        loop.read_table()
        execute("e2fsck", "-fn", f"{loop.device}p1")
