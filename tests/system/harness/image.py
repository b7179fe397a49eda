"""A root that is being prepared and has not been booted."""

import shutil
import tempfile
from pathlib import Path

from harness.checks import execute
from harness.paths import DEB, scratch
from harness.roots import Root


class Image:
    def __init__(self, root: Root) -> None:
        """A writable view of `root` that lasts as long as the suite."""
        folder = Path(tempfile.mkdtemp(prefix=root.name, dir=scratch()))
        upper, work, self.tree = (folder / part for part in ("upper", "work", "root"))
        for part in (upper, work, self.tree):
            part.mkdir()
        layers = f"lowerdir={root.build()},upperdir={upper},workdir={work},volatile"
        execute("mount", "-t", "overlay", "-o", layers, "overlay", self.tree)

    def command(self, *command: str) -> list[str]:
        """Runs `command` in the tree's /root, with the suite's folder at its usual path."""
        mounts = f"""
            mount --rbind /dev {self.tree}/dev
            mount -t proc proc {self.tree}/proc
            mount --mkdir --bind {scratch()} {self.tree}{scratch()}
            exec chroot {self.tree} env -C /root "$@"
        """
        return ["unshare", "--mount", "--uts", "sh", "-ec", mounts, "sh", *command]

    def run(self, script: str, status: int | None = 0) -> str:
        return execute(*self.command("sh", "-ec", script), status=status)

    def write(self, path: str, text: str, mode: int = 0o644) -> None:
        file = self.tree / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        file.chmod(mode)

    def upload(self, *files: Path) -> None:
        for file in files:
            shutil.copy(file, self.tree / "root")

    def install_deb(self) -> None:
        self.upload(DEB)
        self.run(f"dpkg --install {DEB.name}")
