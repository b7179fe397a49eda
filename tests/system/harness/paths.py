"""Where the checkout, the packages and the cache are."""

import os
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[3]
SAMPLES = Path(os.environ.get("SAMPLES", CHECKOUT.parent / "shared" / "samples"))
TARGET = CHECKOUT / os.environ.get("CARGO_TARGET_DIR", "target")
CACHE = Path("/var/cache/metadata-agent-tests")
DIST = CHECKOUT / "dist"
# A later release of the same code, to upgrade to.
NEXT_DIST = TARGET / "next-release"
PRETEND_CLOUD = TARGET / "system-tests/pretend-cloud"

VERSION: str = tomllib.loads((CHECKOUT / "Cargo.toml").read_text())["package"]["version"]
BINARY = DIST / f"agent-{VERSION}-x86_64-linux"
DEB = DIST / f"metadata-agent_{VERSION}-1_amd64.deb"
RPM = DIST / f"metadata-agent-{VERSION}-1.x86_64.rpm"
IMAGE = DIST / f"metadata-agent-{VERSION}-image.tar"
DAEMONSET = DIST / f"metadata-agent-{VERSION}-daemonset.yaml"
NEXT_DEB = NEXT_DIST / f"metadata-agent_{VERSION}-2_amd64.deb"
NEXT_RPM = NEXT_DIST / f"metadata-agent-{VERSION}-2.x86_64.rpm"


def scratch() -> Path:
    """The running suite's own folder, which the runner makes and removes."""
    return Path(os.environ["SUITE_SCRATCH"])
