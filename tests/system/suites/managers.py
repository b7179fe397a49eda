"""The agent beside systemd-networkd and beside NetworkManager, each holding real leases."""

from harness.checks import check, contains, equal, eventually, lacks
from harness.cloud import Cloud, cloud_of
from harness.container import Container, booted, image_for, networkd_image_for
from harness.machine import UNIT, Machine
from harness.reach import await_sshd
from harness.roots import LEAN, NETWORK_MANAGER
from harness.servers import Hetzner, HetznerNetwork

ROOTS = [LEAN, NETWORK_MANAGER]
SECONDS = 45
RENEW_SECONDS = 4

# The first of each is known to drop foreign addresses.
UPSETS = {
    "networkd": [
        "networkctl reconfigure eth0 eth1",
        "systemctl restart systemd-networkd",
        "networkctl renew eth0 eth1",
    ],
    "NetworkManager": [
        "nmcli device reapply eth0; nmcli device reapply eth1",
        "systemctl restart NetworkManager",
        'nmcli connection up "$(nmcli -g GENERAL.CONNECTION device show eth1)"',
    ],
}


def run() -> None:
    for manager, upsets in UPSETS.items():
        server = Hetzner()
        if manager == "networkd":
            image = networkd_image_for(server, LEAN)
        else:
            image = image_for(server, NETWORK_MANAGER)
        image.install_deb()
        with cloud_of(server, RENEW_SECONDS) as cloud, booted(image, server) as machine:
            with check(f"{manager}: the server boots with its leases and its aliases"):
                machine.assert_clean_boot()
                await_right(machine, server)
            check_upsets(manager, upsets, cloud, machine, server)
            check_changes(manager, cloud, machine, server)


def check_upsets(
    manager: str, upsets: list[str], cloud: Cloud, machine: Machine, server: Hetzner
) -> None:
    with check(f"{manager}: without the agent, `{upsets[0]}` loses the aliases"):
        machine.run(f"systemctl stop {UNIT}; {upsets[0]}")
        eventually(lambda: lacks(machine.addresses(), "10.1.0.50/32"))
        await_leased_addresses(machine, server)
    machine.run(f"systemctl start {UNIT}")

    for upset in upsets:
        with check(f"{manager}: after `{upset}` the aliases are back and the leases go on"):
            await_right(machine, server)
            machine.run(upset)
            cloud.await_leases(since=cloud.leases_granted())
            await_right(machine, server)

    with check(f"{manager}: a renewal drops no address, and the agent changes nothing"):
        log = f"journalctl --sync; journalctl --unit={UNIT} --output=cat | grep '^[-+~] '"
        before = machine.run(log)
        with machine.dropping_no_address():
            cloud.await_leases(since=cloud.leases_granted())
        await_right(machine, server)
        equal(machine.run(log), before)


def check_changes(manager: str, cloud: Cloud, machine: Container, server: Hetzner) -> None:
    with check(f"{manager}: an alias is swapped for another, and a network is attached"):
        server.networks[0].aliases[1] = "10.1.0.52"
        attached = HetznerNetwork("storage", 2, ["10.2.0.50"])
        cloud.add_link(attached.link())
        machine.plug(attached.link())
        server.networks.append(attached)
        machine.await_settled(server)
        await_sshd("10.1.0.52")
        await_sshd("10.2.0.50")
        equal(machine.unit_property("NRestarts"), "0")


def await_leased_addresses(machine: Machine, server: Hetzner) -> None:
    leased = {f"{link.lease.address}/32" for link in server.links() if link.lease}
    eventually(lambda: equal(machine.addresses("dynamic"), leased))


def await_right(machine: Machine, server: Hetzner) -> None:
    await_leased_addresses(machine, server)
    machine.await_settled(server)
    for address in (server.public_ipv4, server.public_ipv6, *server.networks[0].aliases):
        await_sshd(address)
    contains(machine.run("ip route get 10.1.9.9"), "src 10.1.0.2 ")
