"""The cloud's side, in the suite's own network namespace: bridges, DHCP, DNS and metadata."""

import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from socketserver import TCPServer, ThreadingMixIn

from harness.checks import contains, eventually, execute
from harness.paths import scratch
from harness.servers import RESOLVER, RESOLVER_V6, Link, Server

SERVICE = "169.254.169.254"
# A name that only this cloud's resolver knows.
KNOWN_NAME, KNOWN_ADDRESS = "service.example.com", "192.0.2.77"


class Cloud:
    """Serves `server` as it is at each request, so a test changes the metadata by changing it."""

    def __init__(self, server: Server, cleanup: ExitStack, renew_seconds: int) -> None:
        self.server = server
        self.downloads: dict[str, bytes] = {}
        self.requests = 0
        # While this is clear, requests are accepted and never answered.
        self.answering = threading.Event()
        self.answering.set()
        self._cleanup = cleanup
        self._renew_seconds = renew_seconds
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
        service = _Service(self)
        threading.Thread(target=service.serve_forever, args=(0.05,), daemon=True).start()
        cleanup.callback(service.server_close)
        cleanup.callback(service.shutdown)
        cleanup.callback(self.answering.set)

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
                f"--dhcp-range={link.lease.address},static,1h",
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
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        eventually(lambda: contains(log.read_text(), "started"))

    def leases_granted(self) -> dict[str, int]:
        """By link. A renewal counts as one."""
        names = [link.name for link in self.server.links() if link.lease]
        return {name: (self._folder / f"{name}.log").read_text().count("DHCPACK") for name in names}

    def await_leases(self, since: dict[str, int] | None = None) -> None:
        """Waits until each DHCP server has granted a lease, or one more than it had `since`."""

        def granted() -> None:
            for name, count in self.leases_granted().items():
                assert count > (since[name] if since else 0), f"no new lease on {name}"

        eventually(granted)

    def await_polls(self) -> None:
        """Returns once the agent has fetched and acted on everything since this call."""
        # A fetch is at most two requests, and the next one starts only after the apply.
        enough = self.requests + 5

        def polled() -> None:
            assert self.requests >= enough, "the agent does not poll"

        eventually(polled)


@contextmanager
def cloud_of(server: Server, renew_seconds: int = 1800) -> Iterator[Cloud]:
    with ExitStack() as cleanup:
        yield Cloud(server, cleanup, renew_seconds)


class _Service(ThreadingMixIn, HTTPServer):
    daemon_threads = True

    def __init__(self, cloud: Cloud) -> None:
        self.cloud = cloud
        super().__init__((SERVICE, 80), _Handler)

    def server_bind(self) -> None:
        # HTTPServer's own looks the address up in DNS.
        TCPServer.server_bind(self)

    def handle_error(self, request: object, client_address: object) -> None:
        """Clients give up and machines are switched off in mid-request."""


class _Handler(BaseHTTPRequestHandler):
    server: _Service

    def do_GET(self) -> None:
        cloud = self.server.cloud
        cloud.answering.wait()
        documents = {path: text.encode() for path, text in cloud.server.documents().items()}
        body = (documents | cloud.downloads).get(self.path)
        cloud.requests += 1
        self.send_response(404 if body is None else 200 if body else 204)
        self.send_header("Content-Length", str(len(body or b"")))
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, format: str, *args: object) -> None:
        """Requests are counted, not logged."""
