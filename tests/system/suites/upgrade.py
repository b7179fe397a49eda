"""apt and dnf upgrade a running server from the last release, through the repository."""

from harness import repository
from harness.checks import check, contains, equal, eventually
from harness.cloud import cloud_of
from harness.container import booted
from harness.machine import UNIT
from harness.paths import DIST, VERSION
from harness.released import RELEASED_DEB, build_released
from harness.repository import CLIENTS, DNF, URL, Repository, image_with_clients
from harness.servers import Hetzner

ROOTS = [DNF]
PACKAGES = repository.PACKAGES
SECONDS = 30
# The first time, it compiles the last release.
SLOW = True
prepare = build_released


def run() -> None:
    served = Repository()
    for client in CLIENTS:
        served.clear()
        served.publish(RELEASED_DEB.parent)
        server = Hetzner()
        with cloud_of(server), booted(image_with_clients(server), server) as machine:
            eventually(lambda: machine.run(f"curl -fsS {URL}/key.asc"))
            machine.run(client.install_as_in_the_manual())
            machine.await_settled(server)
            equal(machine.run(client.installed_version), "0.1.0-1")

            with check(f"{client.name}: the upgrade restarts the agent and drops no address"):
                served.publish(DIST)
                with machine.dropping_no_address():
                    machine.run(client.upgrade)
                    machine.await_settled(server)
                running = f"/proc/{machine.unit_property('MainPID')}/exe"
                contains(machine.run(f"{running} --version"), VERSION)
                equal(machine.run(client.installed_version), f"{VERSION}-1")

            with check(f"{client.name}: the new release withdraws an alias that the old one added"):
                server.networks[0].aliases.pop()
                machine.await_settled(server)

            with check(f"{client.name}: the first boot's units are enabled, and have not run"):
                for unit in ("metadata-agent-boot.service", "metadata-agent-boot-late.service"):
                    equal(machine.unit_property("UnitFileState", unit), "enabled")
                    equal(machine.unit_property("InvocationID", unit), "")
                equal(machine.unit_property("NRestarts", UNIT), "0")
