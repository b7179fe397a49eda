"""Keys, and the real OpenSSH client."""

import os
import select
import subprocess
from pathlib import Path

from harness.checks import execute
from harness.paths import scratch

# What ssh exits with when it could not log in.
NO_LOGIN = 255


class Key:
    def __init__(self, name: str) -> None:
        self.file: Path = scratch() / f"{name}.key"
        execute("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", name, "-f", self.file)
        self.public = Path(f"{self.file}.pub").read_text().strip()

    def ssh(self, address: str, user: str = "root") -> list[str]:
        """The command that logs in with this key alone. Options and a command may follow."""
        options = (
            "BatchMode=yes",
            "IdentitiesOnly=yes",
            "ConnectTimeout=30",
            "StrictHostKeyChecking=no",
            "UserKnownHostsFile=/dev/null",
            "LogLevel=ERROR",
            # The default exchange is slow under emulation.
            "KexAlgorithms=curve25519-sha256",
        )
        flags = [f"-o{option}" for option in options]
        return ["ssh", "-F/dev/null", f"-i{self.file}", *flags, f"{user}@{address}"]

    def assert_refused(self, address: str, user: str = "root") -> None:
        """sshd answers and turns the key down, which a dead network would not do."""
        command = ("sh", "-c", '"$@" true 2>&1', "sh", *self.ssh(address, user))
        answer = execute(*command, status=NO_LOGIN)
        assert "Permission denied" in answer, answer


class Session:
    """One connection that stays open, and has traffic every few seconds."""

    def __init__(self, key: Key, address: str) -> None:
        chatty = ("-oServerAliveInterval=3", "-oServerAliveCountMax=9999")
        self._ssh = subprocess.Popen(
            [*key.ssh(address), *chatty, "cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        assert self.is_alive(), f"cannot log in at {address}"

    def is_alive(self, seconds: float = 180) -> bool:
        """After an outage TCP may be silent for as long again, hence the patience."""
        assert self._ssh.stdin and self._ssh.stdout
        try:
            self._ssh.stdin.write(b"?")
        except BrokenPipeError:
            return False
        readable, _, _ = select.select([self._ssh.stdout], [], [], seconds)
        return bool(readable) and os.read(self._ssh.stdout.fileno(), 1) == b"?"

    def close(self) -> None:
        self._ssh.kill()
        self._ssh.wait()
