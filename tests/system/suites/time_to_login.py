"""Measures the time from power-on to login and the image's size, beside cloud-init's."""

import statistics
import time

from harness.bootable import (
    BOOTABLE,
    BOOTABLE_CLOUD_INIT,
    image_from_guide,
    image_with_cloud_init,
    with_admin,
)
from harness.checks import check, equal, eventually, execute, note
from harness.cloud import cloud_of
from harness.disks import DISK_TOOLS, GIB, MIB, copy
from harness.drives import GPT, Drive, with_grub
from harness.roots import QEMU
from harness.servers import Hetzner
from harness.ssh import Key
from harness.vm import switched_on

ROOTS = [BOOTABLE, BOOTABLE_CLOUD_INIT, DISK_TOOLS, QEMU]
SECONDS = 500
# A benchmark.
SLOW = True
ROUNDS = 3


def run() -> None:
    key = Key("operator")
    server = Hetzner(networks=[], user_data=with_admin(key))
    images = {"the agent": image_from_guide(), "cloud-init": image_with_cloud_init()}
    disks = {name: with_grub(image, GPT) for name, image in images.items()}
    seconds: dict[str, list[float]] = {name: [] for name in images}
    # In turns, so that other work on the machine weighs on both.
    for name in [*images] * ROUNDS:
        with (
            check(f"with {name}, the new user logs in and the root has grown"),
            cloud_of(server),
            switched_on(
                Drive(copy(disks[name], 20 * GIB), "scsi"), server, key, "deploy"
            ) as machine,
        ):
            # A caller whose packets are dropped would ask again only after ever longer pauses.
            knock = ("timeout", "1", "bash", "-c", f": </dev/tcp/{server.public_ipv4}/22")
            eventually(lambda: execute(*knock), machine.patience)  # noqa: B023
            machine.log_in()
            seconds[name].append(time.monotonic() - machine.switched_on)
            equal(machine.run("df --block-size=1G --output=size / | tail -n 1").strip(), "20")
    for name, image in images.items():
        size = int(execute("du", "--summarize", "--block-size=1", image.tree).split()[0]) // MIB
        times = ", ".join(f"{time:.0f}" for time in seconds[name])
        median = statistics.median(seconds[name])
        note(f"{name}: {size} MiB of files; login after {median:.0f} s ({times})")
