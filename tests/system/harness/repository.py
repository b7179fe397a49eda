"""A repository signed with a throwaway key, and the manual's ways to install from it."""

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from harness.checks import contains, eventually, execute
from harness.container import networkd_image_for
from harness.image import Image
from harness.manual import example
from harness.paths import CHECKOUT, scratch
from harness.roots import Root
from harness.servers import Server

PACKAGES = "apt-utils createrepo-c gpg gpg-agent"
DNF = Root("dnf", "systemd systemd-sysv udev dbus iproute2 openssh-server curl dnf rpm")
SCRIPT = CHECKOUT / "packaging/repository.sh"
PASSPHRASE = "a throwaway phrase"
PORT = 8080
# The gateway of each pretend server's public network.
URL = f"http://203.0.113.1:{PORT}"


def throwaway_key() -> str:
    home = tempfile.mkdtemp(prefix="gnupg", dir=scratch())
    gpg = ("gpg", f"--homedir={home}", "--batch", "--pinentry-mode=loopback")
    locked = (*gpg, f"--passphrase={PASSPHRASE}")
    execute(*locked, "--quick-generate-key", "Throwaway <key@example.com>", "rsa2048", "sign")
    return execute(*locked, "--armor", "--export-secret-keys")


class Repository:
    """Served for the rest of the suite."""

    def __init__(self) -> None:
        self.folder = scratch() / "repository"
        self.folder.mkdir()
        self.key = throwaway_key()
        serve = [sys.executable, "-m", "http.server", str(PORT), f"--directory={self.folder}"]
        subprocess.Popen(serve, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        eventually(lambda: contains(execute("ss", "-ltn"), f":{PORT} "))

    def clear(self) -> None:
        execute("find", self.folder, "-mindepth", "1", "-delete")

    def publish(self, dist: Path, status: int = 0, **settings: str) -> str:
        """What the script says."""
        usual = {"SIGNING_KEY": self.key, "SIGNING_PASSPHRASE": PASSPHRASE, "DIST": str(dist)}
        variables = [f"{name}={value}" for name, value in (usual | settings).items()]
        merged = ("sh", "-c", '"$@" 2>&1', "sh", SCRIPT, self.folder)
        return execute("env", *variables, *merged, status=status)


def at_our_url(text: str) -> str:
    return text.replace("https://packages.example.com", URL)


@dataclass(frozen=True)
class Client:
    name: str
    # The line of the manual by which its example is found.
    marker: str
    upgrade: str
    installed_version: str

    def install_as_in_the_manual(self) -> str:
        return at_our_url(example("install.md", self.marker))


APT_CLIENT = Client(
    "apt",
    "sources.list.d",
    "apt-get update --error-on=any; apt-get upgrade --yes",
    "dpkg-query --show --showformat='${Version}' metadata-agent",
)
DNF_CLIENT = Client(
    "dnf",
    "yum.repos.d",
    "dnf upgrade --refresh --assumeyes",
    "rpm --query --queryformat='%{VERSION}-%{RELEASE}' metadata-agent",
)
CLIENTS = (APT_CLIENT, DNF_CLIENT)


def without_debians_mirror(image: Image) -> Image:
    """It is out of a suite's reach, and apt would wait for it."""
    image.run("rm -f /etc/apt/sources.list /etc/apt/sources.list.d/*")
    return image


def image_with_clients(server: Server) -> Image:
    image = without_debians_mirror(networkd_image_for(server, DNF))
    # What a Red Hat system has by itself.
    image.write("/etc/dnf/vars/releasever", "9\n")
    image.run("mkdir -p /etc/yum.repos.d")
    return image
