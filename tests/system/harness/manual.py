"""The examples in docs/, so that the tests run what a reader would type."""

import re

from harness.paths import CHECKOUT


def example(page: str, containing: str) -> str:
    """The one code block of the page that holds this text."""
    text = (CHECKOUT / "docs" / page).read_text()
    blocks: list[str] = re.findall(r"^```\w*\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)
    found = [block for block in blocks if containing in block]
    assert len(found) == 1, f"{page} has {len(found)} examples with {containing!r}"
    return found[0]
