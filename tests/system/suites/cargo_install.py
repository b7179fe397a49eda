"""The binary from `cargo install --git` does the main job, away from the checkout."""

import os
import subprocess

from harness.checks import check, equal
from harness.cloud import cloud_of
from harness.container import booted, networkd_image_for
from harness.machine import UNIT
from harness.manual import example
from harness.paths import CACHE, CHECKOUT
from harness.roots import LEAN
from harness.servers import Hetzner

ROOTS = [LEAN]
SECONDS = 200
# It compiles the whole program again.
SLOW = True
INSTALLED = CACHE / "cargo-install"


def prepare() -> None:
    """Installs the last commit. This needs the network, which the suite itself does not have."""
    (INSTALLED / "bin/agent").unlink(missing_ok=True)
    settings = os.environ | {"CARGO_INSTALL_ROOT": str(INSTALLED), "CARGO_TERM_QUIET": "true"}
    command = ["sh", "-ec", example("install.md", "cargo install")]
    subprocess.run(command, cwd=CHECKOUT, env=settings, check=True)


def run() -> None:
    server = Hetzner()
    image = networkd_image_for(server, LEAN)
    image.upload(INSTALLED / "bin/agent", CHECKOUT / "systemd" / UNIT)
    image.run(f"mv agent /usr/bin; mv {UNIT} /etc/systemd/system")
    with cloud_of(server), booted(image, server) as machine:
        with check("it applies, and answers a question"):
            machine.run("agent apply")
            equal(machine.addresses(), server.addresses())
            equal(machine.run("hostname; agent get region"), "web-1\neu-central")

        with check("it follows the metadata under a unit copied by hand"):
            machine.run(f"systemctl enable --now {UNIT}")
            server.networks[0].aliases = ["10.1.0.60"]
            machine.await_settled(server)
