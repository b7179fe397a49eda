"""The two DHCP profiles of `image prepare` bring a container up as each cloud."""

from harness.bootable import QUICK_KEYS
from harness.checks import check, contains, equal, eventually
from harness.cloud import KNOWN_ADDRESS, KNOWN_NAME, Cloud, cloud_of
from harness.container import booted, image_for
from harness.machine import Machine
from harness.reach import await_sshd
from harness.roots import LEAN, NETWORK_MANAGER
from harness.servers import DigitalOcean, Hetzner, UpCloud

ROOTS = [LEAN, NETWORK_MANAGER]
SECONDS = 20
PROFILES = [
    ("systemd-networkd", LEAN, "dhcp.network"),
    ("NetworkManager", NETWORK_MANAGER, "nmconnection"),
]


def run() -> None:
    for manager, root, profile in PROFILES:
        for server in (Hetzner(), DigitalOcean(), UpCloud()):
            server.user_data = QUICK_KEYS
            image = image_for(server, root)
            image.install_deb()
            # Or NetworkManager would run DHCP without any profile.
            image.write("/etc/NetworkManager/conf.d/test.conf", "[main]\nno-auto-default=*\n")
            contains(image.run("agent image prepare --yes"), profile)
            with (
                check(f"{manager}: {server.provider} comes up with its name, network and resolver"),
                cloud_of(server) as cloud,
                booted(image, server) as machine,
            ):
                assert_up(machine, cloud)
                if manager == "systemd-networkd" and isinstance(server, Hetzner):
                    assert_restart_keeps_addresses(machine, cloud)


def assert_up(machine: Machine, cloud: Cloud) -> None:
    server = cloud.server
    machine.assert_clean_boot()
    machine.await_settled(server)
    cloud.await_leases()
    await_sshd(server.public_ipv4)
    equal(machine.run("hostname"), server.hostname)
    eventually(lambda: contains(machine.run(f"getent ahostsv4 {KNOWN_NAME}"), KNOWN_ADDRESS))
    equal(machine.unit_property("NRestarts"), "0")


def assert_restart_keeps_addresses(machine: Machine, cloud: Cloud) -> None:
    before = cloud.leases_granted()
    with machine.dropping_no_address():
        machine.run("systemctl restart systemd-networkd")
        cloud.await_leases(since=before)
