"""The cloud's side, in the suite's own network namespace: bridges, DHCP, DNS and metadata."""

import base64
import json
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from harness.checks import contains, equal, eventually, execute
from harness.paths import PRETEND_CLOUD, scratch
from harness.servers import RESOLVER, RESOLVER_V6, Link, Server

SERVICE = "169.254.169.254"
# A name that only this cloud's resolver knows.
KNOWN_NAME, KNOWN_ADDRESS = "service.example.com", "192.0.2.77"
# dnsmasq grants no shorter one.
SHORTEST_LEASE_SECONDS = 120


class Cloud:
    """Serves `server` as it is at each request, so a test changes the metadata by changing it."""

    def __init__(
        self, server: Server, cleanup: ExitStack, renew_seconds: int, lease_seconds: int
    ) -> None:
        self.server = server
        # Bodies by path, which overrule the metadata's own.
        self.downloads: dict[str, bytes] = {}
        self.requests = 0
        # While this is clear, requests are accepted and never answered.
        self.answering = threading.Event()
        self.answering.set()
        self._cleanup = cleanup
        self._renew_seconds = renew_seconds
        self._lease_seconds = lease_seconds
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}
        self._folder = Path(tempfile.mkdtemp(prefix="cloud", dir=scratch()))

        for address in (SERVICE, RESOLVER, RESOLVER_V6):
            execute("ip", "address", "replace", address, "dev", "lo")
        for link in server.links():
            self.add_link(link)
        self._dnsmasq(
            "resolver",
            f"--listen-address={RESOLVER},{RESOLVER_V6}",
            f"--host-record={KNOWN_NAME},{KNOWN_ADDRESS}",
            "--local=/#/",
        )
        self._start_service()

    def _start_service(self) -> None:
        # A server that cannot be described fails here, and not in the background.
        self.server.documents()
        command = [str(PRETEND_CLOUD), "metadata", f"{SERVICE}:80"]
        service = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._cleanup.callback(self.answering.set)
        self._cleanup.callback(service.wait)
        self._cleanup.callback(service.kill)
        assert service.stdin and service.stdout
        equal(service.stdout.readline(), b"ready\n")
        pipes = (service.stdout, service.stdin)
        threading.Thread(target=self._describe_on_request, args=pipes, daemon=True).start()

    def _describe_on_request(self, paths: IO[bytes], descriptions: IO[bytes]) -> None:
        with suppress(BrokenPipeError), paths, descriptions:
            for path in paths:
                self.answering.wait()
                download = self.downloads.get(path.decode().strip())
                if download is None:
                    description = self.server.description()
                else:
                    description = json.dumps({"download": base64.b64encode(download).decode()})
                self.requests += 1
                descriptions.write(f"{description}\n".encode())
                descriptions.flush()

    def add_link(self, link: Link) -> None:
        # A bridge without a MAC of its own changes it as NICs come and go.
        mac = f"02{link.mac[2:]}" if link.name == "public" else f"06{link.mac[2:]}"
        execute("ip", "link", "add", link.name, "address", mac, "type", "bridge")
        self._cleanup.callback(execute, "ip", "link", "delete", link.name)
        Path(f"/proc/sys/net/ipv6/conf/{link.name}/accept_dad").write_text("0")
        Path(f"/proc/sys/net/ipv6/conf/{link.name}/accept_ra").write_text("0")
        execute("ip", "link", "set", link.name, "up")
        for address in link.gateways:
            execute("ip", "address", "add", address, "dev", link.name)

        dhcp_only = ("--port=0", f"--interface={link.name}", "--except-interface=lo")
        if link.lease:
            options = (*link.lease.options, f"T1,{self._renew_seconds}")
            self._dnsmasq(
                link.name,
                *dhcp_only,
                "--dhcp-authoritative",
                f"--dhcp-range={link.lease.address},static,{self._lease_seconds}",
                f"--dhcp-host={link.mac},id:*,{link.lease.address}",
                *(f"--dhcp-option=option:{option}" for option in options),
            )
        elif link.slaac_prefix:
            self._dnsmasq(link.name, *dhcp_only, f"--dhcp-range={link.slaac_prefix},ra-only")

    def _dnsmasq(self, name: str, *options: str) -> None:
        log = self._folder / f"{name}.log"
        log.touch()
        common = ["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts"]
        with log.open("a") as output:
            command = ["dnsmasq", *common, "--bind-dynamic", "--leasefile-ro", *options]
            process = subprocess.Popen(command, stdout=output, stderr=output)
        self._daemons[name] = process
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        eventually(lambda: contains(log.read_text(), "started"))

    def leases_granted(self) -> dict[str, int]:
        """By link. A renewal counts as one."""
        return self._count_logged("DHCPACK")

    def _count_logged(self, message: str) -> dict[str, int]:
        names = [link.name for link in self.server.links() if link.lease]
        return {name: (self._folder / f"{name}.log").read_text().count(message) for name in names}

    def await_leases(self, since: dict[str, int] | None = None) -> None:
        """Waits until each DHCP server has granted a lease, or one more than it had `since`."""

        def granted() -> None:
            for name, count in self.leases_granted().items():
                assert count > (since[name] if since else 0), f"no new lease on {name}"

        eventually(granted)

    def expire_leases(self) -> None:
        """Silences the DHCP servers until each client has lost its lease, and grants new ones."""
        discoveries = self._count_logged("DHCPDISCOVER")
        for name in discoveries:
            self._daemons[name].send_signal(signal.SIGSTOP)
        time.sleep(self._lease_seconds + 15)
        for name in discoveries:
            self._daemons[name].send_signal(signal.SIGCONT)

        def started_over() -> None:
            for name, count in self._count_logged("DHCPDISCOVER").items():
                assert count > discoveries[name], f"the lease on {name} did not expire"

        eventually(started_over)
        self.await_leases(since=self.leases_granted())

    def await_polls(self) -> None:
        """Returns once the agent has fetched and acted on everything since this call."""
        # A fetch is at most two requests, and the next one starts only after the apply.
        enough = self.requests + 5

        def polled() -> None:
            assert self.requests >= enough, "the agent does not poll"

        eventually(polled)


@contextmanager
def cloud_of(
    server: Server, renew_seconds: int = 1800, lease_seconds: int = 3600
) -> Iterator[Cloud]:
    with ExitStack() as cleanup:
        yield Cloud(server, cleanup, renew_seconds, lease_seconds)
