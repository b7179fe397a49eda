"""The rendered files under netplan, systemd-networkd and NetworkManager."""

import shutil

from harness.checks import check, contains, equal, eventually
from harness.cloud import cloud_of
from harness.container import booted, image_for
from harness.image import Image
from harness.machine import UNIT, Machine
from harness.paths import SAMPLES, scratch
from harness.roots import LEAN, NETWORK_MANAGER, TOOLS, Root
from harness.servers import DigitalOcean, Hetzner, Server, UpCloud

ROOTS = [LEAN, NETWORK_MANAGER, TOOLS]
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


def quiet_image(server: Server, root: Root) -> Image:
    """An image that has the agent and the server's snapshot, and does not start the agent."""
    image = image_for(server, root)
    image.install_deb()
    image.run(f"systemctl disable {UNIT}; systemctl mask prometheus prometheus-node-exporter")
    endpoint = "--endpoint http://169.254.169.254"
    image.run(f"agent {endpoint} snapshot /root/snapshot")
    return image


def routes_from_apply(server: Server) -> set[tuple[str, str, str]]:
    """What `apply` makes of bare NICs."""
    with booted(quiet_image(server, LEAN), server) as machine:
        machine.run("agent --from snapshot apply --only network")
        equal(machine.addresses(), server.addresses())
        return routes(machine)


def routes(machine: Machine) -> set[tuple[str, str, str]]:
    """Destination, gateway and NIC. A learnt IPv6 default names its router's link-local address."""
    found = set()
    for family in ("-4", "-6"):
        for route in machine.json(f"ip {family} -json route"):
            for hop in route.get("nexthops", [route]):
                found.add((f"{family} {route['dst']}", hop.get("gateway", ""), hop["dev"]))
    return found


def assert_brought_up(
    server: Server, kind: str, root: Root, folder: str, applied: set[tuple[str, str, str]]
) -> None:
    image = quiet_image(server, root)
    image.run(f"agent --from snapshot render {kind} --out {folder}")
    if kind == "networkd":
        image.run("systemctl enable systemd-networkd")
    with booted(image, server) as machine:
        machine.await_addresses(server)
        eventually(lambda: equal(applied - routes(machine), set()))
