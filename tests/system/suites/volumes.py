"""The step `volumes` on loop devices that bear the clouds' names."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from harness.checks import check, contains, equal
from harness.cloud import cloud_of
from harness.disks import DISK_TOOLS, MIB, Loop, attached, blank, mounted, tool
from harness.jail import Jail
from harness.servers import Hetzner

ROOTS = [DISK_TOOLS]
SECONDS = 10
MOUNT = "agent boot --only volumes"
LINK, PATH = "scsi-0HC_Volume_7", "/mnt/HC_Volume_7"


class Server:
    def __init__(self, jail: Jail, cleanup: ExitStack) -> None:
        self.jail, self._cleanup = jail, cleanup

    def attach(self, link: str, kind: str | None = "ext4", layout: str = "") -> Loop:
        loop = self._cleanup.enter_context(
            attached(blank(320 * MIB if kind == "xfs" else 16 * MIB))
        )
        if layout:
            loop.partition(layout)
        for node in loop.nodes()[bool(layout) :] if kind else []:
            tool(f"mkfs.{kind}", "-q", "-L", "data", node)
        self.jail.show(loop, link)
        return loop

    def mounts(self) -> dict[str, str]:
        """The device at each path."""
        lines = [line.split() for line in self.jail.run("cat /proc/mounts").splitlines()]
        return {path: device for device, path, *_ in lines if device.startswith("/dev/loop")}


@contextmanager
def server_on(provider: str = "hetzner") -> Iterator[Server]:
    with ExitStack() as cleanup, mounted("tmpfs", "tmpfs") as root:
        jail = Jail(root)
        jail.configure(provider, volumes=True)
        yield Server(jail, cleanup)


def run() -> None:
    for provider, link, kind, layout, path in [
        ("hetzner", LINK, "ext4", "", PATH),
        ("digitalocean", "scsi-0DO_Volume_volume-ams3-01", "xfs", "", "/mnt/volume_ams3_01"),
        (
            "upcloud",
            "virtio-01f2e3d4c5b6a7988970",
            "ext4",
            "label: gpt\n,\n",
            "/mnt/01f2e3d4c5b6a7988970",
        ),
    ]:
        with (
            check(f"{provider}: a volume is mounted at {path}, once"),
            server_on(provider) as server,
        ):
            volume = server.attach(link, kind, layout)
            server.attach("ata-SOME_OTHER_DISK")
            planned = server.jail.run(f"{MOUNT} --dry-run")
            equal(server.mounts(), {})
            equal(server.jail.run(MOUNT), planned)
            equal(server.jail.run(MOUNT), "")
            equal(server.mounts(), {path: str(volume.nodes()[-1])})

    with check("without the setting, none is mounted"), server_on() as server:
        server.attach(LINK)
        server.jail.configure(volumes=False)
        server.jail.run(MOUNT)
        equal(server.mounts(), {})

    with check("a blank volume is named, and stays blank"), server_on() as server:
        volume = server.attach(LINK, kind=None)
        contains(server.jail.run(MOUNT), "never formats")
        equal(set(volume.file.read_bytes()), {0})

    with check("a volume that cannot be mounted stops no other"), server_on() as server:
        broken, sound = server.attach("scsi-0HC_Volume_1"), server.attach(LINK)
        tool("debugfs", "-w", "-R", "clri <2>", broken.device)
        contains(server.jail.run(MOUNT, status=1), "cannot mount the volume 1")
        equal(server.mounts(), {PATH: sound.device})

    check_choices_of_the_admin()


def check_choices_of_the_admin() -> None:
    by_id = f"/dev/disk/by-id/{LINK}"
    unit = "mkdir -p /etc/systemd/system; cat >/etc/systemd/system/srv.mount"
    for case, choice, words in [
        (
            "in fstab by its link",
            f"echo {by_id} /srv auto noauto >/etc/fstab",
            "left to /etc/fstab",
        ),
        ("in fstab by its label", "echo LABEL=data /srv auto >/etc/fstab", "left to /etc/fstab"),
        ("in a mount unit", f"echo What={by_id} | {{ {unit}; }}", "left to /etc/systemd"),
        ("whose place has files", f"mkdir -p {PATH}/files", "not an empty folder"),
    ]:
        with check(f"a volume {case} is left alone"), server_on() as server:
            server.attach(LINK)
            server.jail.run(choice)
            contains(server.jail.run(MOUNT), words)
            equal(server.mounts(), {})

    with (
        check("a volume in the user data's mounts is left alone"),
        server_on() as server,
        cloud_of(Hetzner()),
    ):
        server.attach(LINK)
        server.jail.write("/user-data", f"#cloud-config\nmounts:\n- [{by_id}, /srv]\n")
        contains(
            server.jail.run(f"{MOUNT} --force --user-data /user-data"), "left to the user data"
        )
        equal(server.mounts(), {})

    with check("a volume that is mounted elsewhere is left alone"), server_on() as server:
        volume = server.attach(LINK, layout="label: dos\n,\n")
        server.jail.run(f"mount --mkdir {volume.device}p1 /srv; {MOUNT}")
        equal(list(server.mounts()), ["/srv"])

    with (
        check("an unmounted volume stays so when another comes, until --force"),
        server_on() as server,
    ):
        server.attach(LINK)
        server.jail.run(f"{MOUNT}; umount {PATH}")
        server.attach("scsi-0HC_Volume_8")
        server.jail.run(MOUNT)
        equal(list(server.mounts()), ["/mnt/HC_Volume_8"])
        with cloud_of(Hetzner()):
            server.jail.run(f"{MOUNT} --force")
        contains(server.mounts(), PATH)
