"""A real systemd-resolved takes its resolvers from the agent."""

from harness.checks import check, contains, equal, eventually
from harness.cloud import KNOWN_ADDRESS, KNOWN_NAME, cloud_of
from harness.container import booted, image_for, networkd_image_for
from harness.machine import Machine
from harness.roots import LEAN, NEW_SYSTEMD
from harness.servers import RESOLVER, RESOLVER_V6, DigitalOcean, Hetzner

# The older one has to be restarted; the newer one reloads.
ROOTS = [LEAN, NEW_SYSTEMD]
SECONDS = 10


def run() -> None:
    for root in ROOTS:
        server = Hetzner()
        image = networkd_image_for(server, root)
        image.install_deb()
        with cloud_of(server), booted(image, server) as machine:
            with check(f"{root.release}: a host whose lease names a resolver gets no other"):
                machine.await_settled(server)
                machine.await_output("resolvectl dns | grep Global", "Global:")

            with check(f"{root.release}: the dns setting reaches resolved, and answers queries"):
                machine.configure(f'[network]\ndns = ["{RESOLVER_V6}"]\n')
                await_resolver(machine, RESOLVER_V6)
                contains(machine.run("readlink /etc/resolv.conf"), "stub-resolv.conf")

            with check(f"{root.release}: it goes again with the setting"):
                machine.configure("")
                machine.await_output("resolvectl dns | grep Global", "Global:")
                equal(machine.await_boot(), "running")

    droplet = DigitalOcean()
    image = image_for(droplet, LEAN)
    image.install_deb()
    with (
        check("a host with no network manager and no resolver gets the provider's"),
        cloud_of(droplet),
        booted(image, droplet) as machine,
    ):
        await_resolver(machine, RESOLVER)


def await_resolver(machine: Machine, resolver: str) -> None:
    machine.await_output("resolvectl dns | grep Global", f"Global: {resolver}")
    eventually(lambda: contains(machine.run(f"getent ahostsv4 {KNOWN_NAME}"), KNOWN_ADDRESS))
