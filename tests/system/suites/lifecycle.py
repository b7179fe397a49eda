"""Installing, upgrading and removing the deb and the rpm on a running system."""

from dataclasses import dataclass

from harness.checks import check, contains, equal
from harness.cloud import cloud_of
from harness.container import booted, networkd_image_for
from harness.image import Image
from harness.machine import UNIT, Machine
from harness.manual import example
from harness.paths import DEB, NEXT_DEB, NEXT_RPM, RPM
from harness.reach import await_sshd
from harness.roots import LEAN, TOOLS, Root
from harness.servers import Hetzner

ROOTS = [LEAN, TOOLS]
SECONDS = 20
NEEDS_NEXT_RELEASE = True
BOOT_UNITS = ("metadata-agent-boot.service", "metadata-agent-boot-late.service")
SETTINGS = "/etc/metadata-agent/config.toml"


@dataclass(frozen=True)
class Format:
    name: str
    root: Root
    install: str
    upgrade: str
    reinstall: str
    remove: str


def run() -> None:
    deb = Format(
        "deb",
        LEAN,
        install=example("install.md", "apt-get install ./"),
        upgrade=f"dpkg --install next/{NEXT_DEB.name}",
        reinstall=f"dpkg --install next/{NEXT_DEB.name}",
        remove="dpkg --remove metadata-agent",
    )
    rpm = Format(
        "rpm",
        TOOLS,
        install=example("install.md", "rpm --upgrade"),
        upgrade=f"rpm --upgrade next/{NEXT_RPM.name}",
        reinstall=f"rpm --upgrade --force next/{NEXT_RPM.name}",
        remove="rpm --erase metadata-agent",
    )
    for package in (deb, rpm):
        server = Hetzner()
        image = networkd_image_for(server, package.root)
        image.write("/etc/metadata-agent/config.d/boot.toml", "[boot]\nenabled = true\n")
        image.upload(DEB, RPM, NEXT_DEB, NEXT_RPM)
        image.run(f"mkdir next; mv {NEXT_DEB.name} {NEXT_RPM.name} next")
        with cloud_of(server), booted(image, server) as machine:
            check_life(package, machine, server)
            if package is deb:
                check_reinstall_and_purge(package, machine, server)
    check_off_the_cloud()


def check_life(package: Format, machine: Machine, server: Hetzner) -> None:
    with check(f"{package.name}: when the install returns, the server is configured"):
        machine.run(package.install)
        equal(machine.addresses(), server.addresses())
        equal(machine.run("hostname; metadata-agent get region"), "web-1\neu-central")
        equal(machine.unit_property("UnitFileState"), "enabled")
        machine.await_settled(server)

    with check(f"{package.name}: an upgrade restarts the unit, keeps settings, drops no address"):
        machine.run(f"echo '# edited' >>{SETTINGS}")
        before = machine.unit_property("InvocationID")
        with machine.dropping_no_address():
            machine.run(package.upgrade)
        assert machine.unit_property("InvocationID") != before
        equal(machine.unit_property("ActiveState"), "active")
        contains(machine.run(f"cat {SETTINGS}"), "# edited")

    with check(f"{package.name}: the first boot's units are enabled, and neither has been started"):
        for unit in BOOT_UNITS:
            equal(machine.unit_property("UnitFileState", unit), "enabled")
            equal(machine.unit_property("InactiveExitTimestampMonotonic", unit), "0")
        machine.run("test ! -e /var/lib/metadata-agent/first-boot.json")

    with check(f"{package.name}: the new process withdraws an alias that the old one added"):
        server.networks[0].aliases.pop()
        machine.await_settled(server)

    with check(f"{package.name}: an upgrade leaves a disabled unit disabled and stopped"):
        machine.run(f"systemctl disable --now {UNIT} {BOOT_UNITS[0]}; {package.reinstall}")
        equal(machine.unit_property("UnitFileState", BOOT_UNITS[0]), "disabled")
        equal(machine.unit_property("UnitFileState"), "disabled")
        equal(machine.unit_property("ActiveState"), "inactive")
    machine.run(f"systemctl enable --now {UNIT}")

    with check(f"{package.name}: removal stops the unit and leaves the network up"):
        with machine.dropping_no_address():
            machine.run(package.remove)
        machine.run("test ! -e /usr/bin/agent")
        equal(machine.unit_property("ActiveState"), "inactive")
        equal(machine.await_boot(), "running")
        await_sshd(server.networks[0].aliases[0])


def check_reinstall_and_purge(deb: Format, machine: Machine, server: Hetzner) -> None:
    with check("deb: installing again after a removal starts the unit"):
        machine.run(deb.reinstall)
        equal(machine.unit_property("ActiveState"), "active")

    with check("deb: a mistake in the settings fails the unit, not dpkg, and is not retried"):
        machine.run(f"echo 'intervall = 1' >>{SETTINGS}; {deb.reinstall}")
        equal(machine.unit_property("ActiveState"), "failed")
        equal(machine.unit_property("ExecMainStatus"), "2")
        machine.await_output(f"journalctl --unit={UNIT} | grep -om1 intervall", "intervall")

    with check("deb: a purge leaves no file and no failed unit, and the network up"):
        machine.run("rm /etc/metadata-agent/config.d/*; dpkg --purge metadata-agent")
        equal(machine.run("find /etc /usr /var/lib /run -name '*metadata-agent*'"), "")
        equal(machine.await_boot(), "running")
        equal(machine.addresses(), server.addresses())


def check_off_the_cloud() -> None:
    image = Image(LEAN)
    image.upload(DEB)
    with (
        check("on no known cloud, the deb installs and nothing fails"),
        booted(image, None) as machine,
    ):
        machine.run(f"dpkg --install {DEB.name}")
        assert_ended_well(machine)
    with check("on no known cloud, the next boot is not degraded"), booted(image, None) as machine:
        assert_ended_well(machine)


def assert_ended_well(machine: Machine) -> None:
    machine.await_output(f"systemctl is-active {UNIT}", "inactive")
    equal(machine.unit_property("ExecMainStatus"), "4")
    equal(machine.unit_property("NRestarts"), "0")
    machine.assert_clean_boot()
