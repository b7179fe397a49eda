"""What must hold after a boot with cloud-init."""

from harness.checks import equal, eventually
from harness.machine import Machine
from harness.servers import Hetzner

RUNCMD = """\
runcmd:
  - agent get region >/etc/region
  - agent wait private-ipv4 >/etc/private-ip
"""


def assert_booted(machine: Machine, server: Hetzner, datasource: str = "Hetzner") -> None:
    machine.assert_clean_boot()
    result = machine.json("cat /run/cloud-init/result.json")["v1"]
    equal((result["datasource"].split()[0], result["errors"]), (f"DataSource{datasource}", []))
    machine.await_settled(server)
    eventually(lambda: machine.run("agent status"))


def assert_runcmd_worked(machine: Machine) -> None:
    equal(machine.run("cat /etc/region /etc/private-ip"), "eu-central\n10.1.0.2")
