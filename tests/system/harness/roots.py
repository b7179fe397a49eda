"""Debian trees, built once and kept."""

import fcntl
import hashlib
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from harness.paths import CACHE


@dataclass(frozen=True)
class Root:
    name: str
    packages: str
    release: str = "bookworm"
    # A command to run in the new tree.
    finish: str = "true"

    def build(self) -> Path:
        """The cached tree. Its name holds its recipe, so a changed recipe builds anew."""
        recipe = hashlib.sha256(repr(self).encode()).hexdigest()[:12]
        tree = CACHE / "roots" / f"{self.name}-{recipe}"
        tree.parent.mkdir(parents=True, exist_ok=True)
        with tree.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not tree.exists():
                self._bootstrap(tree)
        return tree

    def _bootstrap(self, tree: Path) -> None:
        partial = tree.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        command = [
            # Its mounts must not outlive it, however it ends.
            *("unshare", "--mount", "mmdebstrap", "--variant=apt"),
            '--aptopt=Acquire::Retries "5"',
            "--dpkgopt=force-unsafe-io",
            f"--include={self.packages}",
            '--customize-hook=rm -f "$1/etc/hostname" "$1/etc/resolv.conf"',
            f'--customize-hook=chroot "$1" {self.finish}',
            *(self.release, str(partial)),
        ]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise RuntimeError(f"cannot build the {self.name} root:\n{done.stderr[-4000:]}")
        partial.rename(tree)


_SYSTEM = "systemd systemd-sysv udev dbus iproute2 openssh-server"
_KERNEL = "linux-image-cloud-amd64 tiny-initramfs"

LEAN = Root("lean", f"{_SYSTEM} {_KERNEL} systemd-resolved")
CLOUD_INIT = Root(
    "cloud-init", f"{_SYSTEM} {_KERNEL} cloud-init ifupdown isc-dhcp-client e2fsprogs curl"
)
NEW_CLOUD_INIT = Root("cloud-init-25", f"{_SYSTEM} cloud-init", "trixie")
NETWORK_MANAGER = Root("network-manager", f"{_SYSTEM} network-manager")
TOOLS = Root(
    "tools",
    f"{_SYSTEM} ansible-core facter prometheus prometheus-node-exporter curl netplan.io "
    "rpm rpmlint lintian man-db bash-completion zsh fish",
    finish="systemctl disable prometheus prometheus-node-exporter",
)
# Kept off the host, where it would displace a backported qemu-utils.
QEMU = Root("qemu", "qemu-system-x86")
QEMU_USER = Root("qemu-user", "qemu-user")
OLD_SYSTEMD = Root("systemd-247", _SYSTEM, "bullseye")
NEW_SYSTEMD = Root("systemd-257", f"{_SYSTEM} systemd-resolved", "trixie")
