"""A control group for each suite, below our own, so that containers' systemds do not meet."""

import contextlib
from pathlib import Path

MOUNT = Path("/sys/fs/cgroup")


def unified() -> Path:
    """The version 2 hierarchy, which a hybrid host keeps one level down."""
    return MOUNT if (MOUNT / "cgroup.procs").exists() else MOUNT / "unified"


def create(name: str) -> str:
    """The new group's path inside the hierarchy."""
    lines = Path("/proc/self/cgroup").read_text().splitlines()
    own = next(line.removeprefix("0::") for line in lines if line.startswith("0::"))
    group = f"{own}/{name}".lstrip("/")
    (unified() / group).mkdir()
    return group


def remove(group: str) -> None:
    top = unified() / group
    for folder in [*sorted(top.rglob("*/"), reverse=True), top]:
        # A group whose last process is still being reaped stays behind, empty and harmless.
        with contextlib.suppress(OSError):
            folder.rmdir()
