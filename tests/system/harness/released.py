"""The released packages, built once from the history and kept, to upgrade from."""

import fcntl
import os
import subprocess
import tempfile

from harness.paths import CACHE, CHECKOUT

COMMIT = "3885083"
RELEASED_DEB = CACHE / f"release-{COMMIT}" / "metadata-agent_0.1.0-1_amd64.deb"


def build_released() -> None:
    dist = RELEASED_DEB.parent
    with dist.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if dist.exists():
            return
        with tempfile.TemporaryDirectory(dir=CACHE) as source:
            script = f"""
                git -C "$1" archive {COMMIT} | tar -x
                packaging/build.sh >/dev/null
                mv dist {dist}
            """
            settings = os.environ | {"CARGO_TARGET_DIR": "target", "DIST": "dist", "RELEASE": "1"}
            command = ["bash", "-eo", "pipefail", "-c", script, "bash", str(CHECKOUT)]
            subprocess.run(command, cwd=source, env=settings, check=True)
