"""Builds what the suites try."""

import json
import os
import subprocess
from pathlib import Path

from harness.paths import CHECKOUT, DIST, NEXT_DIST, TARGET


def debug_binary(name: str) -> Path:
    """Built with the features of `cargo test`, so that the two share what they compile."""
    command = [
        "cargo",
        "build",
        "--locked",
        "--workspace",
        "--message-format=json-render-diagnostics",
    ]
    command += ["--example=manual", f"--bin={name}"]
    output = subprocess.run(command, cwd=CHECKOUT, stdout=subprocess.PIPE, check=True).stdout
    built = [json.loads(line).get("executable") for line in output.splitlines()]
    return next(Path(file) for file in built if file and Path(file).name == name)


def packages(*, debug: bool, with_next_release: bool) -> None:
    settings = dict(os.environ)
    if debug:
        stripped = TARGET / "debug-agent"
        subprocess.run(["strip", "-o", stripped, debug_binary("agent")], check=True)
        settings["AGENT"] = str(stripped)
    releases = {"1": DIST} | ({"2": NEXT_DIST} if with_next_release else {})
    for release, dist in releases.items():
        settings |= {"RELEASE": release, "DIST": str(dist)}
        build = CHECKOUT / "packaging/build.sh"
        subprocess.run([build], env=settings, stdout=subprocess.DEVNULL, check=True)
