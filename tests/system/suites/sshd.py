"""A real sshd judges the keys that the sandboxed unit writes."""

from harness.checks import check, equal, eventually, execute
from harness.cloud import cloud_of
from harness.container import booted, networkd_image_for
from harness.roots import LEAN
from harness.servers import Hetzner
from harness.ssh import Key

ROOTS = [LEAN]
SECONDS = 10


def run() -> None:
    first, second, own = Key("first"), Key("second"), Key("own")
    server = Hetzner(keys=[first.public])
    address = server.public_ipv4
    image = networkd_image_for(server, LEAN)
    image.install_deb()
    image.run("useradd --create-home deploy; chmod 700 /home/deploy")

    def await_login(key: Key, user: str = "root") -> None:
        eventually(lambda: equal(execute(*key.ssh(address, user), "whoami"), user))

    with cloud_of(server) as cloud, booted(image, server) as machine:
        with check("by default the first key logs in, and one added later does not"):
            await_login(first)
            server.keys.append(second.public)
            cloud.await_polls()
            second.assert_refused(address)

        with check("with sync, the added key logs in"):
            machine.run("cat >>.ssh/authorized_keys", stdin=f"{own.public}\n")
            machine.configure('[ssh]\nmode = "sync"\n')
            await_login(second)

        with check("a withdrawn key is refused; the other and the admin's own still log in"):
            server.keys.remove(first.public)
            eventually(lambda: first.assert_refused(address))
            await_login(second)
            await_login(own)

        with check("a user without ~/.ssh gets keys that StrictModes accepts"):
            second.assert_refused(address, "deploy")
            machine.configure('[ssh]\nmode = "sync"\nuser = "deploy"\n')
            await_login(second, "deploy")
            modes = machine.run("cd /home/deploy; stat -c '%U %a' .ssh .ssh/authorized_keys")
            equal(modes, "deploy 700\ndeploy 600")

        with check("that user's key is refused once withdrawn"):
            server.keys[:] = [first.public]
            eventually(lambda: second.assert_refused(address, "deploy"))
            await_login(first, "deploy")
