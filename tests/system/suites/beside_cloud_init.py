"""QEMU as Hetzner, with real cloud-init and the agent in the image: hot-plug and a reboot."""

from harness.checks import check, equal
from harness.cloud import Cloud, cloud_of
from harness.cloud_init import RUNCMD, assert_booted, assert_runcmd_worked
from harness.image import Image
from harness.reach import await_sshd
from harness.roots import CLOUD_INIT, QEMU
from harness.servers import Hetzner, HetznerNetwork
from harness.ssh import Key
from harness.vm import Disk, VirtualMachine, booted

ROOTS = [CLOUD_INIT, QEMU]
SECONDS = 200
CHOSEN_NAME = "named-in-cloud-config"
USES_THE_AGENT = f"#cloud-config\nhostname: {CHOSEN_NAME}\n{RUNCMD}"


def run() -> None:
    key = Key("operator")
    image = Image(CLOUD_INIT)
    image.install_deb()
    image.write("/etc/metadata-agent/config.d/quick.toml", 'watch.interval = "2s"\n')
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
                machine.assert_named(CHOSEN_NAME)
            check_hot_plug(cloud, machine, server)
            machine.shut_down()

        with check("all is right again after a reboot"), booted(disk, server, key) as machine:
            assert_booted(machine, server)
            machine.assert_named(CHOSEN_NAME)
            for network in server.networks:
                await_sshd(network.aliases[0])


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
        name = machine.run(f"ip -br link | grep {attached.link().mac} | cut -d' ' -f1")
        equal(name[:2], "en")
        machine.await_output("agent get private-networks.storage.interface", name)
        equal(machine.run(f"cat /sys/class/net/{name}/mtu"), "1450")
