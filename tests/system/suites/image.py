"""`image prepare`, the identity of the servers made from it, and the first boot's units."""

import json
import os
import pty
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from harness.bootable import QUICK_KEYS
from harness.checks import check, contains, diagnosed_by, equal, eventually, execute, lacks
from harness.cloud import cloud_of
from harness.container import Container, booted, image_for, networkd_image_for
from harness.image import Image
from harness.machine import Machine
from harness.reach import await_sshd
from harness.roots import LEAN, NEW_CLOUD_INIT, NEW_SYSTEMD, OLD_SYSTEMD, Root
from harness.servers import Hetzner
from harness.ssh import Key

ROOTS = [LEAN, OLD_SYSTEMD, NEW_SYSTEMD, NEW_CLOUD_INIT]
SECONDS = 60
PREPARE = "agent image prepare"
STAND_IN = "/usr/local/bin/cloud-init"
STATE = "find /etc /usr/local /var/lib /var/log /root -printf '%p %T@ %l\\n' | sort"
HOST_KEYS = "cat /etc/ssh/ssh_host_*_key.pub"
EARLY = "metadata-agent-boot.service"


def run() -> None:
    check_asking()
    check_refusals()
    check_from_a_running_server()
    for root, version in ((OLD_SYSTEMD, 247), (NEW_SYSTEMD, 257)):
        check_socket(root, version)
    check_outage()
    check_given_keys()


def installed(root: Root = LEAN) -> Image:
    image = image_for(Hetzner(), root)
    image.install_deb()
    return image


def prepared(root: Root = LEAN) -> Image:
    image = installed(root)
    image.run(f"{PREPARE} --yes")
    return image


@contextmanager
def switched_on(image: Image, server: Hetzner) -> Iterator[Container]:
    """Without waiting for the boot to end."""
    container = Container(image, server.links())
    try:
        with diagnosed_by(container.diagnose):
            yield container
    finally:
        container.switch_off()


def answer(image: Image, text: str) -> int:
    keyboard, terminal = pty.openpty()
    os.write(keyboard, text.encode())
    command = image.command(*PREPARE.split())
    return subprocess.run(command, stdin=terminal, capture_output=True, check=False).returncode


def offered_key(address: str) -> str:
    return execute("ssh-keyscan", "-T60", "-t", "ed25519", address).split()[-1]


def check_asking() -> None:
    image = installed()
    before = image.run(STATE)
    with check("a dry run, a run without a terminal and a no all change nothing"):
        planned = image.run(f"{PREPARE} --dry-run")
        contains(planned, "remove /etc/ssh/ssh_host_ed25519_key")
        contains(image.run(f"{PREPARE} 2>&1", status=2), "add --yes")
        equal([answer(image, text) for text in ("n\n", "\n")], [1, 1])
        equal(image.run(STATE), before)
    with check("a yes prepares the image, and a second run does no harm"):
        equal(answer(image, "y\n"), 0)
        image.run(f"test ! -e /etc/ssh/ssh_host_ed25519_key; {PREPARE} --yes")
        equal(image.run("cat /etc/machine-id"), "")
        contains(image.run(f"{PREPARE} --dry-run 2>&1"), "resize2fs")


def check_refusals() -> None:
    for cause, change, status, words in [
        (
            "a unit is missing",
            f"rm /lib/systemd/system/{EARLY} /etc/systemd/system/*/{EARLY}",
            1,
            EARLY,
        ),
        ("a unit is masked", f"systemctl mask {EARLY}", 1, "not ready"),
        (
            "a later file says no",
            "echo boot.enabled=false >/etc/metadata-agent/config.d/99.toml",
            2,
            "line out",
        ),
    ]:
        with check(f"where {cause}, it stops and the host keys stay"):
            image = installed()
            contains(image.run(f"{change}; {PREPARE} --yes 2>&1", status=status), words)
            image.run("test -s /etc/ssh/ssh_host_ed25519_key")

    with check("where cloud-init is installed, it is named and gets no stand-in"):
        image = installed(NEW_CLOUD_INIT)
        contains(image.run(f"{PREPARE} --yes 2>&1"), "cloud-init is enabled")
        equal(image.run("command -v cloud-init"), "/usr/bin/cloud-init")
        image.run("test ! -L /var/lib/cloud/instance")


def check_from_a_running_server() -> None:
    builder_key, key = Key("builder"), Key("operator")
    builder = Hetzner(instance_id="1", hostname="builder", keys=[builder_key.public])
    image = networkd_image_for(builder, LEAN)
    image.install_deb()
    with cloud_of(builder), booted(image, builder) as machine:
        machine.await_settled(builder)
        identities = [identity(machine)]
        machine.run(f"{PREPARE} --yes")

    waits = "runcmd:\n  - echo from-runcmd; until test -e /run/go; do sleep 0.1; done\n"
    server = Hetzner(keys=[key.public], user_data=QUICK_KEYS + waits)
    with cloud_of(server), switched_on(image, server) as machine:
        with check("while the commands run, the stand-ins say so"):
            machine.await_output(
                "grep -x from-runcmd /var/log/cloud-init-output.log", "from-runcmd"
            )
            equal(machine.run(f"{STAND_IN} status"), "status: running")
            machine.run("test ! -e /var/lib/cloud/instance/boot-finished")
        with check("the stand-ins tell when the first boot has ended"):
            equal(machine.run(f"touch /run/go; {STAND_IN} status --wait"), "status: done")
            machine.run("test -s /var/lib/cloud/instance/boot-finished")
            machine.run(f"{STAND_IN} clean", status=64)
        with check("a server made from a running one keeps nothing of it"):
            machine.assert_clean_boot()
            machine.assert_named(server.hostname)
            lacks(machine.run("cat /etc/hosts /var/lib/metadata-agent/*.json"), builder.hostname)
            execute(*key.ssh(server.public_ipv4), "true")
            builder_key.assert_refused(server.public_ipv4)
            identities.append(identity(machine))
            equal(identities[0] & identities[1], set())

    with check("a reboot keeps the identity"), cloud_of(server), booted(image, server) as machine:
        equal(identity(machine), identities[1])

    clone = Hetzner(instance_id="4712", user_data=f"{QUICK_KEYS}runcmd: [exit 3]\n")
    with cloud_of(clone), booted(image, clone) as machine:
        with check("a clone has another, says when it takes effect, and has a journal to read"):
            equal(identity(machine) & identities[1], set())
            contains(machine.run("cat /var/log/cloud-init-output.log"), "at the next reboot")
            machine.await_output(
                "echo probe | systemd-cat; journalctl -b | grep -om1 probe", "probe"
            )
        with check("a failed command fails `cloud-init status --wait`, and the boot still ends"):
            equal(machine.run(f"{STAND_IN} status --wait", status=1), "status: error")
            machine.run("test -s /var/lib/cloud/instance/boot-finished")


def identity(machine: Machine) -> set[str]:
    return set(machine.run(f"cat /etc/machine-id; {HOST_KEYS}").splitlines())


def check_socket(root: Root, version: int) -> None:
    """With systemd 247 the socket starts an sshd for each connection, and with 257 one for all."""
    server, image = Hetzner(user_data=QUICK_KEYS), prepared(root)
    image.run("systemctl disable ssh.service; systemctl enable ssh.socket")
    with (
        check(f"systemd {version}: whoever calls sshd's socket early waits for the new host key"),
        cloud_of(server) as cloud,
    ):
        cloud.answering.clear()
        with switched_on(image, server) as machine:
            eventually(lambda: contains(machine.addresses(), f"{server.public_ipv4}/32"))
            machine.await_output("systemctl is-active ssh.socket", "active")
            offered = ThreadPoolExecutor().submit(offered_key, server.public_ipv4)
            eventually(lambda: machine.run("systemctl list-jobs | grep 'ssh[.@].*waiting'"))
            cloud.answering.set()
            equal(["ssh-ed25519", offered.result()], machine.run(HOST_KEYS).split())
            machine.assert_clean_boot()


def check_outage() -> None:
    server, image = Hetzner(user_data=QUICK_KEYS), prepared()
    image.write(
        f"/etc/systemd/system/{EARLY}.d/quick.conf",
        "[Service]\nEnvironment=METADATA_AGENT_TIMEOUT=1s\n",
    )
    with cloud_of(server) as cloud:
        cloud.answering.clear()
        with switched_on(image, server) as machine:
            with check("in an outage, an image gets host keys all the same"):
                await_sshd(server.public_ipv4)
                offered = offered_key(server.public_ipv4)
            with check("they stay when the metadata comes back and the first boot is done"):
                cloud.answering.set()
                machine.run("agent boot --wait")
                machine.assert_clean_boot()
                equal(machine.run(HOST_KEYS).split(), ["ssh-ed25519", offered])


def check_given_keys() -> None:
    host_key, authority = Key("host"), Key("authority")
    execute("ssh-keygen", "-q", "-s", authority.file, "-h", "-I", "web", f"{host_key.file}.pub")
    certificate = execute("cat", f"{host_key.file}-cert.pub")
    keys = {"ed25519_private": host_key.file.read_text(), "ed25519_certificate": certificate}
    server = Hetzner(user_data=f"#cloud-config\nssh_keys: {json.dumps(keys)}\n")
    with (
        check("sshd offers the key and the certificate of ssh_keys, and no other"),
        cloud_of(server),
        booted(prepared(), server) as machine,
    ):
        machine.assert_clean_boot()
        equal(machine.run(HOST_KEYS), host_key.public)
        equal(offered_key(server.public_ipv4), host_key.public.split()[1])
        contains(execute("ssh-keyscan", "-c", server.public_ipv4), certificate.split()[1])

    lines = host_key.file.read_text().splitlines(keepends=True)
    keys = {"ed25519_private": "".join(lines[:2] + lines[-1:])}
    server = Hetzner(user_data=f"{QUICK_KEYS}ssh_keys: {json.dumps(keys)}\n")
    with (
        check("a given key that is cut short is named, and a new one takes its place"),
        cloud_of(server),
        booted(prepared(), server) as machine,
    ):
        contains(machine.run("agent status", status=None), "ssh_keys")
        await_sshd(server.public_ipv4)
