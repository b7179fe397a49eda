"""The image of docs/without-cloud-init.md, booted in QEMU as each cloud."""

import os

from harness.bootable import BOOTABLE, QUICK_KEYS, image_from_guide
from harness.checks import check, contains, equal, eventually, lacks
from harness.cloud import KNOWN_ADDRESS, KNOWN_NAME, cloud_of
from harness.disks import GIB
from harness.machine import Machine
from harness.reach import await_sshd
from harness.roots import QEMU
from harness.servers import DigitalOcean, Hetzner, Server, UpCloud
from harness.ssh import Key
from harness.vm import Disk, booted

ROOTS = [BOOTABLE, QEMU]
SECONDS = 170
IDENTITY = "cat /etc/machine-id /etc/ssh/ssh_host_ed25519_key.pub"


def run() -> None:
    key, other_key, builder_key = Key("operator"), Key("other"), Key("builder")
    image = image_from_guide(builder_key)
    # As on Red Hat's systems. The agent has to relax it for UpCloud's second NIC.
    image.write("/etc/sysctl.d/90-strict.conf", "net.ipv4.conf.*.rp_filter = 1\n")

    disk = Disk(image)
    os.truncate(disk.file, 4 * GIB)
    server: Server = Hetzner(keys=[key.public], user_data=QUICK_KEYS)
    with (
        check("it boots as Hetzner, and its ext4 fills the larger disk"),
        cloud_of(server),
        booted(disk, server, key) as machine,
    ):
        assert_up(machine, server)
        equal(machine.run("df --block-size=1G --output=size / | tail -n 1").strip(), "4")
        builder_key.assert_refused(server.public_ipv4)
        first_identity = machine.run(IDENTITY).splitlines()
        machine.shut_down()

    clone = Hetzner(
        instance_id="4712",
        hostname="web-2",
        public_ipv4="203.0.113.11",
        public_ipv6="2001:db8:10:1::1",
        public_mac="96:00:00:5e:00:02",
        networks=[],
        keys=[other_key.public],
        user_data=QUICK_KEYS,
    )
    with (
        check("the same disk, booted as another instance, takes on a whole new identity"),
        cloud_of(clone),
        booted(disk, clone, other_key) as machine,
    ):
        assert_up(machine, clone)
        lacks(machine.run("cat /etc/hosts"), server.hostname)
        key.assert_refused(clone.public_ipv4)
        equal(set(machine.run(IDENTITY).splitlines()) & set(first_identity), set())

    server = DigitalOcean(keys=[key.public], user_data=QUICK_KEYS)
    with (
        check("it boots as DigitalOcean, with no DHCP"),
        cloud_of(server),
        booted(Disk(image), server, key) as machine,
    ):
        assert_up(machine, server)
        eventually(lambda: lacks(machine.run("ip address"), "inet 169.254."))

    upcloud = UpCloud(keys=[key.public], user_data=QUICK_KEYS)
    with (
        check("it boots as UpCloud, and the floating IP and the second public NIC answer"),
        cloud_of(upcloud),
        booted(Disk(image), upcloud, key) as machine,
    ):
        assert_up(machine, upcloud)
        await_sshd(upcloud.floating_ip)
        # The way back to this caller is over the first NIC.
        await_sshd(upcloud.second_ipv4, source="203.0.113.1")


def assert_up(machine: Machine, server: Server) -> None:
    """The login itself has shown that the metadata's key works."""
    machine.assert_clean_boot()
    machine.await_settled(server)
    machine.assert_named(server.hostname)
    identity = machine.run("agent get provider; agent get instance-id")
    equal(identity, f"{server.provider}\n{server.instance_id}")
    eventually(lambda: contains(machine.run(f"getent ahostsv4 {KNOWN_NAME}"), KNOWN_ADDRESS))
    eventually(lambda: machine.run("agent status"))
