"""Writes the licence texts and the CycloneDX list of what is linked into the binary.

The texts come from cargo-bundle-licenses, as JSON on standard input. That tool also lists crates
for other platforms and for the tests, so `cargo tree` says which ones count.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

NO_TEXT = "NOT FOUND"
NOTICE_FILE = re.compile("LICEN[CS]E|NOTICE|COPYRIGHT|COPYING")
RUST_LICENCES = ("MIT", "Apache-2.0", "Unicode-3.0", "LLVM-exception")
RUST_NOTICES = "COPYRIGHT-library.html"


@dataclass(frozen=True)
class Component:
    name: str
    version: str
    licence: str
    purl: str
    texts: list[str]
    sha256: str | None = None

    def as_cyclonedx(self, kind: str = "library") -> dict[str, object]:
        hashes = {"hashes": [{"alg": "SHA-256", "content": self.sha256}]} if self.sha256 else {}
        return {
            "type": kind,
            "bom-ref": self.purl,
            "name": self.name,
            "version": self.version,
            "purl": self.purl,
            "licenses": [{"expression": self.licence}],
            **hashes,
        }


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--quiet", "--locked"], text=True)


def crate_purl(name: str, version: str) -> str:
    return f"pkg:cargo/{name}@{quote(version)}"


def dependencies(target: str) -> dict[str, set[str]]:
    """What each linked crate depends on. The first one is the agent."""
    graph: dict[str, set[str]] = {}
    path: list[str] = []
    tree = cargo("tree", f"--target={target}", "--edges=normal,no-proc-macro", "--prefix=depth")
    for depth, name, version in re.findall(r"^(\d+)(\S+) v(\S+)", tree, re.MULTILINE):
        path[int(depth) :] = [crate_purl(name, version)]
        graph.setdefault(path[-1], set())
        if len(path) > 1:
            graph[path[-2]].add(path[-1])
    return graph


def crates(target: str, linked: list[str], bundle: list[dict[str, Any]]) -> list[Component]:
    """In the order of `linked`."""
    metadata = json.loads(cargo("metadata", "--format-version=1", f"--filter-platform={target}"))
    packages = {crate_purl(p["name"], p["version"]): p for p in metadata["packages"]}
    locked = tomllib.loads(Path("Cargo.lock").read_text())["package"]
    checksums = {crate_purl(p["name"], p["version"]): p.get("checksum") for p in locked}
    found = {crate_purl(p["package_name"], p["package_version"]): p["licenses"] for p in bundle}

    def component(purl: str) -> Component:
        package = packages[purl]
        texts = [entry["text"] for entry in found.get(purl, []) if entry["text"] != NO_TEXT]
        # The tool picks one file for each licence, and so passes over notices and borrowed code.
        files = sorted(Path(package["manifest_path"]).parent.iterdir())
        texts += [f.read_text() for f in files if NOTICE_FILE.match(f.name.upper()) and f.is_file()]
        if not texts or not package["license"]:
            sys.exit(f"{purl} names no licence or carries no text of it; use another version")
        licence = package["license"].replace("/", " OR ")
        return Component(package["name"], package["version"], licence, purl, texts, checksums[purl])

    return [component(purl) for purl in linked]


def standard_library(docs: Path, version: str) -> Component:
    texts = [f"Copyright The Rust Project Developers. {RUST_NOTICES} has the full notices."]
    texts += [(docs / f"licenses/{name}.txt").read_text() for name in RUST_LICENCES]
    licence = "(MIT OR Apache-2.0) AND Unicode-3.0 AND (Apache-2.0 WITH LLVM-exception)"
    return Component("rust-std", version, licence, f"pkg:generic/rust-std@{version}", texts)


def musl(root: Path) -> Component:
    version = (root / "version").read_text().strip()
    text = (root / "usr/share/doc/musl/copyright").read_text()
    return Component("musl", version, "MIT", f"pkg:deb/debian/musl@{quote(version)}", [text])


def licence_file(components: list[Component]) -> str:
    """Each text stands once, under all that use it."""
    users: dict[str, list[str]] = {}
    for component in components:
        for text in dict.fromkeys(t.replace("\r\n", "\n").strip("\n") for t in component.texts):
            users.setdefault(text, []).append(f"{component.name} {component.version}")
    index = "".join(f"{c.name} {c.version}: {c.licence}\n" for c in components)
    rule = "=" * 79
    sections = ["\n".join(["", rule, *names, rule, "", text, ""]) for text, names in users.items()]
    return f"The agent's binary holds code from these projects.\n\n{index}{''.join(sections)}"


def bill_of_materials(own: Component, parts: list[Component], graph: dict[str, set[str]]) -> str:
    """Without a time or a serial number, so that one commit gives one file."""
    bill = {
        "bomFormat": "CycloneDX",
        "specVersion": "1.5",
        "version": 1,
        "metadata": {"component": own.as_cyclonedx("application")},
        "components": [part.as_cyclonedx() for part in parts],
        "dependencies": [{"ref": ref, "dependsOn": sorted(graph[ref])} for ref in sorted(graph)],
    }
    return json.dumps(bill, indent=2) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option in ("--target", "--rust-version"):
        parser.add_argument(option, required=True)
    for option in ("--rust", "--musl", "--output"):
        parser.add_argument(option, required=True, type=Path)
    given = parser.parse_args()

    bundle = json.load(sys.stdin)["third_party_libraries"]
    graph = dependencies(given.target)
    own, *parts = crates(given.target, list(graph), bundle)
    rust_docs = given.rust / "share/doc/rust"
    runtime = [musl(given.musl), standard_library(rust_docs, given.rust_version)]
    graph[own.purl] |= {part.purl for part in runtime}
    parts = sorted(parts + runtime, key=lambda part: (part.name, part.version))

    (given.output / "third-party-licenses.txt").write_text(licence_file(parts))
    (given.output / "bom.cdx.json").write_text(bill_of_materials(own, parts, graph))
    shutil.copyfile(rust_docs / RUST_NOTICES, given.output / RUST_NOTICES)


if __name__ == "__main__":
    main()
