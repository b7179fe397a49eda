"""Named checks, and the assertions used inside them."""

import subprocess
import time
import traceback
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from pathlib import Path

PASSED = "ok  "
FAILED = "FAIL"

_diagnosers: list[Callable[[], str]] = []


@contextmanager
def check(claim: str) -> Iterator[None]:
    """Reports whether the block ran to its end. After a failure the suite goes on."""
    started = time.monotonic()
    try:
        yield
    except Exception:
        report_failure(claim)
    else:
        print(f"{PASSED} {claim} ({time.monotonic() - started:.1f} s)", flush=True)


def report_failure(claim: str) -> None:
    details = "\n".join([traceback.format_exc(), *(diagnose() for diagnose in _diagnosers)])
    print(f"{FAILED} {claim}", *details.splitlines(), sep="\n     | ", flush=True)


@contextmanager
def diagnosed_by(diagnose: Callable[[], str]) -> Iterator[None]:
    """Adds what `diagnose` says to the report of each failure inside the block."""
    _diagnosers.append(diagnose)
    try:
        yield
    except Exception as error:
        error.add_note(diagnose())
        raise
    finally:
        _diagnosers.remove(diagnose)


def note(text: str) -> None:
    print(f"     {text}", flush=True)


def equal(found: object, wanted: object) -> None:
    assert found == wanted, f"found {found!r}, wanted {wanted!r}"


def contains(whole: Container[str], part: str) -> None:
    assert part in whole, f"no {part!r} in {whole!r}"


def lacks(whole: Container[str], part: str) -> None:
    assert part not in whole, f"{part!r} is in {whole!r}"


def eventually(attempt: Callable[[], object], seconds: float = 60) -> None:
    """Repeats `attempt` until it raises no AssertionError. Only a failure waits out the time."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            attempt()
        except AssertionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)
        else:
            return


def execute(
    *command: str | Path, stdin: str = "", status: int | None = 0, seconds: float = 300
) -> str:
    """The command's output. It must exit with `status`, unless that is None."""
    done = subprocess.run(
        command,
        input=stdin.encode(),
        capture_output=True,
        timeout=seconds,
        check=False,
    )
    output, errors = (part.decode(errors="replace") for part in (done.stdout, done.stderr))
    assert status in (None, done.returncode), (
        f"{command[-1]!r} exited {done.returncode}, not {status}:\n{output}{errors}"
    )
    return output.removesuffix("\n")
