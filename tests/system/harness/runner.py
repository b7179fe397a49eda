"""Builds what the suites need, runs them side by side in namespaces, and counts the results."""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from types import ModuleType

from harness import cgroups
from harness.checks import FAILED, PASSED
from harness.paths import CACHE, CHECKOUT, DIST, NEXT_DIST, SAMPLES, TARGET

# Longest first, so that the workers finish together.
USUAL = [
    "beside_cloud_init",
    "without_cloud_init",
    "cloud_config",
    "unit",
    "render",
    "managers",
    "packages",
    "other_tools",
    "new_cloud_init",
    "lifecycle",
    "dhcp_profiles",
    "hostile_text",
    "tokens",
    "sshd",
    "resolved",
]
# Each of these compiles the whole program again.
SLOW = ["cargo_install", "arm64"]
# Two keep the cores busy with QEMU; the container suites mostly wait.
WORKERS = 3
SUITE_SECONDS = 2400


def suite(name: str) -> ModuleType:
    return importlib.import_module(f"suites.{name}")


def build_packages() -> None:
    for release, dist in (("1", DIST), ("2", NEXT_DIST)):
        settings = os.environ | {"RELEASE": release, "DIST": str(dist)}
        build = CHECKOUT / "packaging/build.sh"
        subprocess.run([build], env=settings, stdout=subprocess.DEVNULL, check=True)


def prepare(names: list[str], with_packages: bool) -> None:
    """All that needs the network, which the suites do not have."""
    roots = dict.fromkeys(root for name in names for root in suite(name).ROOTS)
    with ThreadPoolExecutor(WORKERS) as workers:
        jobs = [workers.submit(build_packages)] if with_packages else []
        for job in [*jobs, *(workers.submit(root.build) for root in roots)]:
            job.result()
    for name in names:
        if hasattr(suite(name), "prepare"):
            suite(name).prepare()


def run_suite(name: str) -> str:
    """The suite's report. Whatever it starts or mounts ends with its namespaces."""
    started = time.monotonic()
    scratch = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=CACHE))
    cgroup = cgroups.create(f"metadata-agent-tests-{scratch.name}")
    command = [
        *("setpriv", "--pdeathsig=KILL"),
        *("unshare", "--net", "--mount", "--uts", "--ipc", "--pid", "--mount-proc", "--kill-child"),
        *(sys.executable, "-B", "-m", "harness.worker", name),
    ]
    variables = {
        "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
        "LANG": "C.UTF-8",
        "HOME": "/root",
        "SAMPLES": str(SAMPLES),
        "CARGO_TARGET_DIR": str(TARGET),
        "SUITE_SCRATCH": str(scratch),
        "SUITE_CGROUP": cgroup,
    }
    ending = ""
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        try:
            subprocess.run(
                command,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                timeout=SUITE_SECONDS,
                check=True,
            )
        except subprocess.SubprocessError as error:
            ending = f"{FAILED} the suite ended early: {error}\n"
        finally:
            cgroups.remove(cgroup)
            shutil.rmtree(scratch)
        output.seek(0)
        report = output.read() + ending
    if count(report, PASSED) + count(report, FAILED) == 0:
        report += f"{FAILED} the suite checked nothing\n"
    return f"== {name} ({time.monotonic() - started:.0f} s)\n{report}"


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
            print(f"{name:20}{suite(name).__doc__}")
        return 0
    if unknown := set(arguments.suites) - {*USUAL, *SLOW}:
        parser.error(f"no suite is named {', '.join(unknown)}; see --list")
    if not arguments.suites:
        print(f"These run only when named: {', '.join(SLOW)}", flush=True)
    names = arguments.suites or USUAL

    os.umask(0o022)
    CACHE.mkdir(parents=True, exist_ok=True)
    try:
        prepare(names, with_packages=not arguments.no_build)
    except Exception:
        print(f"{FAILED} the packages and the Debian trees are built\n{traceback.format_exc()}")
        print("0 passed, 1 failed")
        return 1

    reports = ""
    with ThreadPoolExecutor(WORKERS) as workers:
        for finished in as_completed([workers.submit(run_suite, name) for name in names]):
            print(finished.result(), flush=True)
            reports += finished.result()
    print(f"{count(reports, PASSED)} passed, {count(reports, FAILED)} failed")
    return 1 if count(reports, FAILED) else 0


if __name__ == "__main__":
    sys.exit(main())
