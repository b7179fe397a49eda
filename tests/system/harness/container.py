"""An image booted by systemd-nspawn, with a NIC on each of its cloud's networks."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import cgroups
from harness.checks import diagnosed_by, eventually, execute
from harness.image import Image
from harness.machine import Machine
from harness.roots import Root
from harness.servers import Link, Server

DHCP_NETWORK = "[Match]\nName=eth*\n[Network]\nDHCP=ipv4\n[DHCPv4]\nUseMTU=yes\n"
LOGIN = [
    "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
    "HOME=/root",
    "LANG=C.UTF-8",
]


class Container(Machine):
    def __init__(self, image: Image, links: list[Link]) -> None:
        self._cgroup = Path(tempfile.mkdtemp(prefix="c", dir=cgroups.MOUNT))
        self._cgroup.chmod(0o755)
        self._namespace = self._cgroup.name
        self._console = image.tree.parent / "console.log"
        self._ports: list[str] = []
        execute("ip", "netns", "add", self._namespace)
        for link in links:
            self.plug(link)

        command = [
            *cgroups.joining(self._cgroup),
            *("systemd-nspawn", "--boot", "--register=no", "--keep-unit", "--console=pipe"),
            *("--resolv-conf=off", "--timezone=off", "--link-journal=no", "--machine=localhost"),
            *("--private-network", f"--network-namespace-path=/run/netns/{self._namespace}"),
            f"--directory={image.tree}",
        ]
        with self._console.open("w") as console:
            self._nspawn = subprocess.Popen(command, stdout=console, stderr=console)

    def plug(self, link: Link) -> None:
        port, name = f"port-{link.name}", f"eth{len(self._ports)}"
        inside = ("name", name, "address", link.mac, "netns", self._namespace)
        execute("ip", "link", "add", port, "type", "veth", "peer", *inside)
        execute("ip", "link", "set", port, "master", link.name, "up")
        self._ports.append(port)

    def _init_pid(self) -> int:
        def started() -> None:
            assert members.exists() and members.read_text(), self._console.read_text()

        members = self._cgroup / "payload/init.scope/cgroup.procs"
        eventually(started)
        return min(int(pid) for pid in members.read_text().split())

    def _shell(self, script: str) -> list[str]:
        enter = ["nsenter", f"--target={self._init_pid()}", "--all"]
        # As after a login, with none of the suite's own variables.
        return [*enter, "env", "-i", "-C", "/root", *LOGIN, "sh", "-ec", script]

    def switch_off(self) -> None:
        if self._nspawn.poll() is None:
            os.kill(self._init_pid(), signal.SIGKILL)
        self._nspawn.wait()
        for port in self._ports:
            execute("ip", "link", "delete", port)
        execute("ip", "netns", "delete", self._namespace)


@contextmanager
def booted(image: Image, server: Server | None) -> Iterator[Container]:
    container = Container(image, server.links() if server else [])
    try:
        with diagnosed_by(container.diagnose):
            container.await_boot()
            yield container
    finally:
        container.switch_off()


def image_for(server: Server, root: Root) -> Image:
    """A container has no firmware, so the settings name the cloud. A quick poll saves time."""
    image = Image(root)
    settings = f'provider = "{server.provider}"\n[watch]\ninterval = "1s"\n'
    image.write("/etc/metadata-agent/config.d/10-container.toml", settings)
    return image


def networkd_image_for(server: Server, root: Root) -> Image:
    image = image_for(server, root)
    image.write("/etc/systemd/network/50-dhcp.network", DHCP_NETWORK)
    image.run("systemctl enable systemd-networkd")
    return image
