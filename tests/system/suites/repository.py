"""The signed repositories, with real apt and dnf: install, upgrade, and what they refuse."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import repository
from harness.checks import check, contains, equal, eventually, lacks
from harness.cloud import cloud_of
from harness.container import booted
from harness.machine import Machine
from harness.paths import DEB, DIST, NEXT_DEB, NEXT_DIST, NEXT_RPM, RPM, VERSION, scratch
from harness.repository import CLIENTS, DNF, URL, Client, Repository, image_with_clients
from harness.servers import Hetzner

ROOTS = [DNF]
PACKAGES = repository.PACKAGES
SECONDS = 40
NEEDS_NEXT_RELEASE = True


def run() -> None:
    served = Repository()
    other_key = repository.throwaway_key()
    for client in CLIENTS:
        served.clear()
        served.publish(DIST)
        server = Hetzner()
        with cloud_of(server), booted(image_with_clients(server), server) as machine:
            eventually(lambda: machine.run(f"curl -fsS {URL}/key.asc"))
            with check(f"{client.name}: the manual's lines install a working agent"):
                machine.run(client.install_as_in_the_manual())
                machine.await_settled(server)
            check_updates(client, machine, served, other_key)
    check_mistakes(served)


def check_updates(client: Client, machine: Machine, served: Repository, other_key: str) -> None:
    def refusal() -> str:
        said = machine.run(f"exec 2>&1; {client.upgrade}", status=100 if is_apt else 1)
        equal(machine.run(client.installed_version), f"{VERSION}-1")
        return said

    is_apt = client.name == "apt"
    with check(f"{client.name}: a repository signed with another key is refused"):
        trusted = (served.folder / "key.asc").read_bytes()
        served.publish(NEXT_DIST, SIGNING_KEY=other_key)
        # With --assumeyes, dnf would take a new key from the address that it was given.
        with replaced(served.folder / "key.asc", trusted):
            contains(refusal(), "NO_PUBKEY" if is_apt else "GPG signature verification error")

    served.publish(NEXT_DIST)
    package = served.folder / (f"apt/pool/{NEXT_DEB.name}" if is_apt else f"rpm/{NEXT_RPM.name}")
    with check(f"{client.name}: a changed package is refused"):
        changed = bytearray(package.read_bytes())
        changed[-1000] ^= 1
        with replaced(package, bytes(changed)):
            contains(refusal(), "Hash Sum mismatch" if is_apt else "checksum doesn't match")

    with check(f"{client.name}: the next release arrives as an upgrade, and drops no address"):
        with machine.dropping_no_address():
            machine.run(client.upgrade)
        equal(machine.run(client.installed_version), f"{VERSION}-2")

    with check(f"{client.name}: the earlier release is still on offer"):
        listing = "apt-cache madison" if is_apt else "dnf list --showduplicates --available"
        contains(machine.run(f"{listing} metadata-agent"), f"{VERSION}-1")


@contextmanager
def replaced(file: Path, content: bytes) -> Iterator[None]:
    original = file.read_bytes()
    file.write_bytes(content)
    try:
        yield
    finally:
        file.write_bytes(original)


def check_mistakes(served: Repository) -> None:
    def files() -> dict[Path, bytes]:
        return {file: file.read_bytes() for file in served.folder.rglob("*") if file.is_file()}

    def dist_with(name: str, package: Path, under: Path) -> Path:
        folder = scratch() / name
        folder.mkdir()
        shutil.copy(package, folder / under.name)
        return folder

    before = files()
    with check("no secret is published"):
        for content in before.values():
            lacks(content.decode(errors="replace"), "PRIVATE KEY BLOCK")

    public_key = (served.folder / "key.asc").read_text()
    for mistake, dist, settings, message in (
        ("no key", DIST, {"SIGNING_KEY": ""}, "SIGNING_KEY is not set"),
        ("a key's id", DIST, {"SIGNING_KEY": "0123ABCD"}, "no OpenPGP key"),
        ("a public key", DIST, {"SIGNING_KEY": public_key}, "one secret key"),
        ("a wrong passphrase", DIST, {"SIGNING_PASSPHRASE": "x"}, "SIGNING_PASSPHRASE"),
        ("no packages", scratch() / "nothing", {}, "holds no package"),
        ("a damaged deb", dist_with("damaged", RPM, DEB), {}, "is damaged"),
        ("another deb under a published name", dist_with("deb", NEXT_DEB, DEB), {}, "RELEASE"),
        ("another rpm under a published name", dist_with("rpm", NEXT_RPM, RPM), {}, "RELEASE"),
    ):
        with check(f"{mistake}: the script says so, and changes nothing"):
            contains(served.publish(dist, 1, **settings), message)
            assert files() == before
