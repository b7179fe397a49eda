"""The same user data on two like images, one with cloud-init and one with the agent."""

import base64
import hashlib
import stat
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

from harness.checks import diagnosed_by, execute
from harness.container import Container, networkd_image_for
from harness.image import Image
from harness.paths import CHECKOUT, scratch
from harness.roots import NEW_CLOUD_INIT, Root
from harness.servers import Hetzner

FILES = CHECKOUT / "tests/system/judge"
JUDGE = Root("judge", f"{NEW_CLOUD_INIT.packages} sudo locales tzdata time", "trixie")
_KEY_DATA = b"\0\0\0\x0bssh-ed25519\0\0\0\x20" + bytes([9]) * 32
CLOUD_KEY = f"ssh-ed25519 {base64.b64encode(_KEY_DATA).decode()} cloud"

# A container has no firmware by which cloud-init could find a cloud.
SEED = "/var/lib/cloud/seed/nocloud"
# As on Hetzner, root is the default user. Neither side is to set up the network or a locale.
CLOUD_INIT_SETTINGS = """\
datasource_list: [NoCloud, None]
network: {config: disabled}
disable_root: false
locale: false
system_info:
  default_user: {name: root, lock_passwd: true, shell: /bin/bash, groups: [], sudo: null}
"""

# Name, version, and what its postinst does.
PACKAGES = [
    ("tool-a", "1.0", ""),
    ("tool-a", "2.0", ""),
    ("tool-b", "1.0", ""),
    ("installed-tool", "1.0", ""),
    ("installed-tool", "2.0", ""),
    ("needs-reboot", "1.0", "touch /run/reboot-required"),
    ("web-server", "1.0", "useradd --system --user-group web-server"),
]

PROBE = r"""
set +e
getent passwd | sed 's/^\([^:]*\):/account \1\t/'
getent group | perl -F: -lane 'print "group $F[0]\t$F[2] ", join ",", sort split /,/, $F[3]'
perl -F: -lane '
    ($lock, $hash) = $F[1] =~ /^(!*)(.*)/;
    $hash = crypt("correct horse", $hash) eq $hash ? "known" : "other" if $hash =~ /^\$/;
    $state = $lock || $hash eq "*" ? "locked" : "open";
    $hash = "none" if $hash =~ /^\*?$/ && $state eq "locked";
    $expired = $F[2] eq "0" ? "expired" : "current";
    print "password $F[0]\t$state $hash $expired @F[3..7]"' /etc/shadow
for user in root www-data $(awk -F: '$3 >= 900 && $3 < 60000 {print $1}' /etc/passwd); do
    printf 'sudo %s\t' "$user"; sudo -l -U "$user" 2>/dev/null | grep '^ *(' | xargs; done
visudo -c >/dev/null 2>&1; printf 'sudoers\t%s\n' $?
dpkg-query -W -f 'package ${Package}\t${Version} ${Status}\n' | grep -v metadata-agent
mkdir -p /run/sshd; sshd -T | sed 's/^\([^ ]*\) /sshd \1\t/'
printf 'sshd\t%s\n' "$(systemctl is-active ssh)"
printf 'hostname\t%s\n' "$(hostname)"
printf 'resolves\t%s\n' "$(getent -s files ahostsv4 "$(hostname)" | head -n1 | xargs)"
printf 'locales\t%s\n' "$(locale -a | xargs)"
apt-config dump | grep -i 'recommends\|proxy' | sed 's/^/apt\t/'
findmnt -rno TARGET,FSTYPE,OPTIONS | grep ^/mnt | sed 's/^/mounted\t/'
sed 's/^/commands\t/' /var/log/order 2>/dev/null
true
"""
FOLDERS = ["etc", "home", "mnt", "opt", "root", "srv", "usr/local", "var/www"]
# Each side's own files, what is new on every server, and what the probe asks a program about.
NOT_COMPARED = [
    *("/etc/cloud/*", "/etc/metadata-agent*", "/etc/*/*metadata-agent*", "/root/*.deb"),
    *("/etc/machine-id", "/etc/ssh/ssh_host_*", "/etc/.pwd.lock", "/etc/.updated"),
    *("/etc/passwd*", "/etc/group*", "/etc/shadow*", "/etc/gshadow*", "/etc/sub?id-"),
    *("/etc/sudoers.d", "/etc/ssh/sshd_config.d/50-cloud-init.conf", "/etc/ld.so.cache"),
    *("/etc/apt/apt.conf.d/9*cloud-init*", "/usr/local/bin/cloud-init", "/etc/resolv.conf"),
    "/etc/systemd/system/systemd-networkd-wait-online*",
]
# Each side signs these in comments, and the order of their lines means nothing.
SETS_OF_LINES = [
    "authorized_keys",
    "fstab",
    "hosts",
    "locale.conf",
    "locale.gen",
    "90-cloud-init-users",
]

State = dict[str, list[str]]


def server_with(user_data: bytes) -> Hetzner:
    return Hetzner(keys=[CLOUD_KEY], user_data=user_data, networks=[])


def cloud_init_image(server: Hetzner, settings: str = "") -> Image:
    image = _image(server)
    image.write("/etc/cloud/cloud.cfg.d/99-judge.cfg", CLOUD_INIT_SETTINGS + settings)
    metadata = {"instance-id": server.instance_id, "local-hostname": server.hostname}
    lines = [f"{key}: '{value}'\n" for key, value in metadata.items()]
    image.write(f"{SEED}/meta-data", "".join(lines) + f"public-keys: ['{CLOUD_KEY}']\n")
    assert isinstance(server.user_data, bytes)
    (image.tree / SEED.lstrip("/") / "user-data").write_bytes(server.user_data)
    return image


def agent_image(server: Hetzner) -> Image:
    image = _image(server)
    image.write("/etc/cloud/cloud-init.disabled", "")
    # Or the daemon would add the server's name to /etc/hosts, whatever the user data is.
    image.write("/etc/metadata-agent/config.d/20-judge.toml", "hostname.hosts = false\n")
    image.install_deb()
    image.run("agent image prepare --yes")
    return image


def _image(server: Hetzner) -> Image:
    image = networkd_image_for(server, JUDGE)
    image.write("/etc/apt/sources.list", "deb [trusted=yes] file:/var/repository ./\n")
    image.write("/etc/resolv.conf", "")
    image.run(f"cp -a {_repository()} /var; dpkg --install /var/repository/installed-tool_1.0.deb")
    return image


@cache
def _repository() -> Path:
    top = scratch() / "repository"
    (top / "vendor/trixie").mkdir(parents=True)
    (top / "Packages").write_text("".join(_package(top, *package) for package in PACKAGES))
    vendor_index = _package(top / "vendor", "vendor-tool", "1.0", "")
    (top / "vendor/trixie/Packages").write_text(vendor_index)
    return top


def _package(folder: Path, name: str, version: str, postinst: str) -> str:
    """Builds it, and returns its entry for the index."""
    control = (
        f"Package: {name}\nVersion: {version}\nArchitecture: all\n"
        "Maintainer: Tests <tests@example.com>\nDescription: Made up\n"
    )
    files = {
        "DEBIAN/control": control,
        "DEBIAN/postinst": f"#!/bin/sh\n{postinst}\n",
        "DEBIAN/conffiles": f"/etc/{name}/main.conf\n",
        f"etc/{name}/main.conf": "as packaged\n",
        f"usr/bin/{name}": f"#!/bin/sh\necho {name} {version}\n",
    }
    tree, deb = scratch() / f"{name}_{version}", folder / f"{name}_{version}.deb"
    for path, text in files.items():
        (tree / path).parent.mkdir(parents=True, exist_ok=True)
        (tree / path).write_text(text)
        (tree / path).chmod(0o755 if text.startswith("#!") else 0o644)
    execute("dpkg-deb", "--build", tree, deb)
    content = deb.read_bytes()
    digest = hashlib.sha256(content).hexdigest()
    return f"{control}Filename: ./{deb.name}\nSize: {len(content)}\nSHA256: {digest}\n\n"


class _Booting(Container):
    def await_reboot(self) -> None:
        """A container that reboots ends, and leaves the new start to whoever started it."""
        self._nspawn.wait(timeout=5 * self.patience)


def state_after_boot(image: Image, server: Hetzner, wait: str, *, reboots: bool) -> State:
    for is_last in [False] * reboots + [True]:
        machine = _Booting(image, server.links())
        try:
            with diagnosed_by(machine.diagnose):
                if not is_last:
                    machine.await_reboot()
                    continue
                machine.await_boot()
                machine.run(wait, status=None)
                lines = machine.run(PROBE).splitlines()
        finally:
            machine.switch_off()
    state = _files(image)
    for line in lines:
        subject, _, value = line.partition("\t")
        state.setdefault(subject, []).append(value)
    return state


def _files(image: Image) -> State:
    state: State = {}
    for folder in FOLDERS:
        for file in (image.tree / folder).rglob("*"):
            path = f"/{file.relative_to(image.tree)}"
            if not _holds_no_key(file) and not any(fnmatch(path, each) for each in NOT_COMPARED):
                found = file.lstat()
                access = f"{stat.filemode(found.st_mode)} {found.st_uid}:{found.st_gid}"
                state[f"access {path}"] = [access]
                state[f"content {path}"] = _content(file)
    return state


def _holds_no_key(file: Path) -> bool:
    """cloud-init leaves an empty key file for each user whose fingerprints it tries to print."""
    if file.name == ".ssh":
        return all(_holds_no_key(entry) for entry in file.iterdir())
    return file.name == "authorized_keys" and file.stat().st_size == 0


def _content(file: Path) -> list[str]:
    if file.is_symlink():
        return [f"-> {file.readlink()}"]
    lines = file.read_bytes().decode(errors="replace").split("\n") if file.is_file() else []
    if file.name not in SETS_OF_LINES:
        return lines
    return sorted(" ".join(line.split()) for line in lines if line.strip()[:1] not in ("", "#"))
