"""One made-up server for each cloud: its documents, its networks and its firmware."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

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


@dataclass(kw_only=True)
class Server(ABC):
    instance_id: str
    hostname: str
    public_ipv4: str
    keys: list[str] = field(default_factory=list)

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
    def documents(self) -> dict[str, str]:
        """The body at each path of the metadata service."""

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

    def entry(self) -> str:
        escaped_name = "".join(f"\\U{ord(letter):08x}" for letter in self.name)
        return f"""\
- ip: {self.ip}
  alias_ips: [{", ".join(self.aliases)}]
  interface_num: {self.number}
  mac_address: {self.link().mac}
  network_id: {7000 + self.number}
  network_name: "{escaped_name}"
  network: 10.{self.number}.0.0/16
  subnet: 10.{self.number}.0.0/24
  gateway: {self.gateway}
"""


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
    user_data: str = ""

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

    def documents(self) -> dict[str, str]:
        values = {
            "instance-id": self.instance_id,
            "hostname": self.hostname,
            "region": "eu-central",
            "availability-zone": "hel1-dc2",
            "public-ipv4": self.public_ipv4,
            "public-keys": json.dumps(self.keys),
        }
        summary = "".join(f"{key}: {value}\n" for key, value in values.items())
        summary += f"""\
local-ipv4: ""
vendor_data: "#cloud-config\\ndisable_root: false\\nlocale: false\\nssh_genkeytypes: [ed25519]\\n"
network-config:
    version: 1
    config:
        - type: physical
          name: eth0
          mac_address: {self.public_mac}
          subnets:
            - type: dhcp
              ipv4: true
            - type: static
              ipv6: true
              address: {self.public_ipv6}/64
              gateway: fe80::1
              dns_nameservers: ["{RESOLVER_V6}"]
"""
        values["private-networks"] = "".join(network.entry() for network in self.networks) or "[]\n"
        return {
            "/hetzner/v1/metadata": summary,
            "/hetzner/v1/userdata": self.user_data,
            **{f"/hetzner/v1/metadata/{key}": value for key, value in values.items()},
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

    def documents(self) -> dict[str, str]:
        def ipv4(address: str, netmask: str, gateway: str) -> dict[str, str]:
            return {"ip_address": address, "netmask": netmask, "gateway": gateway}

        public, vpc = self.links()
        public_nic = {
            "mac": public.mac,
            "ipv4": ipv4(self.public_ipv4, "255.255.255.0", "203.0.113.1"),
            "anchor_ipv4": ipv4("10.19.0.5", "255.255.0.0", "10.19.0.1"),
            "ipv6": {
                "ip_address": "2001:DB8:20:0:0:0:0:5",
                "cidr": 64,
                "gateway": "2001:db8:20::1",
            },
        }
        vpc_nic = {"mac": vpc.mac, "ipv4": ipv4("10.110.0.5", "255.255.240.0", "10.110.0.1")}
        document = {
            "droplet_id": int(self.instance_id),
            "hostname": self.hostname,
            "region": "ams3",
            "public_keys": self.keys,
            "interfaces": {"private": [vpc_nic], "public": [public_nic]},
            "dns": {"nameservers": [RESOLVER]},
            "reserved_ip": {"ipv6": {"active": True, "ip_address": "2001:db8:99::7"}},
        }
        return {"/metadata/v1.json": json.dumps(document)}

    def addresses(self) -> set[str]:
        ipv6 = {"2001:db8:20::5/64", "2001:db8:99::7/128"}
        return {f"{self.public_ipv4}/24", "10.19.0.5/16", "10.110.0.5/20", *ipv6}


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

    def documents(self) -> dict[str, str]:
        def address(ip: str, network: str, gateway: str, **flags: bool) -> dict[str, object]:
            family = "IPv6" if ":" in ip else "IPv4"
            entry = {"address": ip, "family": family, "network": network, "gateway": gateway}
            return {**entry, "dns": None, "dhcp": False, "floating": False, **flags}

        main = address(self.public_ipv4, "203.0.113.0/24", "203.0.113.1", dhcp=True)
        floating = address(self.floating_ip, f"{self.floating_ip}/32", "", floating=True)
        nics = [
            ("public", [main, floating]),
            ("utility", [address("10.3.4.5", "10.3.4.0/22", "10.3.4.1", dhcp=True)]),
            (
                "public",
                [address(self.public_ipv6, "2001:db8:30::/64", "2001:db8:30::1", dhcp=True)],
            ),
            ("public", [address(self.second_ipv4, "192.0.2.0/24", "192.0.2.1")]),
        ]
        interfaces = [
            {"index": index, "mac": link.mac, "type": kind, "ip_addresses": addresses}
            for index, (link, (kind, addresses)) in enumerate(
                zip(self.links(), nics, strict=True), 1
            )
        ]
        document = {
            "cloud_name": "upcloud",
            "instance_id": self.instance_id,
            "hostname": self.hostname,
            "region": "fi-hel2",
            "public_keys": self.keys,
            "network": {"interfaces": interfaces, "dns": [RESOLVER]},
        }
        return {"/metadata/v1.json": json.dumps(document)}

    def addresses(self) -> set[str]:
        public = {f"{self.public_ipv4}/24", f"{self.second_ipv4}/24", f"{self.floating_ip}/32"}
        return {*public, "10.3.4.5/22", f"{self.public_ipv6}/64"}
