"""Finds the suites: each module in suites/ is one.

A suite has a one-line docstring, `run()`, and these names:

    ROOTS               the Debian trees that it boots, from harness.roots or made in its own file
    SECONDS             roughly how long it takes, so that the longest can start first
    PACKAGES            optional; the Debian packages that it needs on this machine
    SLOW                optional; if True, it runs only when named
    NEEDS_NEXT_RELEASE  optional; if True, a later release is packaged too, to upgrade to
    prepare()           optional; does what needs the network, which `run` does not have
"""

import importlib
import pkgutil
from collections.abc import Callable

import suites
from harness.roots import Root


class Suite:
    def __init__(self, name: str) -> None:
        module = importlib.import_module(f"suites.{name}")
        self.name = name
        self.summary = (module.__doc__ or "").partition("\n")[0]
        self.roots: list[Root] = module.ROOTS
        self.seconds: int = module.SECONDS
        self.packages: str = getattr(module, "PACKAGES", "")
        self.is_slow: bool = getattr(module, "SLOW", False)
        self.needs_next_release: bool = getattr(module, "NEEDS_NEXT_RELEASE", False)
        self.prepare: Callable[[], object] = getattr(module, "prepare", lambda: None)


def suite_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(suites.__path__)]
