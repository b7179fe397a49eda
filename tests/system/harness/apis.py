"""The pretend APIs on the suite's loopback, and an agent that talks only to them."""

import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path
from typing import Any

from harness.checks import eventually, execute
from harness.paths import BINARY, PRETEND_CLOUD, scratch

# Hetzner's API answers over TLS under this name, with a certificate from `authority()`.
TLS_NAME = "api.pretend.test"
TLS_ENDPOINT = f"https://{TLS_NAME}:8443/v1"


def authority() -> Path:
    return scratch() / "authority.pem"


def start_apis(more_servers: int = 0) -> None:
    """For the rest of the suite, which from now on is Hetzner's server 2, in its scratch folder."""
    os.chdir(scratch())
    Path("bin").mkdir()
    shutil.copy(BINARY, "bin/agent")
    Path("no-settings.toml").touch()
    # This machine's firmware and stored files must not stand in for the pretend server's.
    for folder in ("/sys/class", "/var/lib"):
        execute("mount", "-t", "tmpfs", "tmpfs", folder)
    subprocess.Popen([PRETEND_CLOUD, "apis", "0.0.0.0", scratch(), str(more_servers)])
    eventually(lambda: execute("test", "-s", authority()))

    words = shlex.split(Path("tokens.sh").read_text())
    os.environ.update(word.partition("=")[::2] for word in words if word != "export")
    os.environ.update(
        PATH=f"{scratch()}/bin:{os.environ['PATH']}",
        HOME=str(scratch()),
        HCLOUD_ENDPOINT="http://127.0.0.1:8001/v1",
        DIGITALOCEAN_API_URL="http://127.0.0.1:8002",
        UPCLOUD_DEBUG_API_BASE_URL="http://127.0.0.1:8003",
        METADATA_AGENT_PROVIDER="hetzner",
        METADATA_AGENT_ENDPOINT="http://127.0.0.1:8012",
        METADATA_AGENT_CONFIG=str(scratch() / "no-settings.toml"),
    )


def agent_json(*arguments: str) -> Any:  # noqa: ANN401
    return json.loads(execute("agent", *arguments, "--format", "json"))


def hcloud_json(*arguments: str) -> Any:  # noqa: ANN401
    return json.loads(execute("hcloud", *arguments, "--output", "json"))


def refusal(*command: str) -> str:
    """What a command that must fail says."""
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=300)
    assert done.returncode != 0, f"{command} succeeded:\n{done.stdout}"
    return done.stderr
