"""Programs from conda-forge, which Debian 12 lacks."""

import subprocess
from pathlib import Path

from harness.paths import CACHE


def programs(*packages: str) -> Path:
    """Their bin folder. The first call installs them, and so needs the network."""
    prefix = CACHE / "conda" / "+".join(packages).replace("=", "-")
    if not (prefix / "complete").exists():
        create = ["micromamba", "create", "--quiet", "--yes", f"--prefix={prefix}"]
        channel = ["--override-channels", "--channel=conda-forge"]
        subprocess.run([*create, *channel, *packages], check=True)
        (prefix / "complete").touch()
    return prefix / "bin"
