"""`token rotate`, killed by strace on entering each call that touches a file or the network."""

import json
import re
import signal
import subprocess
from pathlib import Path

from harness.apis import agent_json, start_apis
from harness.checks import check, equal, execute, note
from harness.roots import Root

ROOTS: list[Root] = []
PACKAGES = "strace"
SECONDS = 10
STORE = Path("store")
TOKEN = STORE / "token"
ROTATE = ("agent", "token", "rotate", str(TOKEN))


def run() -> None:
    start_apis()
    with check("token rotate survives a kill at every call"):
        STORE.mkdir()
        other = agent_json("token", "list")[0]["id"]
        execute(
            *("agent", "token", "create", "--name", "rotated", "--expires-in", "30d"),
            *("--can-create-tokens", "--out", TOKEN),
        )
        kills = 0
        for call in calls_of_a_rotation():
            count = 1
            while is_killed_at(call, count):
                assert_recovers(other)
                assert count < 100, f"{call} is called without end"
                kills, count = kills + 1, count + 1
        note(f"{kills} kills")
        assert kills >= 30


def calls_of_a_rotation() -> list[str]:
    traced = "trace=%file,%network,write,fsync,fdatasync,fchmod"
    execute("strace", "-qq", "-o", "trace", "-e", traced, *ROTATE)
    changing = r"^((?:open|write|f\w*sync|fchmod|rename|link|unlink|connect|send|recv)\w*)\("
    return sorted(set(re.findall(changing, Path("trace").read_text(), re.MULTILINE)))


def is_killed_at(call: str, count: int) -> bool:
    """False if the rotation got to its end, and so has no such call."""
    kill = ("-e", f"trace={call}", "-e", f"inject={call}:signal=KILL:when={count}")
    command = ["strace", "-qq", "-o", "/dev/null", *kill, *ROTATE]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode in (0, -signal.SIGKILL), done
    return done.returncode != 0


def assert_recovers(other_id: str) -> None:
    def assert_token_works() -> None:
        secret = f"UPCLOUD_TOKEN={TOKEN.read_text().strip()}"
        execute("env", secret, "agent", "token", "show", other_id)

    assert_token_works()
    execute(*ROTATE, "--if-expires-within", "1d")
    assert_token_works()
    rotated = [token["id"] for token in agent_json("token", "list") if token["name"] == "rotated"]
    equal(rotated, [json.loads((STORE / "token.json").read_text())["id"]])
    assert not (STORE / "token.rotation").exists()
    equal([file for file in STORE.rglob("*") if b"ucat_" in file.read_bytes()], [TOKEN])
