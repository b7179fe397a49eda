"""Where the shipped binary differs from a usual build: resolver, allocator, stacks and panics."""

import os
import re
import socket
import struct
import subprocess
import threading
from pathlib import Path

from harness.apis import TLS_ENDPOINT, TLS_NAME, authority, refusal, start_apis
from harness.checks import check, contains, equal, eventually, execute, note
from harness.cloud import Cloud, cloud_of
from harness.container import booted, networkd_image_for
from harness.machine import UNIT, Machine
from harness.paths import BINARY, CHECKOUT
from harness.roots import LEAN
from harness.servers import DigitalOcean, Hetzner

ROOTS = [LEAN]
PACKAGES = "strace"
SECONDS = 25
GATEWAY = "203.0.113.1"
# Where each of the suite's name servers listens. Nothing does at DEAD.
PLAIN, TRUNCATING, DEAD = "127.0.0.53", "127.0.0.54", "127.0.0.9"
# The most that the YAML reader and the JSON reader take.
YAML_DEPTH, JSON_DEPTH = 32, 127
YAML_PATH, JSON_PATH = "/hetzner/v1/metadata", "/metadata/v1.json"


def run() -> None:
    start_apis()
    check_panic()
    check_resolver()
    check_daemon()


def check_panic() -> None:
    with check("a panic says where it happened, and aborts"):
        # The standard library panics when the kernel will not give it random bytes.
        faulty = ["strace", "--output=/dev/null", "--inject=getrandom:error=EIO"]
        said = refusal(*faulty, "agent", "facts")
        assert re.search(r"panicked at library/std/src/\S+\.rs:\d+:\d+:\n\w", said), said

    with check("the agent's own files are named for panics too, and no folder of the build is"):
        names = execute("strings", BINARY)
        contains(names, "src/plan/")
        for folder in (str(CHECKOUT), "/.cargo/", "/.rustup/", "/.cache/"):
            assert folder not in names, folder


def check_resolver() -> None:
    subprocess.Popen(
        [
            *("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts"),
            *("--bind-interfaces", f"--listen-address={PLAIN}", "--local=/#/"),
            f"--host-record={TLS_NAME}.corp.test,127.0.0.1",
        ],
        stderr=subprocess.DEVNULL,
    )
    eventually(lambda: contains(execute("ss", "-lun"), f"{PLAIN}:53"))
    serve_only_over_tcp()
    search = "search other.test corp.test\noptions ndots:5\n"
    command = [
        *("unshare", "--mount", "sh", "-ec", 'mount --bind etc /etc; exec "$@"', "sh", "env"),
        *(f"HCLOUD_ENDPOINT={TLS_ENDPOINT}", f"SSL_CERT_FILE={authority()}"),
        *("agent", "ssh-key", "show", "1", "--timeout", "10s"),
    ]
    Path("etc").mkdir()
    for case, hosts, resolv_conf in (
        ("/etc/hosts", f"127.0.0.1 other {TLS_NAME}\n", f"nameserver {DEAD}\n"),
        ("a pod's search domains", "", f"nameserver {PLAIN}\n{search}"),
        ("the second server", "", f"nameserver {DEAD}\nnameserver {PLAIN}\n{search}"),
        ("TCP, after a truncated answer", "", f"nameserver {TRUNCATING}\n"),
    ):
        with check(f"the API's name is found through {case}"):
            Path("etc/hosts").write_text(hosts)
            Path("etc/resolv.conf").write_text(resolv_conf)
            contains(execute(*command), "key-0")

    with check("a name that nobody knows is an error that gives it"):
        Path("etc/resolv.conf").write_text(f"nameserver {PLAIN}\n")
        contains(refusal(*command[:-1], "2s"), TLS_NAME)


def serve_only_over_tcp() -> None:
    """A name server whose answers over UDP are all empty and marked as truncated."""
    datagrams = socket.socket(type=socket.SOCK_DGRAM)
    datagrams.bind((TRUNCATING, 53))
    streams = socket.create_server((TRUNCATING, 53))

    def answer(query: bytes, flags: int, records: list[bytes]) -> bytes:
        question = query[12 : query.index(b"\0", 12) + 5]
        counts = struct.pack("!5H", flags, 1, len(records), 0, 0)
        return b"".join([query[:2], counts, question, *records])

    def truncate() -> None:
        while True:
            query, sender = datagrams.recvfrom(512)
            datagrams.sendto(answer(query, 0x8380, []), sender)

    def complete() -> None:
        # More than the 512 bytes that UDP holds.
        loopbacks = [
            struct.pack("!HHHIH4B", 0xC00C, 1, 1, 60, 4, 127, 0, 0, n) for n in range(1, 41)
        ]
        while True:
            with streams.accept()[0] as stream:
                query = stream.recv(int.from_bytes(stream.recv(2)))
                is_for_ipv4 = query[query.index(b"\0", 12) + 2] == 1
                reply = answer(query, 0x8180, loopbacks if is_for_ipv4 else [])
                stream.sendall(len(reply).to_bytes(2) + reply)

    for serve in (truncate, complete):
        threading.Thread(target=serve, daemon=True).start()


def check_daemon() -> None:
    server = Hetzner(instance_id="2")
    image = networkd_image_for(server, LEAN)
    image.install_deb()
    image.write("/etc/hosts", f"127.0.0.1 localhost\n{GATEWAY} {TLS_NAME}\n")
    image.write("/etc/ssl/certs/ca-certificates.crt", authority().read_text())
    image.write(
        f"/etc/systemd/system/{UNIT}.d/api.conf",
        f"[Service]\nEnvironment=HCLOUD_ENDPOINT={TLS_ENDPOINT}\n"
        f"Environment=HCLOUD_TOKEN={os.environ['HCLOUD_READ_ONLY_TOKEN']}\n",
    )
    with cloud_of(server) as cloud, booted(image, server) as machine:
        machine.await_addresses(server)
        machine.configure('[watch]\ninterval = "10ms"\n[api]\ninterval = "1s"\n')
        with check("TLS works on the daemon's threads"):
            machine.await_output("agent get labels.role", "cache")
        check_memory(machine, cloud, server)
        check_depth(machine, cloud, server)
        with check("the daemon never had to be restarted"):
            equal(machine.unit_property("NRestarts"), "0")


def check_memory(machine: Machine, cloud: Cloud, server: Hetzner) -> None:
    def kilobytes_after(changes: int) -> int:
        """The least of several looks, since a fetch may be under way."""
        looks = []
        for change in range(changes):
            server.networks[0].aliases = [f"10.1.0.{100 + n}" for n in range(change % 7)]
            cloud.await_polls()
            looks.append(int(machine.run(f"grep RssAnon /proc/{pid}/status").split()[1]))
        return min(looks[-7:])

    with check("watch's memory stays flat over polls and changes"):
        pid = machine.unit_property("MainPID")
        before, requests = kilobytes_after(14), cloud.requests
        after = kilobytes_after(35)
        note(f"{before} kB of its own, and {after} kB after {cloud.requests - requests} requests")
        assert after <= before + 100


def check_depth(machine: Machine, cloud: Cloud, server: Hetzner) -> None:
    def nest(depth: int) -> str:
        """For a field of the outermost mapping."""
        return "[" * (depth - 1) + "]" * (depth - 1)

    def serve_yaml(depth: int) -> None:
        renamed = server.documents()[YAML_PATH].replace(server.hostname, "deepest-yaml")
        cloud.downloads[YAML_PATH] = f"{renamed}\ndeep: {nest(depth)}\n".encode()

    def serve_json(depth: int) -> None:
        droplet = DigitalOcean(instance_id=server.instance_id, hostname="deepest-json")
        document = droplet.documents()[JSON_PATH].replace("{", f'{{"deep": {nest(depth)},', 1)
        cloud.downloads[JSON_PATH] = document.encode()

    def journal() -> str:
        return machine.run(f"journalctl --unit={UNIT} --output=cat --lines=20")

    with check("the daemon's threads read the deepest YAML, and refuse a deeper one"):
        serve_yaml(YAML_DEPTH)
        machine.await_output("hostname", "deepest-yaml")
        serve_yaml(10_000)
        eventually(lambda: contains(journal(), f"nested more than {YAML_DEPTH} deep"))

    with check("the daemon's threads read the deepest JSON, and refuse a deeper one"):
        serve_json(JSON_DEPTH)
        machine.configure('provider = "digitalocean"\nwatch.interval = "10ms"\n')
        machine.await_output("hostname", "deepest-json")
        serve_json(10_000)
        eventually(lambda: contains(journal(), "nested too deep"))
