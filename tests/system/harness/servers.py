"""One made-up server for each cloud: its networks, its firmware and what its metadata tells."""

import json
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field

from harness.checks import execute
from harness.paths import PRETEND_CLOUD

RESOLVER = "198.51.100.53"
RESOLVER_V6 = "2001:db8:53::53"


@dataclass(frozen=True)
class Lease:
    address: str
    # In dnsmasq's notation.
    options: tuple[str, ...]


@dataclass(frozen=True)
class Link:
    """A network that one of the server's NICs is plugged into."""

    name: str
    mac: str
    # The cloud's own addresses there.
    gateways: tuple[str, ...]
    lease: Lease | None = None
    slaac_prefix: str | None = None


def _address(ip: str, prefix: int, gateway: str) -> dict[str, object]:
    return {"ip": ip, "prefix": prefix, "gateway": gateway}


@dataclass(kw_only=True)
class Server(ABC):
    instance_id: str
    hostname: str
    public_ipv4: str
    keys: list[str] = field(default_factory=list)
    # Only Hetzner can carry bytes that are not UTF-8.
    user_data: str | bytes = ""
    vendor_data: str = ""

    @property
    def provider(self) -> str:
        return self.vendor.lower()

    @property
    def vendor(self) -> str:
        return type(self).__name__

    def smbios(self) -> str:
        return f"manufacturer={self.vendor},serial={self.instance_id}"

    @abstractmethod
    def links(self) -> list[Link]:
        """The first one is the public one."""

    @abstractmethod
    def _details(self) -> dict[str, object]:
        """The fields that pretend-cloud's description has only on this cloud."""

    def description(self) -> str:
        """The line from which pretend-cloud makes the metadata."""
        common = {"hostname": self.hostname, "keys": self.keys, "vendor_data": self.vendor_data}
        return json.dumps({self.provider: common | self._details()})

    def documents(self) -> dict[str, str]:
        """The body at each path that the agent reads the metadata from."""
        bodies: dict[str, str] = json.loads(
            execute(PRETEND_CLOUD, "documents", stdin=self.description())
        )
        return bodies

    def _user_data_bytes(self) -> bytes:
        return self.user_data.encode() if isinstance(self.user_data, str) else self.user_data

    @abstractmethod
    def addresses(self) -> set[str]:
        """What a rightly configured server holds, with prefix lengths."""


@dataclass
class HetznerNetwork:
    name: str
    number: int
    aliases: list[str]

    @property
    def ip(self) -> str:
        return f"10.{self.number}.0.2"

    @property
    def gateway(self) -> str:
        return f"10.{self.number}.0.1"

    def link(self) -> Link:
        routes = f"{self.gateway}/32,0.0.0.0,10.{self.number}.0.0/16,{self.gateway}"
        options = (
            "netmask,255.255.255.255",
            "router",
            "mtu,1450",
            f"classless-static-route,{routes}",
        )
        return Link(
            f"private{self.number}",
            f"86:00:00:5e:00:{self.number:02x}",
            (f"{self.gateway}/16",),
            Lease(self.ip, options),
        )

    def details(self) -> dict[str, object]:
        own = {"id": 7000 + self.number, "ip": self.ip, "mac_address": self.link().mac}
        return asdict(self) | own


@dataclass(kw_only=True)
class Hetzner(Server):
    instance_id: str = "4711"
    hostname: str = "web-1"
    public_ipv4: str = "203.0.113.10"
    public_ipv6: str = "2001:db8:10::1"
    public_mac: str = "96:00:00:5e:00:01"
    networks: list[HetznerNetwork] = field(
        default_factory=lambda: [HetznerNetwork("backend", 1, ["10.1.0.50", "10.1.0.51"])]
    )
    vendor_data: str = (
        "#cloud-config\ndisable_root: false\nlocale: false\nssh_genkeytypes: [ed25519]\n"
    )

    def links(self) -> list[Link]:
        options = (
            "netmask,255.255.255.255",
            "router,172.31.1.1",
            "classless-static-route,172.31.1.1/32,0.0.0.0,0.0.0.0/0,172.31.1.1",
            f"dns-server,{RESOLVER}",
        )
        gateways = ("203.0.113.1/24", "172.31.1.1/32", "fe80::1/64", "2001:db8:10::ffff/48")
        public = Link("public", self.public_mac, gateways, Lease(self.public_ipv4, options))
        return [public, *(network.link() for network in self.networks)]

    def _details(self) -> dict[str, object]:
        return {
            "id": int(self.instance_id),
            "public_mac": self.public_mac,
            "ipv4": self.public_ipv4,
            "ipv6": self.public_ipv6,
            "resolver": RESOLVER_V6,
            "networks": [network.details() for network in self.networks],
            "user_data": list(self._user_data_bytes()),
        }

    def addresses(self) -> set[str]:
        private = [ip for network in self.networks for ip in (network.ip, *network.aliases)]
        return {f"{self.public_ipv6}/64", *(f"{ip}/32" for ip in (self.public_ipv4, *private))}


@dataclass(kw_only=True)
class DigitalOcean(Server):
    instance_id: str = "550012"
    hostname: str = "droplet-1"
    public_ipv4: str = "203.0.113.20"

    def links(self) -> list[Link]:
        gateways = ("203.0.113.1/24", "10.19.0.1/16", "2001:db8:20::1/64", "169.254.169.254/16")
        return [
            Link("public", "5a:00:00:5e:00:01", gateways),
            Link("vpc", "5a:00:00:5e:00:02", ("10.110.0.1/20",)),
        ]

    def _details(self) -> dict[str, object]:
        public, vpc = self.links()
        return {
            "id": int(self.instance_id),
            "region": "ams3",
            "tags": [],
            "public_mac": public.mac,
            "ipv4": _address(self.public_ipv4, 24, "203.0.113.1"),
            "anchor": _address("10.19.0.5", 16, "10.19.0.1"),
            "ipv6": _address("2001:DB8:20:0:0:0:0:5", 64, "2001:db8:20::1"),
            "vpc_mac": vpc.mac,
            "vpc": _address("10.110.0.5", 20, "10.110.0.1"),
            "resolvers": [RESOLVER],
            "reserved_ipv6": "2001:db8:99::7",
            "user_data": self._user_data_bytes().decode(),
        }

    def addresses(self) -> set[str]:
        ipv6 = {"2001:db8:20::5/64", "2001:db8:99::7/128"}
        return {f"{self.public_ipv4}/24", "10.19.0.5/16", "10.110.0.5/20", *ipv6}


@dataclass(frozen=True, kw_only=True)
class StorageDisk:
    id: str
    serial: str
    size: int
    type: str = "disk"
    tier: str = "maxiops"


@dataclass(kw_only=True)
class UpCloud(Server):
    """It has a second public IPv4 NIC, which answers only with a relaxed reverse-path filter."""

    instance_id: str = "00c5e1a7-6d0b-4f6e-9a51-3c2b7d904e18"
    hostname: str = "app-1"
    public_ipv4: str = "203.0.113.30"
    second_ipv4: str = "192.0.2.30"
    floating_ip: str = "203.0.113.99"
    # What SLAAC derives from the MAC.
    public_ipv6: str = "2001:db8:30:0:9c00:ff:fe5e:3"
    disks: list[StorageDisk] = field(default_factory=list)

    def smbios(self) -> str:
        return f"manufacturer={self.vendor},uuid={self.instance_id}"

    def links(self) -> list[Link]:
        public = Lease(self.public_ipv4, ("router,203.0.113.1", f"dns-server,{RESOLVER}"))
        utility = Lease("10.3.4.5", ("router", "classless-static-route,10.0.0.0/8,10.3.4.1"))
        return [
            Link("public", "9e:00:00:5e:00:01", ("203.0.113.1/24",), public),
            Link("utility", "9e:00:00:5e:00:02", ("10.3.4.1/22",), utility),
            Link("public6", "9e:00:00:5e:00:03", ("2001:db8:30::1/64",), None, "2001:db8:30::"),
            Link("second", "9e:00:00:5e:00:04", ("192.0.2.1/24",)),
        ]

    def _details(self) -> dict[str, object]:
        nics = [
            ("public", _address(self.public_ipv4, 24, "203.0.113.1"), [self.floating_ip]),
            ("utility", _address("10.3.4.5", 22, "10.3.4.1"), []),
            ("public", _address(self.public_ipv6, 64, "2001:db8:30::1"), []),
            ("public", _address(self.second_ipv4, 24, "192.0.2.1"), []),
        ]
        return {
            "id": self.instance_id,
            "nics": [
                {
                    "kind": kind,
                    "mac": link.mac,
                    "address": address,
                    "dhcp": bool(link.lease or link.slaac_prefix),
                    "floating_ips": floating_ips,
                }
                for link, (kind, address, floating_ips) in zip(self.links(), nics, strict=True)
            ],
            "resolvers": [RESOLVER],
            "disks": [asdict(disk) for disk in self.disks],
            "user_data": self._user_data_bytes().decode(),
        }

    def addresses(self) -> set[str]:
        public = {f"{self.public_ipv4}/24", f"{self.second_ipv4}/24", f"{self.floating_ip}/32"}
        return {*public, "10.3.4.5/22", f"{self.public_ipv6}/64"}
