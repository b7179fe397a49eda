"""The providers' own clients read the same from the pretend APIs as the agent does."""

import subprocess

from harness.apis import agent_json, hcloud_json, refusal, start_apis
from harness.checks import check, equal, execute
from harness.paths import CHECKOUT, TARGET
from harness.roots import Root

ROOTS: list[Root] = []
PACKAGES = "hcloud-cli"
SECONDS = 10
PYTHON = TARGET / "python-tools/bin/python"
COMPARE = CHECKOUT / "tests/system/clients/compare.py"


def prepare() -> None:
    subprocess.run([CHECKOUT / "tests/system/python-tools"], stdout=subprocess.DEVNULL, check=True)


def run() -> None:
    start_apis()
    with check("hcloud lists the same servers as peers"):
        servers = hcloud_json("server", "list", "--selector", "role!=cache")
        ours = execute("agent", "peers", "role!=cache", "--format", "hosts").splitlines()
        equal(ours, [f"{server['private_net'][0]['ip']} {server['name']}" for server in servers])
        equal(len(ours), 65)

    with check("hcloud and ssh-keygen agree with ssh-key"):
        execute("ssh-keygen", "-q", "-t", "ecdsa", "-N", "", "-C", "fresh", "-f", "key")
        refusal("agent", "ssh-key", "add", "key")
        added = agent_json("ssh-key", "add", "key.pub")
        md5, sha256 = (
            execute("ssh-keygen", "-E", digest, "-lf", "key.pub").split()[1]
            for digest in ("md5", "sha256")
        )
        equal((f"MD5:{added['fingerprint']}", added["sha256"]), (md5, sha256))
        equal(f"MD5:{hcloud_json('ssh-key', 'describe', 'fresh')['fingerprint']}", md5)
        execute("hcloud", "ssh-key", "delete", "fresh")
        refusal("agent", "ssh-key", "show", md5)

    for provider in ("hetzner", "digitalocean", "upcloud"):
        with check(f"{provider}'s Python client reads the same answers"):
            execute(PYTHON, COMPARE, provider)
