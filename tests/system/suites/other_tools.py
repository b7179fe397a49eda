"""docs/other-tools.md with the real programs."""

from harness.checks import check, contains, equal, eventually
from harness.cloud import cloud_of
from harness.container import booted, networkd_image_for
from harness.machine import Machine
from harness.manual import example
from harness.roots import TOOLS
from harness.servers import Hetzner

ROOTS = [TOOLS]
SECONDS = 30
PAGE = "other-tools.md"
METRICS = "curl -fsS 127.0.0.1:9100/metrics"
AFTERBURN_USER = """\
[Unit]
Requires=afterburn.service
After=afterburn.service
[Service]
Type=oneshot
EnvironmentFile=/run/metadata/afterburn
StandardOutput=file:/run/seen
ExecStart=/bin/echo ${AFTERBURN_HETZNER_HOSTNAME} ${AFTERBURN_HETZNER_PRIVATE_IPV4_0}
[Install]
WantedBy=multi-user.target
"""


def run() -> None:
    server = Hetzner()
    image = networkd_image_for(server, TOOLS)
    image.install_deb()
    image.run("systemctl enable prometheus-node-exporter")
    image.write("/etc/systemd/system/old-timer.service", AFTERBURN_USER)
    with cloud_of(server):
        with booted(image, server) as machine:
            check_configuration_tools(machine)
            machine.run(example(PAGE, "node-exporter.sh"))
            machine.run(example(PAGE, "other-tools/afterburn.service"))
            machine.run("systemctl enable old-timer; rm /var/lib/prometheus/node-exporter/*")
            install_service(machine)

        with booted(image, server) as machine:
            with check("a unit written for afterburn gets its variables at boot"):
                machine.await_output("cat /run/seen", "web-1 10.1.0.2")
            with check("a unit gets a fact from facts.env at boot"):
                machine.await_output("cat /run/arguments", "--listen 10.1.0.2")
            with check("node_exporter serves the facts after a boot"):
                eventually(lambda: contains(machine.run(METRICS), 'region="eu-central"'))
                contains(machine.run(METRICS), "node_textfile_scrape_error 0")
            with check("node_exporter serves a new alias once the hook has run"):
                server.networks[0].aliases.append("10.1.0.60")
                eventually(lambda: contains(machine.run(METRICS), 'ip="10.1.0.60"'))


def check_configuration_tools(machine: Machine) -> None:
    with check("Ansible sees ansible_local.metadata, also without root"):
        machine.run(example(PAGE, "ansible.fact") + "useradd --create-home deploy")
        machine.write("/home/deploy/play.yml", example(PAGE, "hosts: all"))
        play = "LANG=C.UTF-8 ansible-playbook -i localhost, -c local play.yml"
        contains(machine.run(f"su - deploy -c '{play}' 2>&1 | cat"), "10.1.0.2 in eu-central")

    with check("Facter sees metadata"):
        machine.run(example(PAGE, "facter.sh"))
        equal(machine.run("facter metadata.region"), "eu-central")
        equal(machine.json("facter --json metadata")["metadata"], machine.json("agent facts"))


def install_service(machine: Machine) -> None:
    machine.write("/usr/local/bin/my-service", '#!/bin/sh\necho "$@" >/run/arguments\n', "755")
    machine.write("/etc/systemd/system/my-service.service", example(PAGE, "my-service --listen"))
    machine.run("systemctl add-wants multi-user.target my-service.service")
