"""As `judge`, with every user-data file."""

from harness.judge import JUDGE
from harness.verdicts import cases, judge

ROOTS = [JUDGE]
SECONDS = 600
SLOW = True


def run() -> None:
    judge(list(cases()))
