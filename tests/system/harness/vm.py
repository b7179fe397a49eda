"""An image booted by QEMU with a cloud's firmware values, and reached only by SSH."""

import functools
import json
import os
import re
import shlex
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from harness.checks import diagnosed_by, eventually, execute
from harness.image import Image
from harness.machine import Machine
from harness.paths import scratch
from harness.roots import QEMU
from harness.servers import Link, Server
from harness.ssh import Key

# The NVMe driver is built into Debian's cloud kernel, so no initrd is needed.
KERNEL_OPTIONS = (
    "root=/dev/nvme0n1 rw console=ttyS0 quiet systemd.show_status=1 "
    "no_timer_check mitigations=off cryptomgr.notests systemd.default_timeout_start_sec=300"
)


class Disk:
    def __init__(self, image: Image) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="disk", dir=scratch()))
        self.file, self.kernel = self.folder / "disk.raw", self.folder / "vmlinuz"
        self.kernel.write_bytes(next(image.tree.glob("boot/vmlinuz-*")).read_bytes())
        execute("mkfs.ext4", "-q", "-d", image.tree, self.file, "2G")


@functools.cache
def _emulator() -> Image:
    return Image(QEMU)


def _accelerators() -> list[str]:
    """KVM only with hardware support: /dev/kvm may exist without it, and then guests hang."""
    in_hardware = re.search(r"\b(vmx|svm)\b", Path("/proc/cpuinfo").read_text())
    kvm = ["-accel", "kvm"] if in_hardware and os.access("/dev/kvm", os.W_OK) else []
    return [*kvm, "-accel", "tcg"]


class VirtualMachine(Machine):
    patience = 900

    def __init__(self, disk: Disk, server: Server, key: Key) -> None:
        folder = Path(tempfile.mkdtemp(prefix="vm", dir=scratch()))
        self._console, self._monitor = folder / "console.log", folder / "qmp"
        self._ssh = [*key.ssh(server.public_ipv4), f"-oControlPath={folder}/ssh"]
        self._taps: list[str] = []

        options = [
            *_accelerators(),
            *("-nodefaults", "-display", "none", "-m", "1024", "-cpu", "qemu64,+rdrand"),
            *("-serial", "stdio", "-qmp", f"unix:{self._monitor},server,nowait", "-no-reboot"),
            *("-smbios", f"type=1,{server.smbios()}"),
            *("-kernel", str(disk.kernel), "-append", KERNEL_OPTIONS),
            *("-drive", f"file={disk.file},format=raw,if=none,id=disk,cache=unsafe"),
            *("-device", "nvme,drive=disk,serial=disk"),
        ]
        for link in server.links():
            backend, device = self._nic(link)
            options += ["-netdev", json.dumps(backend), "-device", json.dumps(device)]
        with self._console.open("w") as console:
            command = _emulator().command("qemu-system-x86_64", *options)
            # The kernel shares the cores out by session, and a starved guest's own timeouts fire.
            self._qemu = subprocess.Popen(
                command, stdout=console, stderr=console, start_new_session=True
            )

    def _nic(self, link: Link) -> tuple[dict[str, str], dict[str, str]]:
        tap = f"tap-{link.name}"
        execute("ip", "tuntap", "add", tap, "mode", "tap")
        execute("ip", "link", "set", tap, "master", link.name, "up")
        self._taps.append(tap)
        return (
            {"type": "tap", "id": tap, "ifname": tap, "script": "no", "downscript": "no"},
            {"driver": "virtio-net-pci", "netdev": tap, "mac": link.mac, "romfile": ""},
        )

    def plug(self, link: Link) -> None:
        backend, device = self._nic(link)
        requests = {"qmp_capabilities": {}, "netdev_add": backend, "device_add": device}
        with socket.socket(socket.AF_UNIX) as monitor:
            monitor.settimeout(self.patience)
            monitor.connect(str(self._monitor))
            replies = (json.loads(line) for line in monitor.makefile())
            for name, arguments in requests.items():
                monitor.sendall(json.dumps({"execute": name, "arguments": arguments}).encode())
                reply = next(reply for reply in replies if {"return", "error"} & reply.keys())
                assert "return" in reply, reply

    def log_in(self) -> None:
        """Opens the one connection that later commands share."""

        def attempt() -> None:
            if self._qemu.poll() is not None:
                raise RuntimeError("QEMU has ended")
            share = ("-oControlMaster=yes", "-oControlPersist=yes", "-oServerAliveInterval=60")
            execute(*self._ssh, *share, "true")

        eventually(attempt, self.patience)

    def _shell(self, script: str) -> list[str]:
        return [*self._ssh, f"sh -ec {shlex.quote(script)}"]

    def shut_down(self) -> None:
        """In good order, so that the disk can be booted again."""
        self.run("systemctl poweroff", status=None)
        self._qemu.wait(self.patience)

    def diagnose(self) -> str:
        console = self._console.read_text(errors="replace").splitlines()
        return "\n".join([*console[-40:], super().diagnose()])

    def switch_off(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            execute(*self._ssh, "-Oexit", status=None, seconds=10)
        self._qemu.kill()
        self._qemu.wait()
        for tap in self._taps:
            execute("ip", "link", "delete", tap)


@contextmanager
def booted(disk: Disk, server: Server, key: Key) -> Iterator[VirtualMachine]:
    machine = VirtualMachine(disk, server, key)
    try:
        with diagnosed_by(machine.diagnose):
            machine.log_in()
            yield machine
    finally:
        machine.switch_off()
