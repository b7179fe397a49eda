"""Three user-data files, each booted with cloud-init and with the agent, give the same server."""

from harness.judge import JUDGE
from harness.verdicts import judge

ROOTS = [JUDGE]
SECONDS = 40
NAMES = ["hardened.yaml", "deferred-files.yaml", "terraform.mime, packed"]


def run() -> None:
    judge(NAMES)
