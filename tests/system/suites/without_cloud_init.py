"""The image of docs/without-cloud-init.md, booted in QEMU as each cloud."""

from harness.checks import check, contains, equal, eventually, lacks
from harness.cloud import KNOWN_ADDRESS, KNOWN_NAME, cloud_of
from harness.image import Image
from harness.machine import Machine
from harness.manual import example
from harness.paths import DEB
from harness.reach import await_sshd
from harness.roots import LEAN, QEMU
from harness.servers import DigitalOcean, Hetzner, Server, UpCloud
from harness.ssh import Key
from harness.vm import Disk, booted

ROOTS = [LEAN, QEMU]
SECONDS = 180
PAGE = "without-cloud-init.md"
IDENTITY = "cat /etc/machine-id /etc/ssh/ssh_host_ed25519_key.pub"
# Making an RSA key under emulation takes up to a minute. The other kinds are made at boot.
RESTORE_RSA_KEY = "cp -p /root/ssh_host_rsa_key* /etc/ssh"


def run() -> None:
    key, other_key, builder_key = Key("operator"), Key("other"), Key("builder")
    image = image_from_guide(builder_key)

    disk = Disk(image)
    server: Server = Hetzner(keys=[key.public])
    with check("it boots as Hetzner"), cloud_of(server), booted(disk, server, key) as machine:
        assert_up(machine, server)
        builder_key.assert_refused(server.public_ipv4)
        first_identity = machine.run(IDENTITY).splitlines()
        machine.run(example(PAGE, "rm /etc/ssh/ssh_host_*") + RESTORE_RSA_KEY)
        machine.shut_down()

    clone = Hetzner(
        instance_id="4712",
        hostname="web-2",
        public_ipv4="203.0.113.11",
        public_ipv6="2001:db8:10:1::1",
        public_mac="96:00:00:5e:00:02",
        networks=[],
        keys=[other_key.public],
    )
    with (
        check("the same disk, booted as another instance, takes its name, addresses and key"),
        cloud_of(clone),
        booted(disk, clone, other_key) as machine,
    ):
        assert_up(machine, clone)
        lacks(machine.run("cat /etc/hosts"), server.hostname)
        key.assert_refused(clone.public_ipv4)
        equal(set(machine.run(IDENTITY).splitlines()) & set(first_identity), set())

    server = DigitalOcean(keys=[key.public])
    with (
        check("it boots as DigitalOcean, with no DHCP"),
        cloud_of(server),
        booted(Disk(image), server, key) as machine,
    ):
        assert_up(machine, server)
        eventually(lambda: lacks(machine.run("ip address"), "inet 169.254."))

    upcloud = UpCloud(keys=[key.public])
    with (
        check("it boots as UpCloud, and the floating IP and the second public NIC answer"),
        cloud_of(upcloud),
        booted(Disk(image), upcloud, key) as machine,
    ):
        assert_up(machine, upcloud)
        await_sshd(upcloud.floating_ip)
        # The way back to this caller is over the first NIC.
        await_sshd(upcloud.second_ipv4, source="203.0.113.1")


def image_from_guide(builder_key: Key) -> Image:
    image = Image(LEAN)
    image.upload(DEB)
    image.write("/etc/hostname", "build-machine\n")
    image.write("/root/.ssh/authorized_keys", f"{builder_key.public}\n", 0o600)
    for step in ("apt-get install", "dhcp.network", "ssh-keygen -A"):
        image.run(example(PAGE, step))
    image.run(f"ssh-keygen -qt rsa -N '' -f ssh_host_rsa_key; {RESTORE_RSA_KEY}")
    # As on Red Hat's systems. The agent has to relax it for UpCloud's second NIC.
    image.write("/etc/sysctl.d/90-strict.conf", "net.ipv4.conf.*.rp_filter = 1\n")
    image.run("test ! -e /usr/bin/cloud-init; test ! -e /usr/bin/python3")
    return image


def assert_up(machine: Machine, server: Server) -> None:
    """The login itself has shown that the metadata's key works."""
    machine.assert_clean_boot()
    machine.await_settled(server)
    machine.assert_named(server.hostname)
    identity = machine.run("agent get provider; agent get instance-id")
    equal(identity, f"{server.provider}\n{server.instance_id}")
    eventually(lambda: contains(machine.run(f"getent ahostsv4 {KNOWN_NAME}"), KNOWN_ADDRESS))
    eventually(lambda: machine.run("agent status"))
