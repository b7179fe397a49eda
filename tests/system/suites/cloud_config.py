"""The cloud-config of docs/beside-cloud-init.md, on an image without the agent, in QEMU."""

from textwrap import indent

from harness import repository
from harness.checks import check, contains
from harness.cloud import cloud_of
from harness.cloud_init import assert_booted, assert_runcmd_worked
from harness.image import Image
from harness.manual import example
from harness.paths import DIST
from harness.repository import Repository, at_our_url, without_debians_mirror
from harness.roots import CLOUD_INIT, QEMU
from harness.servers import Hetzner
from harness.ssh import Key
from harness.vm import Disk, booted

ROOTS = [CLOUD_INIT, QEMU]
PACKAGES = repository.PACKAGES
SECONDS = 120
PAGE = "beside-cloud-init.md"


def run() -> None:
    key = Key("operator")
    image = without_debians_mirror(Image(CLOUD_INIT))
    served = Repository()
    served.publish(DIST)
    signer = indent((served.folder / "key.asc").read_text(), " " * 6).strip()
    cloud_config = at_our_url(example(PAGE, "#cloud-config")).replace(
        "THE LINES OF key.asc", signer
    )
    with check("cloud-init schema accepts the guide's cloud-config"):
        image.write("/tmp/user-data", cloud_config)
        contains(image.run("cloud-init schema --config-file /tmp/user-data"), "Valid")

    server = Hetzner(keys=[key.public], user_data=cloud_config)
    with cloud_of(server), booted(Disk(image), server, key) as machine:
        with check("the guide's cloud-config installs the agent from the repository"):
            assert_booted(machine, server)
            assert_runcmd_worked(machine)
            machine.assert_named(server.hostname)
        with check("`user-data check` finds no fault with it"):
            machine.run("agent user-data check")
        with check("the name that cloud-init took from the cloud follows a rename"):
            server.hostname = "renamed"
            machine.await_output("hostname; cat /etc/hostname", "renamed\nrenamed")
