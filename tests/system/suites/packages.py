"""What is in dist/, as judged by lintian, rpmlint, man, three shells and systemd-analyze."""

import json
import re
import tomllib

from harness.checks import check, contains, equal, execute, lacks, note
from harness.image import Image
from harness.paths import BINARY, CHECKOUT, DEB, DIST, RPM, VERSION, scratch
from harness.roots import TOOLS

ROOTS = [TOOLS]
SECONDS = 40


def run() -> None:
    with check("the checksums match the binary, the deb and the rpm"):
        verified = execute("env", "-C", DIST, "sha256sum", "--check", "SHA256SUMS")
        for file in (BINARY, DEB, RPM):
            contains(verified, f"{file.name}: OK")
            note(f"{file.name}: {file.stat().st_size} bytes")

    with check("the binary is static, position-independent and at most 2.7 MB"):
        headers = execute("readelf", "--file-header", "--program-headers", "--dynamic", BINARY)
        contains(headers, "DYN (Position-Independent")
        lacks(headers, "INTERP")
        lacks(headers, "NEEDED")
        assert BINARY.stat().st_size <= 2_700_000, f"it has {BINARY.stat().st_size} bytes"

    with check("the rpm installs into an empty root and its binary runs there"):
        empty = scratch() / "empty"
        execute("rpm", "--root", empty, "--install", RPM)
        for name in ("agent", "metadata-agent"):
            contains(execute("chroot", empty, f"/usr/bin/{name}", "--version"), VERSION)

    image = Image(TOOLS)
    image.upload(RPM, CHECKOUT / "packaging/rpm/rpmlintrc")
    image.install_deb()
    with check("lintian reports no error"):
        note(image.run(f"lintian --allow-root --fail-on error {DEB.name}") or "and no warning")
    with check("rpmlint reports no error"):
        report = image.run(f"rpmlint --rpmlintrc rpmlintrc {RPM.name}")
        contains(report, " 0 errors")
        note(report.splitlines()[-1].strip())

    check_licences(image)
    check_units(image)
    check_manual(image)
    check_settings_file(image)


def check_licences(image: Image) -> None:
    doc = "/usr/share/doc/metadata-agent"
    with check("the CycloneDX list has each crate that the binary names, as Cargo.lock has it"):
        bill = json.loads(image.run(f"cat {doc}/bom.cdx.json"))
        equal((bill["bomFormat"], bill["metadata"]["component"]["version"]), ("CycloneDX", VERSION))
        listed = {f"{part['name']}-{part['version']}": part for part in bill["components"]}
        named = set(re.findall(rb"([a-z][\w-]*-\d+\.\d+\.\d+[^/\0]*)/src/", BINARY.read_bytes()))
        assert len(named) > 10, named
        locked = tomllib.loads((CHECKOUT / "Cargo.lock").read_text())["package"]
        for crate in locked:
            name = f"{crate['name']}-{crate['version']}"
            if name.encode() in named:
                equal(listed[name]["hashes"][0]["content"], crate["checksum"])
        note(f"{len(listed)} components")

    with check("both packages carry a licence text for each of them"):
        texts = image.run(f"cat {doc}/third-party-licenses.txt")
        headings = "".join(re.split(r"^={79}$", texts, flags=re.MULTILINE)[1::2]).splitlines()
        for part in listed.values():
            contains(headings, f"{part['name']} {part['version']}")
        contains(texts, "Permission is hereby granted, free of charge")
        licences = execute("rpm", "--query", "--licensefiles", "--package", RPM)
        contains(licences, "third-party-licenses.txt")


def check_units(image: Image) -> None:
    with check("systemd-analyze verify has nothing to say about the units"):
        units = "/lib/systemd/system/metadata-agent* /usr/share/metadata-agent/*/*.service"
        equal(image.run(f"systemd-analyze verify {units} 2>&1"), "")

    with check("installing enables three units, and neither the timer nor a DHCP profile"):
        links = image.run("find /etc/systemd /etc/NetworkManager -name '*metadata-agent*'", None)
        wanted = "/etc/systemd/system/multi-user.target.wants/metadata-agent"
        equal(set(links.split()), {f"{wanted}{end}.service" for end in ("", "-boot", "-boot-late")})
        lacks(image.run("dpkg --listfiles metadata-agent"), "systemd/network")


def check_manual(image: Image) -> None:
    listing = image.run("agent --help").split("Options")[0]
    commands = set(re.findall(r"^  ([a-z-]+)  ", listing, re.MULTILINE)) - {"help"}

    with check("each command has a man page that renders without a warning"):
        assert {"get", "watch", "render"} <= commands, commands
        for page in ("agent", "metadata-agent", *(f"agent-{command}" for command in commands)):
            contains(image.run(f"man --warnings {page} 2>warnings"), "SYNOPSIS")
            equal(image.run("cat warnings"), "")

    for name in ("agent", "metadata-agent"):
        with check(f"bash, fish and zsh complete {name}"):
            bash = f"""
                source /usr/share/bash-completion/bash_completion; __load_completion {name}
                read -ra rule < <(complete -p {name}); COMP_WORDS=({name} sna); COMP_CWORD=1
                "${{rule[-2]}}" {name} sna {name}; echo "${{COMPREPLY[@]}}"
            """
            equal(execute(*image.command("bash", "-c", bash)), "snapshot")
            contains(image.run(f"fish -c 'complete -C \"{name} sna\"'"), "snapshot")
            zsh = f"autoload compinit; compinit -D; autoload +X $_comps[{name}]; which _{name}"
            contains(execute(*image.command("zsh", "-c", zsh)), "snapshot")


def check_settings_file(image: Image) -> None:
    shipped = image.run("cat /etc/metadata-agent/config.toml")
    switched_on = re.sub(r"^#( Example: |(?=\w))", "", shipped, flags=re.MULTILINE)
    with check("the settings file sets nothing, and shows every key that the agent knows"):
        equal(dotted_keys(shipped), set())
        source = (CHECKOUT / "src/config/file.rs").read_text()
        known = source.split("const KEYS")[1].split("];")[0]
        equal(dotted_keys(switched_on), set(re.findall(r'"(.+?)"', known)))

    with check("the agent accepts the settings file with every key in it switched on"):
        image.write("/root/all.toml", switched_on)
        image.write("/root/snapshot/provider", "hetzner")
        image.write("/root/snapshot/metadata.yaml", "instance-id: 1\nhostname: a\nregion: b\n")
        image.write("/root/snapshot/private-networks.yaml", "[]")
        equal(image.run("agent --config all.toml --from snapshot get region"), "b")


def dotted_keys(settings: str) -> set[str]:
    keys = set()
    for name, value in tomllib.loads(settings).items():
        keys |= {f"{name}.{key}" for key in value} if isinstance(value, dict) else {name}
    return keys
