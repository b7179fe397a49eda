"""QEMU as Hetzner with real cloud-init: docs/beside-cloud-init.md, hot-plug and a reboot."""

import hashlib

from harness.checks import check, contains, equal
from harness.cloud import SERVICE, Cloud, cloud_of
from harness.image import Image
from harness.machine import Machine
from harness.manual import example
from harness.paths import DEB
from harness.reach import await_sshd
from harness.roots import CLOUD_INIT, QEMU
from harness.servers import Hetzner, HetznerNetwork
from harness.ssh import Key
from harness.vm import Disk, VirtualMachine, booted

ROOTS = [CLOUD_INIT, QEMU]
PAGE = "beside-cloud-init.md"

CHOSEN_NAME = "named-in-cloud-config"
USES_THE_AGENT = f"""\
#cloud-config
hostname: {CHOSEN_NAME}
runcmd:
  - agent get region >/etc/region
  - agent wait private-ipv4 >/etc/private-ip
"""


def run() -> None:
    key = Key("operator")
    check_guide(key)

    image = Image(CLOUD_INIT)
    image.install_deb()
    disk = Disk(image)
    server = Hetzner(keys=[key.public], user_data=USES_THE_AGENT)
    with cloud_of(server) as cloud:
        with booted(disk, server, key) as machine:
            with check("with the agent in the image, there is no ordering cycle and nothing fails"):
                assert_booted(machine, server)
            with check("agent get and agent wait work in runcmd"):
                assert_runcmd_worked(machine)
            with check("the hostname from the cloud-config stays"):
                cloud.await_polls()
                assert_named(machine, CHOSEN_NAME)
            check_hot_plug(cloud, machine, server)
            machine.shut_down()

        with check("all is right again after a reboot"), booted(disk, server, key) as machine:
            assert_booted(machine, server)
            assert_named(machine, CHOSEN_NAME)
            for network in server.networks:
                await_sshd(network.aliases[0])


def check_guide(key: Key) -> None:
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
                assert_named(machine, server.hostname)
            with check("the name that cloud-init took from the cloud follows a rename"):
                server.hostname = "renamed"
                machine.await_output("hostname; cat /etc/hostname", "renamed\nrenamed")


def check_hot_plug(cloud: Cloud, machine: VirtualMachine, server: Hetzner) -> None:
    with check("a hot-plugged NIC gets its addresses, its MTU and udev's name"):
        attached = HetznerNetwork("storage", 2, ["10.2.0.50"])
        cloud.add_link(attached.link())
        server.networks.append(attached)
        cloud.await_polls()
        machine.plug(attached.link())
        machine.await_settled(server)
        await_sshd("10.2.0.50")
        machine.run("udevadm settle")
        machine.await_output("agent get private-networks.storage.interface | cut -c-2", "en")
        name = machine.run("agent get private-networks.storage.interface")
        equal(machine.run(f"cat /sys/class/net/{name}/mtu"), "1450")


def assert_booted(machine: Machine, server: Hetzner) -> None:
    machine.assert_clean_boot()
    result = machine.json("cat /run/cloud-init/result.json")["v1"]
    equal((result["datasource"], result["errors"]), ("DataSourceHetzner", []))
    machine.await_settled(server)
    machine.run("agent status")


def assert_runcmd_worked(machine: Machine) -> None:
    equal(machine.run("cat /etc/region /etc/private-ip"), "eu-central\n10.1.0.2")


def assert_named(machine: Machine, name: str) -> None:
    equal(machine.run("hostname; cat /etc/hostname"), f"{name}\n{name}")
