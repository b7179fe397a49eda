"""API tokens inside the units' sandboxes: a systemd credential, and the rotation timer."""

from harness.checks import check, equal, eventually
from harness.cloud import cloud_of
from harness.container import booted, networkd_image_for
from harness.machine import UNIT, Machine
from harness.paths import PRETEND_CLOUD
from harness.roots import LEAN
from harness.servers import Hetzner

ROOTS = [LEAN]
SECONDS = 10
ROTATE = "metadata-agent-token-rotate"
UPCLOUD_API = "UPCLOUD_DEBUG_API_BASE_URL=http://127.0.0.1:8003"


def run() -> None:
    # The pretend API knows this server, and labels it role=web.
    server = Hetzner(instance_id="3")
    image = networkd_image_for(server, LEAN)
    image.install_deb()
    image.upload(PRETEND_CLOUD)
    with cloud_of(server), booted(image, server) as machine:
        machine.run(f"systemd-run /root/{PRETEND_CLOUD.name} apis 127.0.0.1 /root 0")
        eventually(lambda: machine.run("test -s authority.pem"))
        check_credential(machine)
        check_rotation(machine)


def check_credential(machine: Machine) -> None:
    with check("with a credential named token, the unit publishes the server's labels"):
        equal(machine.json("cat /run/metadata-agent/facts.json")["labels"], {})
        machine.run('. ./tokens.sh; umask 077; echo "$HCLOUD_READ_ONLY_TOKEN" >hetzner-token')
        machine.write(
            f"/etc/systemd/system/{UNIT}.d/token.conf",
            "[Service]\nLoadCredential=token:/root/hetzner-token\n"
            "Environment=HCLOUD_ENDPOINT=http://127.0.0.1:8001/v1\n",
        )
        machine.run(f"systemctl daemon-reload; systemctl restart {UNIT}")
        machine.await_output("agent get labels.role", "web")


def check_rotation(machine: Machine) -> None:
    def token_id() -> str:
        return str(machine.json("cat /etc/metadata-agent/token.json")["id"])

    with check("the rotation timer replaces a token that is about to expire"):
        machine.run(
            f". ./tokens.sh; {UPCLOUD_API} agent token create --name rotated --expires-in 2d"
            " --can-create-tokens --out /etc/metadata-agent/token"
        )
        first = token_id()
        units = "/etc/systemd/system"
        machine.write(
            f"{units}/{ROTATE}.service.d/api.conf", f"[Service]\nEnvironment={UPCLOUD_API}\n"
        )
        machine.write(
            f"{units}/{ROTATE}.timer.d/now.conf",
            "[Timer]\nOnActiveSec=0\nRandomizedDelaySec=0\nAccuracySec=1ms\n",
        )
        machine.run(f"systemctl daemon-reload; systemctl enable --now {ROTATE}.timer")

        def rotated() -> None:
            assert token_id() != first
            equal(machine.unit_property("ActiveState", f"{ROTATE}.service"), "inactive")

        eventually(rotated)
        as_itself = f"UPCLOUD_TOKEN=$(cat /etc/metadata-agent/token) {UPCLOUD_API} agent"
        tokens = machine.json(f"{as_itself} --provider upcloud token list --format json")
        equal([token["id"] for token in tokens if token["name"] == "rotated"], [token_id()])
