"""examples/keepalived on Hetzner's servers 2 and 3, between which the suite routes."""

import os
import subprocess
from pathlib import Path

from harness.apis import TLS_ENDPOINT, TLS_NAME, authority, hcloud_json, start_apis
from harness.checks import check, contains, diagnosed_by, equal, eventually, execute
from harness.machine import Machine
from harness.paths import CHECKOUT, scratch
from harness.roots import Root

ROOTS: list[Root] = []
PACKAGES = "hcloud-cli iputils-ping keepalived"
SECONDS = 35
EXAMPLE = CHECKOUT / "examples/keepalived"
FLOATING, ALIAS = "203.0.113.10", "10.1.0.100"


class Node(Machine):
    """Namespaces with their own NICs, hostname, /etc, /run and /var/lib, and no init."""

    def __init__(self, number: int, peer: int) -> None:
        self.number = number
        self._public, self._private = f"public{number}", f"private{number}"
        self._pid = self._make_namespaces()
        for port, name, mac, gateway in (
            (self._public, "eth0", f"96:00:00:00:00:0{number}", "172.31.1.1"),
            (self._private, "enp7s0", f"86:00:00:00:01:0{number}", "10.1.0.1"),
        ):
            inside = (name, "netns", self._pid, "address", mac)
            execute("ip", "link", "add", port, "type", "veth", "peer", *inside)
            execute("ip", "address", "add", f"{gateway}/32", "dev", port)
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
            ip address add 192.0.2.{self.number}/32 dev eth0
            ip route add 172.31.1.1 dev eth0
        """)
        self.write("/etc/hosts", f"172.31.1.1 {TLS_NAME}\n127.0.1.1 {os.uname().nodename}\n")
        self.write("/etc/metadata-agent/token", os.environ["HCLOUD_TOKEN"], mode="600")
        self.write(
            "/etc/metadata-agent/config.toml",
            f'endpoint = "http://172.31.1.1:801{self.number}"\n'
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
        self.write("/etc/keepalived/failover", (EXAMPLE / "failover").read_text(), mode="755")
        self.run("keepalived --config-test")

    def _shell(self, script: str) -> list[str]:
        return [
            *("nsenter", f"--target={self._pid}", "--net", "--mount", "--uts", "env", "-i"),
            *(f"PATH={os.environ['PATH']}", "METADATA_AGENT_PROVIDER=hetzner"),
            *(f"HCLOUD_ENDPOINT={TLS_ENDPOINT}", f"SSL_CERT_FILE={authority()}"),
            *("sh", "-ec", script),
        ]

    def start_keepalived(self) -> None:
        with Path(f"keepalived-{self.number}.log").open("w") as log:
            command = self._shell("exec keepalived --dont-fork --vrrp --log-console")
            subprocess.Popen(command, stdout=log, stderr=log)

    def connect(self) -> None:
        for port, start in ((self._public, "192.0.2"), (self._private, "10.1.0")):
            execute("ip", "link", "set", port, "up")
            execute("ip", "route", "add", f"{start}.{self.number}", "dev", port)

    def disconnect(self) -> None:
        for port in (self._public, self._private):
            execute("ip", "link", "set", port, "down")

    def aliases_in_api(self) -> object:
        return hcloud_json("server", "describe", str(self.number))["private_net"][0]["alias_ips"]

    def held(self) -> set[str]:
        """Those of the two addresses that are on their NICs."""
        nics = {FLOATING: "eth0", ALIAS: "enp7s0"}
        return {ip for ip, nic in nics.items() if f"{ip}/32" in self.addresses(f"dev {nic}")}

    def assert_answers(self) -> None:
        for address, port in ((FLOATING, self._public), (ALIAS, self._private)):
            execute("ip", "route", "replace", address, "dev", port)
            execute("ping", "-c", "1", "-W", "10", address)


def run() -> None:
    start_apis()
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
    # There is no system log, and keepalived discards what its scripts print.
    logger = Path("bin/logger")
    logger.write_text(f'#!/bin/sh\necho "$*" >>{scratch()}/failover.log\n')
    logger.chmod(0o755)
    with diagnosed_by(lambda: execute("sh", "-c", "tail -n 20 *.log", status=None)):
        check_failover(Node(2, peer=3), Node(3, peer=2))


def check_failover(first: Node, second: Node) -> None:
    """Each check starts where the last one ended."""
    with check("the first master claims both addresses"):
        first.start_keepalived()
        eventually(lambda: assert_served_by(first, second))
        first.assert_answers()
        second.start_keepalived()
        second.await_output("cat /run/keepalived-failover.role", "standby")
        equal(second.held(), set())

    with check("the backup takes over from a dead master"):
        first.disconnect()
        eventually(lambda: assert_served_by(second, first))
        second.assert_answers()

    with check("the old master returns and lets go"):
        first.connect()
        eventually(lambda: equal(first.held(), set()))
        assert_served_by(second, first)

    with check("the master wins back an address"):
        contains(first.run(f"agent ip claim {FLOATING}"), "from server 3")
        eventually(lambda: assert_served_by(second, first))

    with check("a stopped master hands over"):
        second.run('kill "$(cat /run/keepalived.pid)"')
        eventually(lambda: assert_served_by(first, second))
        first.assert_answers()


def assert_served_by(master: Node, other: Node) -> None:
    """As the API says, by hcloud's reading, and as the NICs show. The other aliases stay."""
    equal(hcloud_json("floating-ip", "describe", "1")["server"], master.number)
    equal(master.aliases_in_api(), [f"10.1.0.20{master.number}", ALIAS])
    equal(other.aliases_in_api(), [f"10.1.0.20{other.number}"])
    equal(master.held(), {FLOATING, ALIAS})
