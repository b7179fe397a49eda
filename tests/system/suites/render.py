"""The rendered files under netplan, systemd-networkd and NetworkManager."""

import shutil

from harness.checks import check, contains, equal, eventually
from harness.cloud import cloud_of
from harness.container import booted, image_for
from harness.image import Image
from harness.machine import UNIT
from harness.paths import SAMPLES, scratch
from harness.roots import CLOUD_INIT, LEAN, NETWORK_MANAGER, TOOLS, Root
from harness.servers import DigitalOcean, Hetzner, Server, UpCloud

ROOTS = [CLOUD_INIT, LEAN, NETWORK_MANAGER, TOOLS]
SECONDS = 50
MANAGERS = [
    ("networkd", LEAN, "/etc/systemd/network"),
    ("nm-keyfile", NETWORK_MANAGER, "/etc/NetworkManager/system-connections"),
    ("netplan", TOOLS, "/etc/netplan"),
]


def run() -> None:
    check_samples()
    for server in (Hetzner(), DigitalOcean(), UpCloud()):
        with cloud_of(server):
            applied = routes_from_apply(server)
            check_cloud_init_reads(server)
            for kind, root, folder in MANAGERS:
                with check(f"{server.provider}: `render {kind}` gives all that `apply` gives"):
                    assert_brought_up(server, kind, root, folder, applied)


def check_samples() -> None:
    image = Image(TOOLS)
    image.install_deb()
    shutil.copytree(SAMPLES, scratch() / "samples")
    for provider in ("hetzner", "digitalocean", "upcloud"):
        with check(f"netplan generate accepts the file for every {provider} sample"):
            samples = sorted((scratch() / "samples" / provider).glob("*/provider"))
            assert samples, f"no samples in {SAMPLES}"
            for sample in samples:
                target = f"/tmp/{provider}-{sample.parent.name}"
                image.run(f"agent --from {sample.parent} render netplan --out {target}/etc/netplan")
                equal(image.run(f"/lib/netplan/generate --root-dir {target} 2>&1"), "")
                contains(image.run(f"cat {target}/run/systemd/network/*.network"), "[Match]")


def check_cloud_init_reads(server: Server) -> None:
    with check(f"{server.provider}: cloud-init 22.4 converts the netplan file for ifupdown"):
        image = quiet_image(server, CLOUD_INIT)
        image.run("agent --from snapshot render netplan --out .")
        image.run("cloud-init devel net-convert -k yaml -p *.yaml -D debian -O eni -d converted")
        converted = image.run("cat converted/etc/network/interfaces.d/*")
        leased = {link.lease.address for link in server.links() if link.lease}
        for address in server.addresses():
            if address.split("/")[0] not in leased:
                contains(converted, f"address {address}")


def quiet_image(server: Server, root: Root) -> Image:
    """An image that has the agent and the server's snapshot, and does not start the agent."""
    image = image_for(server, root)
    image.install_deb()
    image.run(f"systemctl disable {UNIT}")
    endpoint = "--endpoint http://169.254.169.254"
    image.run(f"agent {endpoint} snapshot /root/snapshot")
    return image


def routes_from_apply(server: Server) -> set[tuple[str, str, str]]:
    """What `apply` makes of bare NICs."""
    with booted(quiet_image(server, LEAN), server) as machine:
        machine.run("agent --from snapshot apply --only network")
        equal(machine.addresses(), server.addresses())
        return machine.routes()


def assert_brought_up(
    server: Server, kind: str, root: Root, folder: str, applied: set[tuple[str, str, str]]
) -> None:
    image = quiet_image(server, root)
    image.run(f"agent --from snapshot render {kind} --out {folder}")
    if kind == "netplan":
        # netplan matches the permanent MAC, which a container's NIC does not have.
        image.run("/lib/netplan/generate; mv /run/systemd/network/* /etc/systemd/network")
        image.run("rm /etc/netplan/*; sed -i s/^PermanentMAC/MAC/ /etc/systemd/network/*")
    if kind != "nm-keyfile":
        image.run("systemctl enable systemd-networkd")
    with booted(image, server) as machine:
        machine.await_addresses(server)
        eventually(lambda: equal(applied - machine.routes(), set()))
