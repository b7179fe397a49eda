"""The first boot's time and memory beside cloud-init's; benches/first-boot runs this."""

import shutil
from statistics import median

from harness.checks import check, equal, note
from harness.cloud import cloud_of
from harness.container import booted
from harness.image import Image
from harness.judge import JUDGE, agent_image, cloud_init_image, server_with
from harness.paths import CHECKOUT
from harness.servers import Hetzner

ROOTS = [JUDGE]
SECONDS = 400
SLOW = True
ROUNDS = 5

KEEP_HOST_KEYS = b"ssh_deletekeys: false\nssh_genkeytypes: []\n"
AGENT = "agent"
# Each is all that its units run at a first boot.
WAYS = {
    AGENT: "agent boot --early; agent apply; agent boot",
    "cloud-init, a process for each stage": """
        cloud-init init --local; cloud-init init
        cloud-init modules --mode=config; cloud-init modules --mode=final
    """,
    # As its units do since version 24.3.
    "cloud-init, one process": """
        cloud-init --all-stages &
        share=/run/cloud-init/share
        until [ -S $share/final.sock ]; do sleep 0.01; done
        for stage in local network config final; do
            echo start | nc -Uu -W1 $share/$stage.sock -s $share/$stage-return.sock
        done
        wait $!
    """,
}
# `time` gives the peak of the largest process, be that useradd or Python.
MEASURE = """
    start=$(date +%s%N)
    /usr/bin/time -f %M -o /run/peak sh -e /root/way >/run/output 2>&1 || ! cat /run/output >&2
    echo $(($(date +%s%N) - start)) "$(cat /run/peak)"
"""
RESULT = "hostname; stat -c %U /home/deploy/notes; sudo -u deploy sudo -n ls /srv/app"
HOST_KEYS = "cat /etc/ssh/ssh_host_*_key.pub"


def run() -> None:
    user_data = (CHECKOUT / "benches/first-boot.yaml").read_bytes()
    for makes_keys in (False, True):
        server = server_with(user_data + (b"" if makes_keys else KEEP_HOST_KEYS))
        title = f"{'with' if makes_keys else 'without'} new host keys, medians of {ROUNDS} rounds"
        with check(title), cloud_of(server):
            # In turns, so that a change in the machine's load meets each alike.
            rounds = [
                {way: measure(way, server, makes_keys=makes_keys) for way in WAYS}
                for _ in range(ROUNDS)
            ]
            report({way: [costs[way] for costs in rounds] for way in WAYS})


def report(costs: dict[str, list[tuple[float, float]]]) -> None:
    own_seconds, own_megabytes = (median(column) for column in zip(*costs[AGENT], strict=True))
    for way, rows in costs.items():
        times, peaks = zip(*rows, strict=True)
        note(
            f"{way:38}{median(times):6.3f} s ({min(times):.3f} to {max(times):.3f}), "
            f"{median(times) / own_seconds:4.1f} x; "
            f"{median(peaks):5.1f} MB, {median(peaks) / own_megabytes:4.1f} x"
        )


def idle_image(way: str, server: Hetzner) -> Image:
    """One that boots and then leaves its first boot undone."""
    if way == AGENT:
        image = agent_image(server)
        image.run("rm /etc/systemd/system/*.wants/metadata-agent*")
    else:
        image = cloud_init_image(server)
        image.run("ln -s /dev/null /etc/systemd/system/cloud-init.target")
    image.run("systemctl mask ssh.service sshd-keygen.service")
    for key in (JUDGE.build() / "etc/ssh").glob("ssh_host_*"):
        shutil.copy(key, image.tree / "etc/ssh")
    return image


def measure(way: str, server: Hetzner, *, makes_keys: bool) -> tuple[float, float]:
    """Seconds and megabytes, on a server whose network is up."""
    with booted(idle_image(way, server), server) as machine:
        machine.await_output(f"ip -br -4 address | grep -c {server.public_ipv4}", "1")
        machine.run("test ! -e /srv/app")
        old_keys = machine.run(HOST_KEYS).splitlines()
        machine.write("/root/way", WAYS[way])
        nanoseconds, kilobytes = machine.run(MEASURE).split()
        equal(machine.run(RESULT), "web-7\ndeploy\nready")
        keys = machine.run(HOST_KEYS).splitlines()
        equal((len(keys), len(set(keys) - set(old_keys))), (3, 3 if makes_keys else 0))
    return int(nanoseconds) / 1e9, int(kilobytes) * 1024 / 1e6
