"""What a test does with a booted system, be it a container or a virtual machine."""

import json
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from harness.checks import equal, eventually, execute, lacks
from harness.servers import Server

UNIT = "metadata-agent.service"


class Machine(ABC):
    # How long anything may take before it counts as never.
    patience = 60

    @abstractmethod
    def _shell(self, script: str) -> list[str]:
        """The command that runs `script` there as root."""

    def run(self, script: str, stdin: str = "", status: int | None = 0) -> str:
        return execute(*self._shell(script), stdin=stdin, status=status, seconds=5 * self.patience)

    def json(self, script: str) -> Any:  # noqa: ANN401
        return json.loads(self.run(script))

    def write(self, path: str, text: str, mode: str = "644") -> None:
        self.run(f"install -D -m {mode} /dev/null {path}; cat >{path}", stdin=text)

    def await_output(self, script: str, wanted: str) -> None:
        eventually(lambda: equal(self.run(script, status=None), wanted), self.patience)

    def configure(self, settings: str) -> None:
        self.write("/etc/metadata-agent/config.d/90-test.toml", settings)
        self.run(f"systemctl reload {UNIT}")

    def unit_property(self, name: str, unit: str = UNIT) -> str:
        return self.run(f"systemctl show --value --property={name} {unit}")

    def addresses(self, selector: str = "") -> set[str]:
        links = self.json(f"ip -json address show scope global {selector}")
        entries = [entry for link in links for entry in link["addr_info"] if entry]
        return {f"{entry['local']}/{entry['prefixlen']}" for entry in entries}

    def routes(self) -> set[tuple[str, str, str]]:
        """Destination, gateway and NIC."""
        return {
            (f"{family} {route['dst']}", hop.get("gateway", ""), hop["dev"])
            for family in ("-4", "-6")
            for route in self.json(f"ip {family} -json route")
            for hop in route.get("nexthops", [route])
        }

    def await_addresses(self, server: Server) -> None:
        eventually(lambda: equal(self.addresses(), server.addresses()), self.patience)

    def await_settled(self, server: Server) -> None:
        """Waits until the kernel shows what the cloud says, and the agent agrees."""
        self.await_addresses(server)
        eventually(lambda: self.run("agent plan --check"), self.patience)

    @contextmanager
    def dropping_no_address(self) -> Iterator[None]:
        """Fails if the kernel reports the removal of any address during the block."""
        self.run(
            "systemd-run --unit=monitor -p StandardOutput=truncate:/run/events ip monitor address"
        )
        try:
            self._await_monitor("127.9.0.1")
            yield
            self._await_monitor("127.9.0.2")
            removals = self.run("grep ^Deleted /run/events | grep -v 127.9.0", status=None)
            equal(removals, "")
        finally:
            self.run("systemctl stop monitor")

    def _await_monitor(self, marker: str) -> None:
        """Once the monitor has seen this address come, it has seen all that went before."""
        blink = f"ip address add {marker} dev lo; ip address delete {marker}/32 dev lo"
        eventually(lambda: self.run(f"{blink}; grep -qF {marker} /run/events"))

    def await_boot(self) -> str:
        """systemd's verdict, once it has one."""
        verdict = ""

        def booted() -> None:
            nonlocal verdict
            verdict = self.run("systemctl is-system-running --wait", status=None)
            assert verdict in ("running", "degraded"), f"the system is {verdict!r}"

        eventually(booted, self.patience)
        return verdict

    def assert_clean_boot(self) -> None:
        equal(self.await_boot(), "running")
        lacks(self.run("journalctl --boot --output=cat _PID=1").lower(), "ordering cycle")

    def assert_named(self, name: str) -> None:
        equal(self.run("hostname; cat /etc/hostname"), f"{name}\n{name}")

    def diagnose(self) -> str:
        script = (
            "set +e; exec 2>&1; ip -brief address; ip route; ip -6 route;"
            "systemctl --failed --no-legend; systemctl list-jobs;"
            f"journalctl --boot --lines=30 --unit={UNIT}; journalctl --boot --lines=15"
        )
        try:
            return execute(*self._shell(script), status=None, seconds=60)
        except (AssertionError, subprocess.TimeoutExpired) as error:
            return f"no diagnosis: {error}"
