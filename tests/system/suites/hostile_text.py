"""Seeded hostile strings, read back by systemd, sh, promtool and Prometheus."""

import json
import random

from harness.checks import check, equal, eventually
from harness.container import booted
from harness.image import Image
from harness.machine import Machine
from harness.roots import TOOLS
from harness.servers import Hetzner, HetznerNetwork

ROOTS = [TOOLS]
SECONDS = 15
SEED = 20_260_101
# A network's number is one byte of its addresses.
COUNT = 250
PIECES = [
    *"\"'`\\$%#;=,{}[]()<>|&*?!~: \t\n\r\x01\x1b\x7f\x85\xa0\u2028\ufeffaß网🙂",
    *("$(id)", "${HOME}", "%h", "\\n", "\\\n", '"} 1\n', "\nMETADATA_REGION=forged\n", "'\\''"),
]
PROMETHEUS = """\
scrape_configs:
  - {job_name: node, scrape_interval: 2s, static_configs: [{targets: ["127.0.0.1:9100"]}]}
"""
TEXTFILE = "/var/lib/prometheus/node-exporter/facts.prom"


def run() -> None:
    dice = random.Random(SEED)
    names = [*PIECES]
    while len(names) < COUNT:
        names.append("".join(dice.choices(PIECES, k=dice.randint(2, 12))))
    networks = [HetznerNetwork(name, number, []) for number, name in enumerate(names, 1)]
    documents = Hetzner(networks=networks).documents()

    image = Image(TOOLS)
    image.install_deb()
    image.write("/etc/prometheus/prometheus.yml", PROMETHEUS)
    image.run("systemctl enable prometheus prometheus-node-exporter")
    image.write("/root/snapshot/provider", "hetzner")
    image.write("/root/snapshot/metadata.yaml", documents["/hetzner/v1/metadata"])
    image.write(
        "/root/snapshot/private-networks.yaml", documents["/hetzner/v1/metadata/private-networks"]
    )
    with booted(image, None) as machine:
        for form in ("env", "shell", "prometheus"):
            machine.run(f"agent --from snapshot facts --format {form} >{form}")
        readers = {
            "systemd": "systemd-run --quiet --pipe -p EnvironmentFile=/root/env env -0",
            "sh, from the env format": "set -a; . ./env; env -0",
            "sh, from the shell format": 'eval "$(cat shell)"; env -0',
        }
        for reader, script in readers.items():
            with check(f"{COUNT} hostile network names are read back by {reader}"):
                assert_variables(machine.run(script), names)
        with check("promtool accepts them, and Prometheus gets each one through node_exporter"):
            machine.run(f"promtool check metrics <prometheus; mv prometheus {TEXTFILE}")
            eventually(lambda: equal(scraped_names(machine), sorted(names)))


def assert_variables(environment: str, names: list[str]) -> None:
    variables = dict(entry.split("=", 1) for entry in environment.split("\0") if entry)
    equal(variables["METADATA_REGION"], "eu-central")
    for position, name in enumerate(names):
        equal(variables.get(f"METADATA_PRIVATE_NETWORKS_{position}_NETWORK_NAME"), name)


def scraped_names(machine: Machine) -> list[str]:
    query = "promtool query instant --format json http://127.0.0.1:9090"
    series = json.loads(machine.run(f"{query} metadata_agent_private_network_info"))
    return sorted(entry["metric"]["network_name"] for entry in series)
