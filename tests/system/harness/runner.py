"""Builds what the suites need, runs them two at a time in namespaces, and counts the results."""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from harness import cgroups
from harness.checks import FAILED, PASSED
from harness.paths import CACHE, CHECKOUT, DIST, NEXT_DIST

# Longest first, so that both workers finish together.
USUAL = [
    "beside_cloud_init",
    "without_cloud_init",
    "unit",
    "managers",
    "packages",
    "lifecycle",
    "other_tools",
    "render",
    "dhcp_profiles",
    "sshd",
    "resolved",
]
# Each of these compiles the whole program again.
SLOW = ["cargo_install", "arm64"]
SUITE_SECONDS = 1800


def build_packages() -> None:
    for release, dist in (("1", DIST), ("2", NEXT_DIST)):
        settings = os.environ | {"RELEASE": release, "DIST": str(dist)}
        build = CHECKOUT / "packaging/build.sh"
        subprocess.run([build], env=settings, stdout=subprocess.DEVNULL, check=True)


def run_suite(name: str) -> str:
    """The suite's report. Whatever it starts or mounts ends with its namespaces."""
    started = time.monotonic()
    suite = importlib.import_module(f"suites.{name}")
    # Inside the namespaces there is no way out to a package mirror.
    for root in suite.ROOTS:
        root.build()
    if hasattr(suite, "prepare"):
        suite.prepare()

    scratch = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=CACHE))
    cgroup = cgroups.create(f"metadata-agent-tests-{scratch.name}")
    command = [
        *("timeout", "--foreground", "--signal=KILL", str(SUITE_SECONDS)),
        *("unshare", "--net", "--mount", "--uts", "--ipc", "--pid", "--mount-proc", "--kill-child"),
        *(sys.executable, "-B", "-m", "harness.worker", name),
    ]
    variables = {
        "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
        "LANG": "C.UTF-8",
        "HOME": "/root",
        "SUITE_SCRATCH": str(scratch),
        "SUITE_CGROUP": cgroup,
    }
    try:
        done = subprocess.run(
            command,
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            umask=0o022,
            check=False,
        )
    finally:
        cgroups.remove(cgroup)
        shutil.rmtree(scratch)

    report = f"== {name} ({time.monotonic() - started:.0f} s)\n{done.stdout}"
    if done.returncode != 0 or count(report, PASSED) + count(report, FAILED) == 0:
        report += f"{FAILED} the suite ended early, with status {done.returncode}\n"
    return report


def count(report: str, verdict: str) -> int:
    return sum(line.startswith(verdict) for line in report.splitlines())


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/system/run")
    parser.add_argument("suites", nargs="*", metavar="SUITE")
    parser.add_argument("--list", action="store_true", help="name the suites")
    parser.add_argument("--no-build", action="store_true", help="use the packages as they are")
    arguments = parser.parse_args()
    if arguments.list:
        for name in USUAL + SLOW:
            print(f"{name:20}{importlib.import_module(f'suites.{name}').__doc__}")
        return 0
    if unknown := set(arguments.suites) - {*USUAL, *SLOW}:
        parser.error(f"no suite is named {', '.join(unknown)}; see --list")
    if not arguments.suites:
        print(f"These run only when named: {', '.join(SLOW)}", flush=True)

    os.umask(0o022)
    CACHE.mkdir(parents=True, exist_ok=True)
    if not arguments.no_build:
        build_packages()
    reports = ""
    with ThreadPoolExecutor(max_workers=2) as workers:
        running = [workers.submit(run_suite, name) for name in arguments.suites or USUAL]
        for finished in as_completed(running):
            print(finished.result(), flush=True)
            reports += finished.result()
    print(f"{count(reports, PASSED)} passed, {count(reports, FAILED)} failed")
    return 1 if count(reports, FAILED) else 0


if __name__ == "__main__":
    sys.exit(main())
