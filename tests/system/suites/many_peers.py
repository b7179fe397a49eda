"""What `agent peers` costs as the project grows. It prints the manual's figures."""

import os
import statistics
import subprocess
from pathlib import Path

from harness.apis import start_apis
from harness.checks import check, equal, note
from harness.roots import Root

ROOTS: list[Root] = []
PACKAGES = "time"
SECONDS = 60
SLOW = True
# The tag or label that each size of list has.
SIZES = {"none": 0, "quarter": 1250, "all": 5000}


def measure(provider: str, port: int, selector: str) -> tuple[float, float]:
    """The agent's own CPU seconds, and its peak resident megabytes."""
    source = (f"--provider={provider}", f"--endpoint=http://127.0.0.1:{port}")
    # A child starts with its parent's peak, so a small program must be the parent.
    command = ("/usr/bin/time", "--format=%M", "--output=peak", "agent", "peers", selector, *source)
    with Path("listed").open("w") as output:
        child = subprocess.Popen(command, stdout=output)
        _, status, usage = os.wait4(child.pid, 0)
    equal((status, len(set(Path("listed").read_text().split()))), (0, SIZES[selector]))
    return usage.ru_utime + usage.ru_stime, int(Path("peak").read_text()) / 1000


def run() -> None:
    start_apis(more_servers=5000)
    for provider, port in (("hetzner", 8012), ("digitalocean", 8022), ("upcloud", 8032)):
        with check(f"{provider}: four times the peers cost at most six times the CPU and memory"):
            found = {}
            for selector, size in SIZES.items():
                runs = [measure(provider, port, selector) for _ in range(3)]
                cpu, memory = (statistics.median(column) for column in zip(*runs, strict=True))
                found[selector] = (cpu, memory)
                note(f"{provider}, {size} peers: {cpu * 1000:.0f} ms of CPU, {memory:.1f} MB")
            for none, quarter, whole in zip(*found.values(), strict=True):
                assert whole - none <= 6 * (quarter - none)
