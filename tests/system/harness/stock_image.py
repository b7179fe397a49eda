"""A server from Hetzner's stock Debian image, through the events of its life.

cloud-init writes the public NIC's ifupdown file, and udev starts a DHCP client on each private
NIC. Each event happens first without the agent, which shows what a server survives by itself.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from harness.checks import check, contains, diagnosed_by, equal, eventually, note
from harness.cloud import KNOWN_ADDRESS, KNOWN_NAME, SHORTEST_LEASE_SECONDS, Cloud, cloud_of
from harness.image import Image
from harness.machine import UNIT
from harness.paths import DEB
from harness.reach import await_sshd
from harness.released import RELEASED_DEB
from harness.roots import Root
from harness.servers import Hetzner, HetznerNetwork
from harness.ssh import Key, Session
from harness.vm import Disk, VirtualMachine, booted

# Under emulation, one renewal keeps dhclient's script busy for seconds.
RENEW_SECONDS = 30
# A rename is an event of its own, and systemd heeds only what the last one says.
UDEV_RULE = (
    'SUBSYSTEM=="net", ACTION!="remove", ATTR{address}=="86:00:00:*", TAG+="systemd", '
    'ENV{SYSTEMD_WANTS}+="private-dhcp@$name.service"\n'
)
DHCP_UNIT = """\
[Unit]
BindsTo=sys-subsystem-net-devices-%i.device
After=network-online.target

[Service]
ExecStart={command}
"""
DIAGNOSIS = "journalctl --boot --lines=20 --unit=networking --unit='private-dhcp@*'"


def check_stock_image(root: Root, client: str, private_dhcp: str) -> None:
    """`private_dhcp` is the command that keeps `client` in the foreground on the NIC %i."""
    key = Key("operator")
    disk = Disk(_stock_image(root, private_dhcp))
    server = Hetzner(keys=[key.public])
    with cloud_of(server, RENEW_SECONDS, SHORTEST_LEASE_SECONDS) as cloud:
        with _in_use(disk, cloud, server, key) as life:
            with check(f"without the agent: cloud-init, ifupdown and {client} bring it up"):
                life.assert_stock(client)
            life.check_events_without_agent()
            with life.step("the deb is installed"), life.machine.dropping_no_address():
                life.install(DEB.name)
            life.check_events_with_agent()
            life.machine.shut_down()

        with _in_use(disk, cloud, server, key, has_agent=True) as life:
            with check("after a reboot all is right, and no unit has failed"):
                life.assert_stock(client)
            with life.step("networking is restarted after the reboot"):
                life.restart_networking()
            with life.step("the leases are renewed after the reboot"):
                life.renew()
            _check_removal_and_upgrade(life)


def _check_removal_and_upgrade(life: "Life") -> None:
    machine, aliases = life.machine, life.server.networks[0].aliases
    with life.step("the package is removed"), machine.dropping_no_address():
        machine.run("dpkg --purge metadata-agent; test ! -e /usr/bin/agent")
        life.has_agent = False
    with life.step("the released deb is installed, and adds an alias"):
        aliases.append("10.1.0.60")
        life.install(f"released/{RELEASED_DEB.name}")
    with life.step("it is upgraded"), machine.dropping_no_address():
        before = machine.unit_property("InvocationID")
        life.install(DEB.name)
        assert machine.unit_property("InvocationID") != before
    with life.step("the upgraded agent withdraws that alias, and networking is restarted"):
        aliases.remove("10.1.0.60")
        machine.await_settled(life.server)
        life.restart_networking()


def _stock_image(root: Root, private_dhcp: str) -> Image:
    image = Image(root)
    image.write("/etc/udev/rules.d/81-private-dhcp.rules", UDEV_RULE)
    image.write("/etc/systemd/system/private-dhcp@.service", DHCP_UNIT.format(command=private_dhcp))
    image.write(
        "/etc/cloud/cloud.cfg.d/90-hetzner.cfg",
        "datasource_list: [Hetzner, None]\n"
        "system_info: {network: {renderers: [eni], activators: [eni]}}\n",
    )
    image.write("/etc/metadata-agent/config.d/quick.toml", 'watch.interval = "5s"\n')
    image.upload(RELEASED_DEB)
    image.run(f"mkdir released; mv {RELEASED_DEB.name} released")
    image.upload(DEB)
    return image


@contextmanager
def _in_use(
    disk: Disk, cloud: Cloud, server: Hetzner, key: Key, has_agent: bool = False
) -> Iterator["Life"]:
    with booted(disk, server, key) as machine:
        machine.await_boot()
        # Once it has booted, nothing takes long.
        machine.patience = 180
        life = Life(machine, cloud, server, key, has_agent)
        try:
            with diagnosed_by(lambda: machine.run(DIAGNOSIS, status=None)):
                yield life
        finally:
            life.close_sessions()


class Life:
    """One boot of the server, with an operator logged in at each of its own addresses."""

    def __init__(
        self, machine: VirtualMachine, cloud: Cloud, server: Hetzner, key: Key, has_agent: bool
    ) -> None:
        self.machine, self.server, self.has_agent = machine, server, has_agent
        self._cloud, self._key = cloud, key
        # They stay when the agent goes.
        self._has_aliases = has_agent
        self._sessions: dict[str, Session] = {}
        self._lost_anyway: dict[str, set[str]] = {}
        self._events: dict[str, Callable[[], None]] = {
            "networking is restarted": self.restart_networking,
            "a network is attached": self._attach_network,
            "the leases expire": cloud.expire_leases,
            "the leases are renewed": self.renew,
        }

    def assert_stock(self, client: str) -> None:
        self.machine.assert_clean_boot()
        contains(self.machine.run("cat /run/cloud-init/result.json"), "DataSourceHetzner")
        written = self.machine.run("cat /etc/network/interfaces.d/50-cloud-init*")
        for stanza in ("iface eth0 inet dhcp", "iface eth0 inet6 static"):
            contains(written, stanza)
        for unit in ("networking.service", "'private-dhcp@*'"):
            contains(self.machine.run(f"systemctl status --full --lines=0 {unit}"), client)
        self._await_working()

    def check_events_without_agent(self) -> None:
        for name, event in self._events.items():
            self._open_sessions()
            with check(f"without the agent: {name}"):
                event()
                self._await_working()
                self._lost_anyway[name] = lost = self._drop_dead_sessions()
                if lost:
                    note(f"that ends the sessions at {', '.join(sorted(lost))}")
                assert self._sessions, "no session survives, so the agent cannot be judged"

    def check_events_with_agent(self) -> None:
        for name, event in self._events.items():
            with self.step(name):
                event()

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """A check that the server works after the block, and that the block cut nobody off."""
        self._open_sessions()
        with check(f"{name}: the server works, no unit has failed, and the sessions go on"):
            yield
            self._await_working()
            equal(self._drop_dead_sessions() - self._lost_anyway.get(name, set()), set())

    def install(self, deb: str) -> None:
        self.machine.run(f"dpkg --install {deb}")
        self.has_agent = self._has_aliases = True

    def restart_networking(self) -> None:
        self.machine.run("systemctl restart networking")

    def renew(self) -> None:
        """Shows that every DHCP client still does its job."""
        with self.machine.dropping_no_address():
            self._cloud.await_leases(since=self._cloud.leases_granted())

    def _attach_network(self) -> None:
        number = len(self.server.networks) + 1
        attached = HetznerNetwork(f"net-{number}", number, [f"10.{number}.0.50"])
        self._cloud.add_link(attached.link())
        self.server.networks.append(attached)
        self.machine.plug(attached.link())

    def _await_working(self) -> None:
        machine, networks = self.machine, self.server.networks
        wanted = self.server.addresses()
        if not self._has_aliases:
            wanted -= {f"{alias}/32" for network in networks for alias in network.aliases}
        self._cloud.await_leases()
        eventually(lambda: equal(self._assigned_addresses(), wanted), machine.patience)
        for address in wanted:
            await_sshd(address.partition("/")[0])
        sources = {"192.0.2.1": self.server.public_ipv4, "2001:db8:ff::1": self.server.public_ipv6}
        sources["169.254.169.254"] = self.server.public_ipv4
        for target, source in (sources | {f"10.{n.number}.9.9": n.ip for n in networks}).items():
            machine.await_output(f"ip route get {target} | grep -o 'src [^ ]*'", f"src {source}")
        eventually(lambda: contains(machine.run(f"getent ahostsv4 {KNOWN_NAME}"), KNOWN_ADDRESS))
        if self.has_agent:
            eventually(lambda: machine.run("agent plan --check; agent status"), machine.patience)
            equal(machine.unit_property("NRestarts", UNIT), "0")
        equal(machine.run("systemctl --failed --no-legend"), "")

    def _assigned_addresses(self) -> set[str]:
        """Beside the agent, dhcpcd keeps the link-local ones that it took during an outage."""
        found = self.machine.addresses()
        return {net for net in found if not (self.has_agent and net.startswith("169.254."))}

    def _open_sessions(self) -> None:
        first = self.server.networks[0]
        addresses = [self.server.public_ipv4, self.server.public_ipv6, first.ip]
        for address in addresses + (first.aliases[:1] if self._has_aliases else []):
            if address not in self._sessions:
                self._sessions[address] = Session(self._key, address)

    def _drop_dead_sessions(self) -> set[str]:
        dead = {address for address, session in self._sessions.items() if not session.is_alive()}
        for address in dead:
            self._sessions.pop(address).close()
        return dead

    def close_sessions(self) -> None:
        for session in self._sessions.values():
            session.close()
