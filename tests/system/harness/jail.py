"""A root of its own for the disk steps, in which they see no device but the test's loop devices."""

import shutil
from pathlib import Path

from harness.checks import execute
from harness.disks import Loop, tools
from harness.paths import BINARY

SETTINGS = 'provider = "{provider}"\n[boot]\nenabled = true\nvolumes = {volumes}\n'


class Jail:
    def __init__(self, root: Path, *loops: Loop) -> None:
        """`root` is a mount point. Its programs are borrowed, so it can be small."""
        self.root = root
        if not (tools().tree / "usr/bin/agent").exists():
            shutil.copy(BINARY, tools().tree / "usr/bin/agent")
        for name in ("bin", "sbin", "lib", "lib64"):
            if not (root / name).is_symlink():
                (root / name).symlink_to(f"usr/{name}")
        execute("mount", "--mkdir", "--bind", "-oro", tools().tree / "usr", root / "usr")
        for kind, folder in (("proc",) * 2, ("sysfs", "sys"), ("tmpfs", "dev"), ("tmpfs", "run")):
            execute("mount", "--mkdir", "-t", kind, kind, root / folder)
        execute("cp", "-a", "/dev/null", root / "dev")
        for loop in loops:
            self.show(loop)
        self.configure()

    def show(self, loop: Loop, link: str | None = None) -> None:
        """With `link`, as udev would name the disk."""
        execute("cp", "-a", "--remove-destination", *loop.nodes(), self.root / "dev")
        if link:
            self.run(f"mkdir -p /dev/disk/by-id; ln -sf {loop.device} /dev/disk/by-id/{link}")

    def configure(self, provider: str = "hetzner", *, volumes: bool = False) -> None:
        settings = SETTINGS.format(provider=provider, volumes=str(volumes).lower())
        self.write("/etc/metadata-agent/config.toml", settings)

    def write(self, path: str, text: str) -> None:
        file = self.root / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)

    def run(self, script: str, status: int | None = 0) -> str:
        """Both of its outputs."""
        return execute("chroot", self.root, "sh", "-ec", f"exec 2>&1; {script}", status=status)
