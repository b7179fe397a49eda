"""The Packer example's provisioners, on a Debian with cloud-init that runs in QEMU."""

import re
import shutil
import subprocess
from pathlib import Path

from harness.bootable import BOOTABLE_CLOUD_INIT, image_with_cloud_init, with_admin
from harness.checks import check, equal, execute
from harness.cloud import cloud_of
from harness.disks import DISK_TOOLS, GIB, copy
from harness.drives import GPT, Drive, with_grub
from harness.paths import CACHE, CHECKOUT, DEB, scratch
from harness.roots import QEMU
from harness.servers import DigitalOcean, Hetzner
from harness.ssh import Key
from harness.vm import booted

ROOTS = [BOOTABLE_CLOUD_INIT, DISK_TOOLS, QEMU]
SECONDS = 400
# Debian has no Packer, so this needs it on the PATH, or micromamba.
SLOW = True
PACKER = CACHE / "packer/bin/packer"
EXAMPLE = CHECKOUT / "examples/packer"


def prepare() -> None:
    if PACKER.exists():
        return
    if installed := shutil.which("packer"):
        PACKER.parent.mkdir(parents=True)
        PACKER.symlink_to(installed)
    else:
        create = ["micromamba", "create", "-qy", "-p", str(PACKER.parents[1]), "-c", "conda-forge"]
        subprocess.run([*create, "packer"], check=True)


def packer(*arguments: str | Path) -> None:
    execute("env", "CHECKPOINT_DISABLE=1", f"HOME={scratch()}", PACKER, *arguments, seconds=1500)


def example_for(address: str, key: Key) -> Path:
    """A server that is running already takes the place of the one that Hetzner's plugin makes."""
    folder = Path(shutil.copytree(EXAMPLE, scratch() / "example"))
    file = folder / "debian.pkr.hcl"
    source = f"""source "null" "debian" {{
        ssh_host = "{address}"
        ssh_username = "root"
        ssh_private_key_file = "{key.file}"
    }}"""
    rest = re.sub(r"^(packer|source .*?) \{.*?^\}", "", file.read_text(), flags=re.M | re.S)
    file.write_text(rest.replace("source.hcloud.", "source.null.") + source)
    return folder


def run() -> None:
    with check("the example is well formed"):
        packer("fmt", "-check", EXAMPLE)
        packer("validate", "-syntax-only", EXAMPLE)

    builder_key, key = Key("builder"), Key("operator")
    disk = Drive(with_grub(image_with_cloud_init(), GPT), "scsi")
    builder = Hetzner(networks=[], keys=[builder_key.public])
    with (
        check("its provisioners run to their end"),
        cloud_of(builder),
        booted(disk, builder, builder_key) as machine,
    ):
        # The packages that it asks for are there, and no mirror is.
        machine.run(": >/etc/apt/sources.list; rm -f /etc/apt/sources.list.d/*")
        packer("build", f"-var=deb={DEB}", example_for(builder.public_ipv4, builder_key))
        machine.shut_down()

    server = DigitalOcean(user_data=with_admin(key))
    with (
        check("the result boots on another cloud, and keeps nothing of the builder's"),
        cloud_of(server),
        booted(Drive(copy(disk.file, 10 * GIB), "virtio"), server, key, "deploy") as machine,
    ):
        equal(machine.run("cloud-init status --wait"), "status: done")
        machine.assert_clean_boot()
        machine.await_settled(server)
        machine.assert_named(server.hostname)
        builder_key.assert_refused(server.public_ipv4)
        equal(machine.run(f"grep -rl {builder.public_mac} /etc /var/lib/cloud", status=None), "")
