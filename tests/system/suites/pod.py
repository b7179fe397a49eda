"""podman runs the image as the DaemonSet's pod, on the network of a node that has no agent."""

import json
import os
import re
import subprocess
import urllib.request
from pathlib import Path
from typing import Any

import yaml

from harness.apis import TLS_ENDPOINT, TLS_NAME, authority, start_apis
from harness.checks import check, contains, diagnosed_by, equal, eventually, execute
from harness.cloud import Cloud, cloud_of
from harness.container import booted, networkd_image_for
from harness.machine import Machine
from harness.paths import BINARY, DAEMONSET, IMAGE, VERSION, scratch
from harness.pod_spec import run_arguments
from harness.reach import await_sshd
from harness.roots import LEAN
from harness.servers import Hetzner
from harness.ssh import Key

ROOTS = [LEAN]
PACKAGES = "podman crun python3-yaml"
SECONDS = 25
CONTAINER = "node-agent"
FLOATING_IP = "203.0.113.10"
GATEWAY = "203.0.113.1"
CAP_NET_ADMIN = 12
# The machine that runs the tests need not offer cgroup controllers, so the pod runs without limits.
ENGINE = """
[containers]
cgroups = "disabled"
pids_limit = 0
default_ulimits = []
[engine]
cgroup_manager = "cgroupfs"
events_logger = "none"
runtime = "crun"
"""


def podman(*arguments: str | Path, status: int | None = 0) -> str:
    """On the node's network, which is the only named one."""
    (node,) = Path("/run/netns").iterdir()
    command = ("podman", "--storage-driver=vfs", *arguments)
    return execute("nsenter", f"--net={node}", *command, status=status)


def log() -> str:
    done = subprocess.run(
        ["podman", "--storage-driver=vfs", "logs", CONTAINER],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    return done.stdout


def run() -> None:
    server = Hetzner(instance_id="2", public_ipv4="203.0.113.2", keys=[Key("operator").public])
    start_apis()
    # For podman's store and the pod's host path.
    execute("mount", "-t", "tmpfs", "tmpfs", "/var/lib")
    Path("containers.conf").write_text(ENGINE)
    os.environ["CONTAINERS_CONF"] = str(scratch() / "containers.conf")
    with cloud_of(server) as cloud, booted(networkd_image_for(server, LEAN), server) as node:
        eventually(lambda: contains(node.addresses(), f"{server.networks[0].ip}/32"))
        eventually(lambda: contains(node.addresses(), f"{server.public_ipv4}/32"))
        check_image()
        with diagnosed_by(log):
            check_pod(node, cloud, server)


def check_image() -> None:
    name = f"localhost/metadata-agent:{VERSION}"
    with check("the image holds the binary and nothing else, and runs"):
        podman("load", "--input", IMAGE)
        root = Path(podman("image", "mount", name))
        equal([file.name for file in root.rglob("*")], ["agent"])
        assert (root / "agent").read_bytes() == BINARY.read_bytes()
        contains(podman("run", "--rm", "--network=none", name, "--version"), VERSION)


def check_pod(node: Machine, cloud: Cloud, server: Hetzner) -> None:
    def await_addresses(*others: str) -> None:
        eventually(lambda: equal(node.addresses(), server.addresses() | set(others)))

    aliases = server.networks[0].aliases
    floating = f"{FLOATING_IP}/32"
    assign_floating_ip(server)
    with check("the pod puts the aliases and the floating IP on the node"):
        start_pod(server)
        await_addresses(floating)
        await_sshd(aliases[0])
        await_sshd(FLOATING_IP)

    with check("it holds NET_ADMIN alone, under seccomp"):
        status = Path(f"/proc/{podman('inspect', '--format={{.State.Pid}}', CONTAINER)}/status")
        for line in (f"CapBnd:\t{1 << CAP_NET_ADMIN:016x}", "NoNewPrivs:\t1", "Seccomp:\t2"):
            contains(status.read_text(), line)

    with check("it puts back what the node's network manager drops"):
        node.run("networkctl reconfigure eth0 eth1")
        cloud.await_polls()
        await_addresses(floating)

    with check("it wants no name, resolver or key changed, and logs no warning"):
        server.hostname = "renamed"
        cloud.await_polls()
        podman("exec", CONTAINER, "agent", "plan", "--check")
        podman("exec", CONTAINER, "agent", "status")
        equal(podman("exec", CONTAINER, "agent", "get", "hostname"), "renamed")
        equal(re.findall(r"(?im)^.*(?:warning|error|hostname|resolv|key).*$", log()), [])

    with check("a new pod drops nothing, and withdraws only what the old one had added"):
        node.run("ip address add 10.1.0.99/32 dev eth1")
        with node.dropping_no_address():
            stop_pod()
            start_pod(server)
            cloud.await_polls()
        stop_pod()
        # As on a kernel before 5.18, which keeps no mark on an address.
        node.run(f"ip address replace {aliases.pop()}/32 dev eth1")
        start_pod(server)
        await_addresses(floating, "10.1.0.99/32")

    with check("without a token it keeps the aliases, and is as quiet"):
        stop_pod()
        start_pod(server, has_token=False)
        aliases.append("10.1.0.60")
        await_sshd("10.1.0.60")
        equal(re.findall(r"(?m)^(?:warning|error).*$", log()), [])


def assign_floating_ip(server: Hetzner) -> None:
    def call(path: str, body: bytes | None = None) -> Any:  # noqa: ANN401
        headers = {"Authorization": f"Bearer {os.environ['HCLOUD_TOKEN']}"}
        headers["Content-Type"] = "application/json"
        request = urllib.request.Request(os.environ["HCLOUD_ENDPOINT"] + path, body, headers)
        with urllib.request.urlopen(request) as reply:
            return json.load(reply)

    (free,) = (ip for ip in call("/floating_ips")["floating_ips"] if ip["ip"] == FLOATING_IP)
    body = json.dumps({"server": int(server.instance_id)}).encode()
    action = call(f"/floating_ips/{free['id']}/actions/assign", body)["action"]
    eventually(lambda: equal(call(f"/actions/{action['id']}")["action"]["status"], "success"))


def start_pod(server: Hetzner, *, has_token: bool = True) -> None:
    """The DaemonSet's container, plus the pretend firmware and the way to the pretend API."""
    settings, daemonset = yaml.safe_load_all(DAEMONSET.read_text())
    files = settings["data"] | {"authority.pem": authority().read_text()}
    files["config.toml"] += '[watch]\ninterval = "200ms"\n[api]\ninterval = "1s"\n'
    secret = {"token": os.environ["HCLOUD_READ_ONLY_TOKEN"]} if has_token else {}

    firmware = scratch() / "class/dmi/id"
    firmware.mkdir(parents=True, exist_ok=True)
    (firmware / "sys_vendor").write_text(server.vendor)
    (firmware / "product_serial").write_text(server.instance_id)
    (firmware / "product_serial").chmod(0o400)
    podman(
        *("run", "--detach", f"--name={CONTAINER}", f"--volume={scratch()}/class:/sys/class"),
        *(f"--add-host={TLS_NAME}:{GATEWAY}", f"--env=HCLOUD_ENDPOINT={TLS_ENDPOINT}"),
        "--env=SSL_CERT_FILE=/etc/metadata-agent/authority.pem",
        *run_arguments(daemonset["spec"]["template"]["spec"], files, secret),
    )


def stop_pod() -> None:
    podman("stop", CONTAINER)
    podman("rm", CONTAINER)
