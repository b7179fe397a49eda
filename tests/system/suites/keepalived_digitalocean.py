"""examples/keepalived on two of DigitalOcean's servers."""

from harness import keepalived
from harness.roots import Root

ROOTS: list[Root] = []
PACKAGES = keepalived.PACKAGES
SECONDS = 35


def run() -> None:
    keepalived.run(keepalived.DigitalOcean())
