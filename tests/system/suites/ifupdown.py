"""Real ifupdown, with static addresses and routes, works as it does without the agent."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from harness.checks import check, diagnosed_by, equal, eventually
from harness.cloud import Cloud, cloud_of
from harness.container import Container, booted, image_for
from harness.machine import UNIT, Machine
from harness.reach import await_sshd
from harness.roots import CLOUD_INIT
from harness.servers import Hetzner, HetznerNetwork

ROOTS = [CLOUD_INIT]
SECONDS = 100
# Longer than the agent waits for another program to put its things back.
LONG_PAUSE_SECONDS = 20

# Each `ip` fails if the agent got there first, and ifup then skips the rest of the stanza.
INTERFACES = """\
auto eth0
iface eth0 inet dhcp
iface eth0 inet6 static
    address 2001:db8:10::1/64
    gateway fe80::1
    post-up ip route add 2001:db8:77::/48 via fe80::1 dev eth0

auto eth1
iface eth1 inet static
    address 10.1.0.2/32
    mtu 1450
    post-up ip route add 10.1.0.1 dev eth1
    post-up ip route add 10.1.0.0/16 via 10.1.0.1 dev eth1
    post-up ip route add 192.168.50.0/24 via 10.1.0.1 dev eth1

allow-hotplug eth2
iface eth2 inet static
    address 10.2.0.2/32
    post-up ip route add 10.2.0.1 dev eth2
    post-up ip route add 192.168.60.0/24 via 10.2.0.1 dev eth2
"""
ADMINS_ROUTES = {
    ("-4 default", "172.31.1.1", "eth0"),
    ("-6 default", "fe80::1", "eth0"),
    ("-6 2001:db8:77::/48", "fe80::1", "eth0"),
    ("-4 10.1.0.0/16", "10.1.0.1", "eth1"),
    ("-4 192.168.50.0/24", "10.1.0.1", "eth1"),
}
UPSETS = [
    "ifdown eth0; ifup eth0",
    "ifdown eth1; ifup eth1",
    "ifdown eth0 eth1; sleep 1; ifup eth0 eth1",
    "systemctl restart networking",
]


def run() -> None:
    server = Hetzner()
    with cloud_of(server) as cloud:
        with configured_by_ifupdown(server) as machine:
            for upset in UPSETS:
                with check(f"without the agent: `{upset}` works"):
                    machine.run(upset)
                    assert_ifupdown_is_done(machine)
            with check("ifupdown first: the agent adds the aliases"):
                machine.run(f"systemctl start {UNIT}")
                await_right(machine, server)
            check_upsets("ifupdown first", machine, server)

        with configured_by_ifupdown(server) as machine:
            with check("the agent first: after `ifdown --force`, ifupdown takes the NICs over"):
                start_agent_first(machine, server)
                machine.run("ifdown --force eth0 eth1; ifup eth0 eth1; systemctl start networking")
                await_right(machine, server)
            check_upsets("the agent first", machine, server)
            check_hot_plug(cloud, machine, server)


@contextmanager
def configured_by_ifupdown(server: Hetzner) -> Iterator[Container]:
    """The agent is installed, and has never run."""
    image = image_for(server, CLOUD_INIT)
    image.write("/etc/cloud/cloud-init.disabled", "")
    image.write("/etc/network/interfaces.d/static", INTERFACES)
    image.install_deb()
    image.run(f"systemctl disable {UNIT}; ssh-keygen -A")
    with (
        booted(image, server) as machine,
        diagnosed_by(lambda: machine.run("journalctl --lines=15 --unit=networking")),
    ):
        machine.assert_clean_boot()
        assert_ifupdown_is_done(machine)
        yield machine


def start_agent_first(machine: Machine, server: Hetzner) -> None:
    # A lease is what lets it reach the metadata.
    machine.run(f"systemctl stop networking; dhclient -4 eth0; systemctl start {UNIT}")
    machine.await_settled(server)
    machine.run("kill $(cat /run/dhclient.pid)")


def check_upsets(order: str, machine: Machine, server: Hetzner) -> None:
    for upset in UPSETS:
        with check(f"{order}: `{upset}` works, and the aliases are back"):
            machine.run(upset)
            await_right(machine, server)

    with check(f"{order}: the NICs stay down through a long pause, and ifup then works"):
        machine.run("ifdown eth0 eth1")
        time.sleep(LONG_PAUSE_SECONDS)
        up_meanwhile = [link["ifname"] for link in machine.json("ip -json link show up") if link]
        machine.run("ifup eth0 eth1")
        equal(up_meanwhile, ["lo"])
        await_right(machine, server)


def check_hot_plug(cloud: Cloud, machine: Container, server: Hetzner) -> None:
    with check("a new NIC that has a stanza is first ifupdown's to configure"):
        attached = HetznerNetwork("storage", 2, ["10.2.0.50"])
        cloud.add_link(attached.link())
        server.networks.append(attached)
        cloud.await_polls()
        # In a container no udev does this. An eager agent needs far less than the pause.
        script = "until ip link show eth2; do sleep 0.1; done; sleep 0.5; ifup eth2"
        machine.run(f"systemd-run --unit=hot-plug --remain-after-exit sh -c '{script}'")
        machine.plug(attached.link())
        machine.await_output("systemctl show --value --property=SubState hot-plug", "exited")
        await_right(machine, server)
        assert ("-4 192.168.60.0/24", "10.2.0.1", "eth2") in machine.routes()


def assert_ifupdown_is_done(machine: Machine) -> None:
    equal(machine.run("ifquery --state eth0 eth1"), "eth0=eth0\neth1=eth1")
    equal(ADMINS_ROUTES - machine.routes(), set())
    equal(machine.run("systemctl --failed --no-legend"), "")


def await_right(machine: Machine, server: Hetzner) -> None:
    assert_ifupdown_is_done(machine)
    machine.await_settled(server)
    # The agent has now had its say.
    assert_ifupdown_is_done(machine)
    for address in server.addresses():
        await_sshd(address.partition("/")[0])
    equal(machine.json("ip -json route get 10.1.9.9")[0]["prefsrc"], "10.1.0.2")
    eventually(lambda: machine.run("agent status"))
    equal(machine.unit_property("NRestarts"), "0")
