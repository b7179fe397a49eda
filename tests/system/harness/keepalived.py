"""examples/keepalived on a cloud's servers 2 and 3, between which the suite routes."""

import json
import os
import subprocess
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any
from urllib.request import Request, urlopen

from harness.apis import TLS_NAME, authority, hcloud_json, start_apis
from harness.checks import check, contains, diagnosed_by, equal, eventually, execute
from harness.machine import Machine
from harness.paths import CHECKOUT, scratch

PACKAGES = "hcloud-cli iputils-ping keepalived"
EXAMPLE = CHECKOUT / "examples/keepalived"
FLOATING, ALIAS, RESERVED_IPV6 = "203.0.113.10", "10.1.0.100", "2001:db8:f::10"
# Where the servers find the API and their metadata, and on Hetzner also their public gateway.
SERVICES = "172.31.1.1"


class Cloud(ABC):
    """What differs between the clouds. Ports and servers are those of `pretend-cloud apis`."""

    name: str
    row: int
    url_variable: str
    url_path = ""
    # The first three bytes of a server's public address, and five of its two MACs.
    public = "198.18.0"
    macs: tuple[str, str]
    # What the example is set to move, each with the NIC that it goes on, if any.
    addresses: tuple[tuple[str, str | None], ...]

    @abstractmethod
    def token(self) -> str: ...

    @abstractmethod
    def assert_routes_to(self, master: int, other: int) -> None:
        """As the API says."""


class Hetzner(Cloud):
    name, row, url_variable, url_path = "hetzner", 1, "HCLOUD_ENDPOINT", "/v1"
    public, macs = "192.0.2", ("96:00:00:00:00", "86:00:00:00:01")
    addresses = ((FLOATING, "eth0"), (ALIAS, "enp7s0"))

    def token(self) -> str:
        return os.environ["HCLOUD_TOKEN"]

    def assert_routes_to(self, master: int, other: int) -> None:
        """The servers' other aliases stay."""
        equal(hcloud_json("floating-ip", "describe", "1")["server"], master)
        for number, moved in ((master, [ALIAS]), (other, [])):
            network = hcloud_json("server", "describe", str(number))["private_net"][0]
            equal(network["alias_ips"], [f"10.1.0.20{number}", *moved])


class DigitalOcean(Cloud):
    name, row, url_variable = "digitalocean", 2, "DIGITALOCEAN_API_URL"
    macs = ("02:d0:00:00:00", "02:d0:00:01:00")
    addresses = ((FLOATING, None), (RESERVED_IPV6, "lo"))

    def token(self) -> str:
        return os.environ["DIGITALOCEAN_TOKEN"]

    def assert_routes_to(self, master: int, other: int) -> None:
        for route in (f"reserved_ips/{FLOATING}", f"reserved_ipv6/{RESERVED_IPV6}"):
            (found,) = ask(self, f"/v2/{route}").values()
            equal((found["droplet"] or {}).get("id"), master)


class UpCloud(Cloud):
    name, row, url_variable = "upcloud", 3, "UPCLOUD_DEBUG_API_BASE_URL"
    macs = ("02:0c:00:00:00", "02:0c:00:01:00")
    addresses = ((FLOATING, "eth0"),)

    def token(self) -> str:
        if not Path("token").exists():
            execute("agent", "token", "create", "--name=a", "--expires-in=1h", "--out=token")
        return Path("token").read_text().strip()

    def assert_routes_to(self, master: int, other: int) -> None:
        found = ask(self, f"/1.3/ip_address/{FLOATING}")["ip_address"]
        equal(found.get("mac"), f"{self.macs[0]}:0{master}")


def ask(cloud: Cloud, path: str) -> Any:  # noqa: ANN401
    headers = {"Authorization": f"Bearer {cloud.token()}"}
    with urlopen(Request(os.environ[cloud.url_variable] + path, headers=headers)) as reply:
        return json.load(reply)


class Node(Machine):
    """Namespaces with their own NICs, hostname, /etc, /run and /var/lib, and no init."""

    def __init__(self, cloud: Cloud, number: int, peer: int) -> None:
        self.cloud, self.number = cloud, number
        self._public, self._private = f"public{number}", f"private{number}"
        self._pid = self._make_namespaces()
        for port, name, mac, gateway in (
            (self._public, "eth0", cloud.macs[0], SERVICES),
            (self._private, "enp7s0", cloud.macs[1], "10.1.0.1"),
        ):
            inside = (name, "netns", self._pid, "address", f"{mac}:0{number}")
            execute("ip", "link", "add", port, "type", "veth", "peer", *inside)
            execute("ip", "address", "add", f"{gateway}/32", "dev", port)
            # Off Hetzner, a server looks for its subnet's other addresses on the link.
            Path(f"/proc/sys/net/ipv4/conf/{port}/proxy_arp").write_text("1")
            Path(f"/proc/sys/net/ipv4/neigh/{port}/proxy_delay").write_text("0")
        execute("ip", "address", "add", "198.18.0.1/32", "dev", self._public)
        self.connect()
        self._set_up_agent()
        self._set_up_keepalived(peer)

    def _make_namespaces(self) -> str:
        folder = scratch() / f"server-{self.number}"
        script = f"""
            mkdir -p {folder}/upper {folder}/work
            mount -t overlay etc -o lowerdir=/etc,upperdir={folder}/upper,workdir={folder}/work /etc
            mount -t tmpfs run /run
            mount -t tmpfs state /var/lib
            rm -rf /etc/hosts /etc/metadata-agent /etc/keepalived
            echo $$
            exec sleep infinity
        """
        command = ["unshare", "--net", "--mount", "--uts", "sh", "-ec", script]
        holder = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert holder.stdout
        return str(int(holder.stdout.readline()))

    def _set_up_agent(self) -> None:
        self.run(f"""
            ip link set lo up
            ip link set eth0 up
            ip address add {self.cloud.public}.{self.number}/32 dev eth0
            ip route add {SERVICES} dev eth0
        """)
        self.write("/etc/hosts", f"{SERVICES} {TLS_NAME}\n127.0.1.1 {os.uname().nodename}\n")
        self.write("/etc/metadata-agent/token", self.cloud.token(), mode="600")
        self.write(
            "/etc/metadata-agent/config.toml",
            f'endpoint = "http://{SERVICES}:80{self.cloud.row}{self.number}"\n'
            'api.token_file = "/etc/metadata-agent/token"\nssh.mode = "off"\n',
        )
        self.run("agent apply --only network,facts")

    def _set_up_keepalived(self, peer: int) -> None:
        settings = (
            (EXAMPLE / "keepalived.conf")
            .read_text()
            .replace("  10.1.0.3\n", f"  10.1.0.{peer}\n")
            .replace("_ip 10.1.0.2", f"_ip 10.1.0.{self.number}")
            .replace("interval 60", "interval 3")
        )
        self.write("/etc/keepalived/keepalived.conf", settings)
        # As the manual says, only the addresses are set.
        addresses = " ".join(ip for ip, _ in self.cloud.addresses)
        script = (EXAMPLE / "failover").read_text().replace(f"{FLOATING} {ALIAS}", addresses)
        self.write("/etc/keepalived/failover", script, mode="755")
        self.run("keepalived --config-test")

    def _shell(self, script: str) -> list[str]:
        url = f"https://{TLS_NAME}:{8442 + self.cloud.row}{self.cloud.url_path}"
        return [
            *("nsenter", f"--target={self._pid}", "--net", "--mount", "--uts", "env", "-i"),
            *(f"PATH={os.environ['PATH']}", f"METADATA_AGENT_PROVIDER={self.cloud.name}"),
            *(f"{self.cloud.url_variable}={url}", f"SSL_CERT_FILE={authority()}"),
            *("sh", "-ec", script),
        ]

    def start_keepalived(self) -> None:
        with Path(f"keepalived-{self.number}.log").open("w") as log:
            command = self._shell("exec keepalived --dont-fork --vrrp --log-console")
            subprocess.Popen(command, stdout=log, stderr=log)

    def connect(self) -> None:
        for port, start in ((self._public, self.cloud.public), (self._private, "10.1.0")):
            execute("ip", "link", "set", port, "up")
            execute("ip", "route", "add", f"{start}.{self.number}", "dev", port)

    def disconnect(self) -> None:
        for port in (self._public, self._private):
            execute("ip", "link", "set", port, "down")

    def assert_holds(self, holds: bool) -> None:
        """All of the addresses or none, as the facts and the NICs show."""
        facts = self.json("cat /run/metadata-agent/facts.json")
        for ip, nic in self.cloud.addresses:
            equal(ip in facts["floating_ips"] + facts["alias_ips"], holds)
            bound = {found.partition("/")[0] for found in self.addresses(f"dev {nic or 'eth0'}")}
            equal(ip in bound, holds and nic is not None)

    def assert_answers(self) -> None:
        for ip, nic in self.cloud.addresses:
            if nic == "lo":
                gateway, own = "2001:db8:d0::1", f"2001:db8:d0::{self.number}"
                execute("ip", "address", "replace", gateway, "dev", self._public, "nodad")
                execute("ip", "route", "replace", ip, "via", own, "dev", self._public, "onlink")
            elif nic:
                port = self._public if nic == "eth0" else self._private
                execute("ip", "route", "replace", ip, "dev", port)
            else:
                continue
            execute("ping", "-c", "1", "-w", "20", ip)


def run(cloud: Cloud) -> None:
    start_apis()
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
    # There is no system log, and keepalived discards what its scripts print.
    logger = Path("bin/logger")
    logger.write_text(f'#!/bin/sh\necho "$*" >>{scratch()}/failover.log\n')
    logger.chmod(0o755)
    with diagnosed_by(lambda: execute("sh", "-c", "tail -n 20 *.log", status=None)):
        check_failover(Node(cloud, 2, peer=3), Node(cloud, 3, peer=2))


def check_failover(first: Node, second: Node) -> None:
    """Each check starts where the last one ended."""
    with check("the first master claims the addresses"):
        first.start_keepalived()
        eventually(lambda: assert_served_by(first, second))
        first.assert_answers()
        second.start_keepalived()
        second.await_output("cat /run/keepalived-failover.role", "standby")
        second.assert_holds(False)

    with check("the backup takes over from a dead master"):
        first.disconnect()
        eventually(lambda: assert_served_by(second, first))
        second.assert_answers()

    with check("the old master returns and lets go"):
        first.connect()
        eventually(lambda: first.assert_holds(False))
        assert_served_by(second, first)

    with check("the master wins back an address"):
        contains(first.run(f"agent ip claim {FLOATING}"), "from server")
        eventually(lambda: assert_served_by(second, first))

    with check("a stopped master hands over"):
        second.run('kill "$(cat /run/keepalived.pid)"')
        eventually(lambda: assert_served_by(first, second))
        first.assert_answers()


def assert_served_by(master: Node, other: Node) -> None:
    master.cloud.assert_routes_to(master.number, other.number)
    master.assert_holds(True)
