"""The arm64 packages are built, and their binary runs under qemu-user."""

import subprocess

from harness.checks import check, contains, equal, execute, lacks, note
from harness.cloud import cloud_of
from harness.image import Image
from harness.paths import CHECKOUT, DIST, VERSION
from harness.roots import QEMU_USER
from harness.servers import DigitalOcean, Hetzner, UpCloud

ROOTS = [QEMU_USER]
SECONDS = 300
# It compiles the whole program again.
SLOW = True
BINARY = DIST / f"agent-{VERSION}-aarch64-linux"
DEB = DIST / f"metadata-agent_{VERSION}-1_arm64.deb"
RPM = DIST / f"metadata-agent-{VERSION}-1.aarch64.rpm"


def prepare() -> None:
    subprocess.run([CHECKOUT / "packaging/build.sh", "arm64"], check=True)


def run() -> None:
    with check("the binary is static, position-independent AArch64, and both packages say so"):
        headers = execute("readelf", "--file-header", "--program-headers", BINARY)
        contains(headers, "AArch64")
        contains(headers, "DYN (Position-Independent")
        lacks(headers, "INTERP")
        equal(execute("dpkg-deb", "--field", DEB, "Architecture"), "arm64")
        equal(execute("rpm", "--query", "--queryformat=%{ARCH}", "--package", RPM), "aarch64")
        for file in (BINARY, DEB, RPM):
            note(f"{file.name}: {file.stat().st_size} bytes")

    image = Image(QEMU_USER)
    image.upload(DEB)
    image.run(f"dpkg-deb --extract {DEB.name} unpacked")
    for server in (Hetzner(), DigitalOcean(), UpCloud()):
        with check(f"the deb's binary reads {server.provider}'s metadata"), cloud_of(server):
            agent = f"qemu-aarch64 unpacked/usr/bin/agent --provider {server.provider}"
            equal(image.run(f"{agent} get public-ipv4"), server.public_ipv4)

    with check("it unpacks and checks user data"):
        image.write("/root/slip.yaml", "#cloud-config\npakages: [nginx]\n")
        command = "gzip <slip.yaml | qemu-aarch64 unpacked/usr/bin/agent user-data check - || true"
        contains(image.run(command), "did you mean `packages`?")
