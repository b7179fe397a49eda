"""Reaching a server from its cloud's side."""

import socket

from harness.checks import eventually


def await_sshd(address: str, source: str | None = None) -> None:
    """Waits until sshd greets a caller at this address."""

    def greeted() -> None:
        try:
            origin = (source, 0) if source else None
            with socket.create_connection((address, 22), 10, origin) as connection:
                assert connection.recv(4) == b"SSH-"
        except OSError as error:
            raise AssertionError(f"{address}: {error}") from error

    eventually(greeted)
