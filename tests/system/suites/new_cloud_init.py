"""cloud-init 25, with its newer units, in a container: the agent, and a rendered network-config."""

import re

from harness.checks import check, equal, eventually
from harness.cloud import SERVICE, cloud_of
from harness.cloud_init import RUNCMD, assert_booted, assert_runcmd_worked
from harness.container import booted, image_for
from harness.image import Image
from harness.machine import UNIT, Machine
from harness.roots import NEW_CLOUD_INIT
from harness.servers import DigitalOcean, Hetzner, Server, UpCloud

ROOTS = [NEW_CLOUD_INIT]
SECONDS = 25
# A container has no firmware by which cloud-init could find a cloud.
SEED = "/var/lib/cloud/seed/nocloud"
SETTINGS = """\
datasource_list: [NoCloud, None]
system_info: {network: {renderers: [networkd], activators: [networkd]}}
locale: false
ssh_genkeytypes: [ed25519]
"""


def run() -> None:
    for server in (Hetzner(), DigitalOcean(), UpCloud()):
        with check(f"{server.provider}: `render netplan` is a network-config"), cloud_of(server):
            image = seeded_image(server, "")
            image.run(f"systemctl disable {UNIT}")
            with booted(image, server) as machine:
                assert_agent_adds_no_address_or_route(machine, server)

    hetzner = Hetzner()
    with cloud_of(hetzner), booted(seeded_image(hetzner, RUNCMD), hetzner) as machine:
        with check("beside the agent there is no ordering cycle, and nothing fails"):
            equal(machine.unit_property("ActiveState", "cloud-init-network.service"), "active")
            assert_booted(machine, hetzner, "NoCloud")
        with check("agent get and agent wait work in runcmd"):
            assert_runcmd_worked(machine)


def assert_agent_adds_no_address_or_route(machine: Machine, server: Server) -> None:
    def planned() -> list[str]:
        plan = machine.run("agent --from snapshot plan")
        return re.findall(r"^\+ (?:address|route).*", plan, re.MULTILINE)

    machine.await_addresses(server)
    eventually(lambda: equal(planned(), []))
    machine.run("ip -4 route flush exact default")
    assert planned(), "the plan does not show a missing route"


def seeded_image(server: Server, cloud_config: str) -> Image:
    image = image_for(server, NEW_CLOUD_INIT)
    image.install_deb()
    image.run("systemctl enable systemd-networkd")
    image.write("/etc/cloud/cloud.cfg.d/99-test.cfg", SETTINGS)
    image.write(f"{SEED}/meta-data", f"instance-id: i-1\nlocal-hostname: {server.hostname}\n")
    image.write(f"{SEED}/user-data", f"#cloud-config\n{cloud_config or '{}'}\n")
    image.run(f"agent --endpoint http://{SERVICE} snapshot snapshot")
    image.run(f"agent --from snapshot render netplan --out .; mv *.yaml {SEED}/network-config")
    return image
