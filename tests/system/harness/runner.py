"""Builds what the suites need, runs them side by side in namespaces, and counts the results."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from harness import build, cgroups
from harness.checks import FAILED, PASSED
from harness.paths import CACHE, SAMPLES, TARGET
from harness.suite import Suite, suite_names

# Two keep the cores busy with QEMU; the container suites mostly wait.
WORKERS = 3
SUITE_SECONDS = 2400


def prepare(suites: list[Suite], arguments: argparse.Namespace) -> None:
    """All that needs the network, which the suites do not have."""
    roots = dict.fromkeys(root for suite in suites for root in suite.roots)
    with ThreadPoolExecutor(WORKERS) as workers:
        jobs = [workers.submit(root.build) for root in roots]
        build.install(" ".join(suite.packages for suite in suites))
        build.pretend_cloud()
        if not arguments.no_build:
            upgrades = any(suite.needs_next_release for suite in suites)
            build.packages(debug=arguments.debug, with_next_release=upgrades)
        for job in jobs:
            job.result()
    for suite in suites:
        suite.prepare()


def run_suite(name: str) -> str:
    """The suite's report. Whatever it starts or mounts ends with its namespaces."""
    started = time.monotonic()
    scratch = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=CACHE))
    cgroup = cgroups.create(f"metadata-agent-tests-{scratch.name}")
    command = [
        *("setpriv", "--pdeathsig=KILL"),
        *cgroups.joining(cgroup),
        *("unshare", "--net", "--mount", "--uts", "--ipc", "--cgroup"),
        *("--pid", "--mount-proc", "--kill-child"),
        *(sys.executable, "-B", "-m", "harness.worker", name),
    ]
    variables = {
        "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
        "LANG": "C.UTF-8",
        "HOME": "/root",
        "SAMPLES": str(SAMPLES),
        "CARGO_TARGET_DIR": str(TARGET),
        "SUITE_SCRATCH": str(scratch),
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
    parser.add_argument("--debug", action="store_true", help="package the debug build")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(suite_names()):
        parser.error(f"no suite is named {', '.join(unknown)}; see --list")
    suites = [Suite(name) for name in arguments.suites or suite_names()]
    if arguments.list:
        for suite in suites:
            print(f"{suite.name:20}{suite.summary}{' (slow)' if suite.is_slow else ''}")
        return 0
    if not arguments.suites:
        slow = ", ".join(suite.name for suite in suites if suite.is_slow)
        print(f"These run only when named: {slow}", flush=True)
        suites = [suite for suite in suites if not suite.is_slow]
    # Longest first, so that the workers finish together.
    suites.sort(key=lambda suite: -suite.seconds)

    os.umask(0o022)
    CACHE.mkdir(parents=True, exist_ok=True)
    try:
        prepare(suites, arguments)
    except Exception:
        print(f"{FAILED} the packages and the Debian trees are built\n{traceback.format_exc()}")
        print("0 passed, 1 failed")
        return 1

    reports = ""
    with ThreadPoolExecutor(WORKERS) as workers:
        for finished in as_completed([workers.submit(run_suite, suite.name) for suite in suites]):
            print(finished.result(), flush=True)
            reports += finished.result()
    print(f"{count(reports, PASSED)} passed, {count(reports, FAILED)} failed")
    return 1 if count(reports, FAILED) else 0


if __name__ == "__main__":
    sys.exit(main())
