"""Builds what the suites try."""

import json
import os
import subprocess
from pathlib import Path

from harness.paths import CHECKOUT, DIST, NEXT_DIST, PRETEND_CLOUD


def _debug_binary(name: str, *other_targets: str) -> Path:
    """Built with the whole workspace's features, so that it shares its crates with the tests."""
    command = ["cargo", "build", "--locked", "--workspace", f"--bin={name}", *other_targets]
    command.append("--message-format=json-render-diagnostics")
    output = subprocess.run(command, cwd=CHECKOUT, stdout=subprocess.PIPE, check=True).stdout
    built = [json.loads(line).get("executable") for line in output.splitlines()]
    binary = next(file for file in built if file and Path(file).name == name)
    stripped = PRETEND_CLOUD.with_name(name)
    subprocess.run(["install", "-D", "--strip", binary, stripped], check=True)
    return stripped


def pretend_cloud() -> None:
    _debug_binary(PRETEND_CLOUD.name)


def install(debian_packages: str) -> None:
    script = f"source packaging/lib/apt.sh; install_packages {debian_packages}"
    subprocess.run(["bash", "-ec", script], cwd=CHECKOUT, check=True)


def packages(*, debug: bool, with_next_release: bool) -> None:
    settings = dict(os.environ)
    if debug:
        # Packaging builds that example next, and then finds the library ready.
        settings["AGENT"] = str(_debug_binary("agent", "--example=manual"))
    releases = {"1": DIST} | ({"2": NEXT_DIST} if with_next_release else {})
    for release, dist in releases.items():
        settings |= {"RELEASE": release, "DIST": str(dist)}
        build = CHECKOUT / "packaging/build.sh"
        subprocess.run([build], env=settings, stdout=subprocess.DEVNULL, check=True)
