"""The unit under three versions of systemd: ordering, reload, watchdog, sandbox, a dead service."""

import re

from harness.checks import check, contains, equal, lacks, note
from harness.cloud import cloud_of
from harness.container import booted, image_for, networkd_image_for
from harness.image import Image
from harness.machine import UNIT, Machine
from harness.manual import example
from harness.reach import await_sshd
from harness.roots import LEAN, NEW_SYSTEMD, OLD_SYSTEMD, Root
from harness.servers import DigitalOcean, Hetzner

ROOTS = [OLD_SYSTEMD, LEAN, NEW_SYSTEMD]
SECONDS = 60

HOOK = """#!/bin/sh
echo "$METADATA_HOSTNAME" >/var/lib/hook-ran
touch /usr/from-hook
setpriv --reuid=nobody true && touch /var/lib/hook-changed-user
systemd-run --wait --quiet touch /usr/from-outside
"""


def run() -> None:
    for root, version in zip(ROOTS, ("247", "252", "257"), strict=True):
        server = Hetzner()
        image = image_with_dependants(server, root)
        with cloud_of(server), booted(image, server) as machine:
            check_unit(f"systemd {version}", machine, server)

    check_boot_with_wrong_settings()

    server = Hetzner()
    image = networkd_image_for(server, LEAN)
    image.install_deb()
    image.run("systemctl add-wants multi-user.target network-online.target")
    with cloud_of(server) as cloud:
        cloud.answering.clear()
        with booted(image, server) as machine:
            check_dead_service(machine)
            with check("the server is configured once the service answers"):
                cloud.answering.set()
                machine.await_settled(server)
                equal(machine.unit_property("NRestarts"), "0")


def image_with_dependants(server: Hetzner, root: Root) -> Image:
    image = networkd_image_for(server, root)
    image.install_deb()
    image.write("/etc/metadata-agent/hooks.d/10-probe", HOOK, 0o755)
    # A socket fails at once if its address is missing. Its usual place is before all services.
    socket = example("install.md", "After=metadata-agent") + (
        f"DefaultDependencies=no\n[Socket]\nListenStream={server.networks[0].aliases[0]}:8080\n"
        "[Install]\nWantedBy=multi-user.target\n"
    )
    image.write("/etc/systemd/system/on-alias.socket", socket)
    image.write("/etc/systemd/system/on-alias.service", "[Service]\nExecStart=/bin/true\n")
    image.run("systemctl enable on-alias.socket")
    return image


def check_unit(system: str, machine: Machine, server: Hetzner) -> None:
    with check(f"{system}: at boot, a unit ordered after the agent binds an alias IP"):
        contains(machine.run("systemctl --version"), system)
        machine.assert_clean_boot()
        equal(machine.unit_property("SubState", "on-alias.socket"), "listening")
        equal(machine.run("hostname"), server.hostname)

    with check(f"{system}: every line of the units is understood, and the exposure is below 5.0"):
        units = "/lib/systemd/system/metadata-agent*"
        equal(machine.run(f"systemd-analyze verify --man=no {units} 2>&1"), "")
        rating = re.findall(r"service: (\d+\.\d)", machine.run(f"systemd-analyze security {UNIT}"))
        note(f"the exposure is {rating[-1]}")
        assert float(rating[-1]) < 5.0

    with check(f"{system}: with the first boot off, its units end well and leave nothing"):
        for unit in ("metadata-agent-boot.service", "metadata-agent-boot-late.service"):
            equal(machine.unit_property("SubState", unit), "exited")
        equal(machine.run("find /var/lib/metadata-agent /var/log -name '*-boot*'"), "")

    with check(f"{system}: a hook runs at boot, inside the sandbox, and can ask systemd for more"):
        machine.await_output("ls /usr/from-*", "/usr/from-outside")
        equal(machine.run("cat /var/lib/hook-ran"), server.hostname)
        machine.run("test ! -e /var/lib/hook-changed-user")

    with check(f"{system}: a service with the guide's ExecStartPre waits for a later alias"):
        aliases, server.networks[0].aliases = server.networks[0].aliases, []
        machine.await_output("agent get alias-ips", "")
        service = example("install.md", "ExecStartPre") + "Type=oneshot\nRemainAfterExit=yes\n"
        bind = f"ExecStart=/bin/sh -c 'ip address | grep -F {aliases[0]}'\n"
        machine.write("/etc/systemd/system/waits.service", service + bind)
        machine.run("systemctl daemon-reload; systemctl start --no-block waits")
        machine.await_output("systemctl show --value -p SubState waits", "start-pre")
        server.networks[0].aliases = aliases
        machine.await_output("systemctl is-active waits", "active")

    with check(f"{system}: a reload takes new settings without a restart"):
        process = machine.unit_property("MainPID")
        machine.run("hostname by-hand; echo by-hand >/etc/hostname")
        machine.configure('[hostname]\nmode = "always"\n')
        machine.await_output("hostname; cat /etc/hostname", f"{server.hostname}\n{server.hostname}")
        equal(machine.unit_property("MainPID"), process)

    with check(f"{system}: stopping keeps the addresses and the facts, and status names the unit"):
        machine.await_settled(server)
        machine.run(f"systemctl stop {UNIT}; test -s /run/metadata-agent/facts.json")
        equal(machine.unit_property("Result"), "success")
        equal(machine.addresses(), server.addresses())
        contains(machine.run("agent status", status=None), "systemctl")

    with check(f"{system}: the watchdog replaces a frozen agent"):
        machine.write(f"/run/systemd/system/{UNIT}.d/quick.conf", "[Service]\nWatchdogSec=3\n")
        machine.run(f"systemctl daemon-reload; systemctl start {UNIT}")
        started = machine.unit_property("WatchdogTimestampMonotonic")
        machine.await_output(
            f"test $(systemctl show --value -p WatchdogTimestampMonotonic {UNIT}) -gt {started}"
            " && echo fed",
            "fed",
        )
        machine.run(f"systemctl kill --signal=STOP {UNIT}")
        machine.await_output(
            f"journalctl -u {UNIT} | grep -om1 'Watchdog timeout'", "Watchdog timeout"
        )
        server.networks[0].aliases.append("10.1.0.60")
        machine.await_settled(server)


def check_boot_with_wrong_settings() -> None:
    server = DigitalOcean()
    image = image_for(server, LEAN)
    image.install_deb()
    with check("without DHCP, a boot with wrong settings still has its network"), cloud_of(server):
        with booted(image, server) as machine:
            machine.await_settled(server)
            machine.run("echo 'intervall = 1' >>/etc/metadata-agent/config.toml")
        with booted(image, server) as machine:
            machine.await_addresses(server)
            await_sshd(server.public_ipv4)
            machine.await_output(f"journalctl -u {UNIT} | grep -om1 intervall", "intervall")


def check_dead_service(machine: Machine) -> None:
    def seconds(unit: str, moment: str) -> float:
        return int(machine.unit_property(f"{moment}TimestampMonotonic", unit)) / 1e6

    with check("a dead metadata service delays the boot by at most 30 s, and sshd not at all"):
        machine.assert_clean_boot()
        started, ready = seconds(UNIT, "InactiveExit"), seconds(UNIT, "ActiveEnter")
        note(f"the delay was {ready - started:.1f} s")
        # systemd ends a unit that is not ready in time.
        equal(machine.unit_property("TimeoutStartUSec"), "30s")
        equal(machine.unit_property("NRestarts"), "0")
        assert ready <= seconds("network-online.target", "ActiveEnter")
        assert seconds("ssh.service", "ActiveEnter") < ready
        lacks(machine.addresses(), "10.1.0.50/32")
        await_sshd(Hetzner.public_ipv4)
