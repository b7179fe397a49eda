"""Runs one suite. The runner starts this as the first process of new namespaces."""

import importlib
import os
import socket
import sys

from harness import cgroups
from harness.checks import execute, report_failure


def main(name: str) -> None:
    # The suites take the metadata service's address, which must never be the real one.
    if os.getpid() != 1 or "default" in execute("ip", "route"):
        sys.exit("not in namespaces of our own; start the suites with tests/system/run")
    socket.sethostname("cloud")
    execute("mount", "-t", "tmpfs", "tmpfs", "/run")
    execute("umount", "--recursive", cgroups.MOUNT)
    execute("mount", "-t", "cgroup2", "none", cgroups.MOUNT)
    execute("ip", "link", "set", "lo", "up")
    try:
        importlib.import_module(f"suites.{name}").run()
    except Exception:
        report_failure("the suite runs to its end")


if __name__ == "__main__":
    main(sys.argv[1])
