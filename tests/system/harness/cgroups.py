"""A control group for each suite, below our own. A suite sees no other, so that what systemd or
podman do to the top of their hierarchy stays inside it."""

import contextlib
from pathlib import Path

MOUNT = Path("/sys/fs/cgroup")


def unified() -> Path:
    """The version 2 hierarchy, which a hybrid host keeps one level down."""
    return MOUNT if (MOUNT / "cgroup.procs").exists() else MOUNT / "unified"


def create(name: str) -> Path:
    lines = Path("/proc/self/cgroup").read_text().splitlines()
    own = next(line.removeprefix("0::") for line in lines if line.startswith("0::"))
    group = unified() / own.lstrip("/") / name
    group.mkdir()
    return group


def joining(group: Path) -> list[str]:
    """Put before a command, this starts it in the group."""
    return ["sh", "-ec", 'echo 0 >"$0/cgroup.procs"; exec "$@"', str(group)]


def remove(top: Path) -> None:
    for folder in [*sorted(top.rglob("*/"), reverse=True), top]:
        # A group whose last process is still being reaped stays behind, empty and harmless.
        with contextlib.suppress(OSError):
            folder.rmdir()
