"""An image booted by QEMU with a cloud's firmware values, and reached only by SSH."""

import functools
import json
import os
import re
import shlex
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from harness.checks import diagnosed_by, equal, eventually, execute
from harness.disks import GIB, blank
from harness.drives import KERNEL_OPTIONS, Drive
from harness.image import Image
from harness.machine import Machine
from harness.paths import scratch
from harness.roots import QEMU
from harness.servers import Link, Server
from harness.ssh import Key


class Disk(Drive):
    """An image without a partition table, whose kernel QEMU loads itself. That is the quickest."""

    def __init__(self, image: Image) -> None:
        # The NVMe driver is built into Debian's cloud kernel, so no initrd is needed.
        super().__init__(blank(2 * GIB), "nvme")
        self.kernel = self.file.with_suffix(".vmlinuz")
        self.kernel.write_bytes(next(image.tree.glob("boot/vmlinuz-*")).read_bytes())
        execute("mkfs.ext4", "-q", "-d", image.tree, self.file)

    def boot_options(self) -> list[str]:
        return ["-kernel", str(self.kernel), "-append", f"root=/dev/nvme0n1 rw {KERNEL_OPTIONS}"]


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

    def __init__(self, drives: Sequence[Drive], server: Server, key: Key, user: str) -> None:
        """It boots from the first drive. A user other than root gets there by sudo."""
        folder = Path(tempfile.mkdtemp(prefix="vm", dir=scratch()))
        self._console, self._monitor = folder / "console.log", folder / "qmp"
        self._ssh = [*key.ssh(server.public_ipv4, user), f"-oControlPath={folder}/ssh"]
        self._become_root = "" if user == "root" else "sudo -n "
        self._taps: list[str] = []

        options = [
            *_accelerators(),
            *("-nodefaults", "-display", "none", "-m", "1024", "-cpu", "qemu64,+rdrand"),
            *("-serial", "stdio", "-qmp", f"unix:{self._monitor},server,nowait", "-no-reboot"),
            *("-smbios", f"type=1,{server.smbios()}"),
            *("-device", "virtio-scsi-pci", *drives[0].boot_options()),
        ]
        for drive in drives:
            # A kernel that QEMU loads itself takes the first place.
            disk = drive.device() | ({"bootindex": 1} if drive is drives[0] else {})
            options += ["-blockdev", json.dumps(drive.backend()), "-device", json.dumps(disk)]
        for link in server.links():
            backend, device = self._nic(link)
            options += ["-netdev", json.dumps(backend), "-device", json.dumps(device)]
        command = _emulator().command("qemu-system-x86_64", *options)
        self.switched_on = time.monotonic()
        with self._console.open("w") as console:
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
        self._ask("netdev_add", backend)
        self._ask("device_add", device)

    def attach(self, drive: Drive) -> None:
        self._ask("blockdev-add", drive.backend())
        self._ask("device_add", drive.device())

    def await_fatal_write(self) -> None:
        """Waits until the guest has reached a drive's `fatal_sector`, where it stands still."""
        eventually(
            lambda: equal(self._ask("query-status", {})["status"], "io-error"), self.patience
        )

    def _ask(self, command: str, arguments: Mapping[str, object]) -> Any:  # noqa: ANN401
        eventually(lambda: equal(self._monitor.exists(), True))
        with socket.socket(socket.AF_UNIX) as monitor:
            monitor.settimeout(self.patience)
            monitor.connect(str(self._monitor))
            replies = (json.loads(line) for line in monitor.makefile())
            for request in (
                {"execute": "qmp_capabilities"},
                {"execute": command, "arguments": arguments},
            ):
                monitor.sendall(json.dumps(request).encode())
                reply = next(reply for reply in replies if {"return", "error"} & reply.keys())
                assert "return" in reply, reply
        return reply["return"]

    def console(self) -> str:
        return self._console.read_text(errors="replace")

    def log_in(self) -> None:
        """Opens the one connection that later commands share."""

        def attempt() -> None:
            if self._qemu.poll() is not None:
                raise RuntimeError("QEMU has ended")
            share = ("-oControlMaster=yes", "-oControlPersist=yes", "-oServerAliveInterval=60")
            execute(*self._ssh, *share, "true")

        eventually(attempt, self.patience)

    def _shell(self, script: str) -> list[str]:
        return [*self._ssh, f"{self._become_root}sh -ec {shlex.quote(script)}"]

    def shut_down(self) -> None:
        """In good order, so that the disk can be booted again."""
        self.run("systemctl poweroff", status=None)
        self._qemu.wait(self.patience)

    def diagnose(self) -> str:
        return "\n".join([*self.console().splitlines()[-40:], super().diagnose()])

    def switch_off(self) -> None:
        """As a power cut does."""
        with suppress(subprocess.TimeoutExpired):
            execute(*self._ssh, "-Oexit", status=None, seconds=10)
        self._qemu.kill()
        self._qemu.wait()
        for tap in self._taps:
            execute("ip", "link", "delete", tap)


@contextmanager
def switched_on(
    disk: Drive, server: Server, key: Key, user: str = "root", volumes: Sequence[Drive] = ()
) -> Iterator[VirtualMachine]:
    machine = VirtualMachine([disk, *volumes], server, key, user)
    try:
        with diagnosed_by(machine.diagnose):
            yield machine
    finally:
        machine.switch_off()


@contextmanager
def booted(
    disk: Drive, server: Server, key: Key, user: str = "root", volumes: Sequence[Drive] = ()
) -> Iterator[VirtualMachine]:
    with switched_on(disk, server, key, user, volumes) as machine:
        machine.log_in()
        yield machine
