"""The cloud-config of docs/beside-cloud-init.md, on an image without the agent, in QEMU."""

import hashlib

from harness.checks import check, contains
from harness.cloud import SERVICE, cloud_of
from harness.cloud_init import assert_booted, assert_runcmd_worked
from harness.image import Image
from harness.manual import example
from harness.paths import DEB
from harness.roots import CLOUD_INIT, QEMU
from harness.servers import Hetzner
from harness.ssh import Key
from harness.vm import Disk, booted

ROOTS = [CLOUD_INIT, QEMU]
SECONDS = 120
PAGE = "beside-cloud-init.md"


def run() -> None:
    key = Key("operator")
    image = Image(CLOUD_INIT)
    cloud_config = example(PAGE, "#cloud-config") + example(PAGE, "write_files")
    with check("cloud-init schema accepts the guide's cloud-config"):
        image.write("/tmp/user-data", cloud_config)
        contains(image.run("cloud-init schema --config-file /tmp/user-data"), "Valid")

    cloud_config = cloud_config.replace("https://files.example.com", f"http://{SERVICE}")
    cloud_config = cloud_config.replace("CHECKSUM", hashlib.sha256(DEB.read_bytes()).hexdigest())
    server = Hetzner(keys=[key.public], user_data=cloud_config)
    with cloud_of(server) as cloud:
        cloud.downloads["/metadata-agent.deb"] = DEB.read_bytes()
        with booted(Disk(image), server, key) as machine:
            with check("the guide's cloud-config installs the agent on a stock image"):
                assert_booted(machine, server)
                assert_runcmd_worked(machine)
                machine.assert_named(server.hostname)
            with check("the name that cloud-init took from the cloud follows a rename"):
                server.hostname = "renamed"
                machine.await_output("hostname; cat /etc/hostname", "renamed\nrenamed")
