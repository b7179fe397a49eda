"""A second build of the last commit, in another folder with other caches, gives the same bytes."""

import os
import shutil
import subprocess

from harness.checks import check, contains, equal, note
from harness.paths import BINARY, CACHE, CHECKOUT, DEB, IMAGE, RPM
from harness.roots import Root

ROOTS: list[Root] = []
SECONDS = 1
# It compiles the whole program again.
SLOW = True
ELSEWHERE = CACHE / "second-build"


def prepare() -> None:
    """It needs the network."""
    shutil.rmtree(ELSEWHERE, ignore_errors=True)
    script = """
        if ! git -C "$1" diff --quiet HEAD; then
            echo "commit your changes first; the second build is of the last commit" >&2
            exit 1
        fi
        umask 077
        git clone --quiet "$1" "$2/source"
        "$2/source/packaging/build.sh" >/dev/null
        rm -rf "$2/source"
    """
    settings = os.environ | {
        "CARGO_TARGET_DIR": "target",
        "BUILD_CACHE": str(ELSEWHERE / "tools"),
        "DIST": str(ELSEWHERE / "dist"),
        "TZ": "Asia/Tokyo",
    }
    command = ["bash", "-ec", script, "bash", str(CHECKOUT), str(ELSEWHERE)]
    subprocess.run(command, env=settings, check=True)


def run() -> None:
    second = (ELSEWHERE / "dist/SHA256SUMS").read_text()
    first = (BINARY.parent / "SHA256SUMS").read_text()
    with check("every file is the same"):
        for file in (BINARY, DEB, RPM, IMAGE):
            contains(second, file.name)
        equal(set(second.splitlines()) - set(first.splitlines()), set())
        note(f"{len(second.splitlines())} files")
