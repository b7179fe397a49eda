"""A first boot in QEMU with SELinux enforcing: every file gets its label, and logins work."""

from harness.bootable import image_from_guide, with_admin
from harness.checks import check, contains, equal, eventually, execute
from harness.cloud import cloud_of
from harness.disks import attached, mounted
from harness.machine import Machine
from harness.roots import QEMU, Root
from harness.servers import Hetzner
from harness.ssh import Key
from harness.vm import Disk, booted

SELINUX = Root(
    "selinux",
    "systemd systemd-sysv udev dbus iproute2 openssh-server linux-image-cloud-amd64 tiny-initramfs "
    "systemd-resolved sudo e2fsprogs selinux-policy-default policycoreutils",
)
ROOTS = [SELINUX, QEMU]
SECONDS = 150
SLOW = True
USER_DATA = """
write_files:
  - {path: /etc/cron.d/made, content: "# new file, new folder"}
  - {path: /etc/motd, content: replaced}
  - {path: /etc/issue.net, content: appended, append: true}
  - {path: /usr/local/bin/tool, content: "#!/bin/sh", permissions: "0755"}
  - {path: /var/www/html/index.html, content: page}
  - {path: /home/deploy/.ssh/config, content: "", owner: deploy, defer: true}
chpasswd: {expire: false, users: [{name: deploy, password: correct horse, type: text}]}
ssh_pwauth: false
swap: {filename: /swapfile, size: 8M}
runcmd:
  - touch /run/ran
"""
WRITTEN = (
    "/etc /root /home /usr/local /var/www /swapfile /var/*/metadata-agent* /run/metadata-agent"
)


class EnforcingDisk(Disk):
    def label(self) -> None:
        with attached(self.file) as loop, mounted(loop.device) as root:
            contexts = "/etc/selinux/default/contexts/files/file_contexts"
            script = f"mount -t proc proc /proc; setfiles -F -e /proc {contexts} /"
            execute("unshare", "--mount", "chroot", root, "sh", "-ec", script)

    def boot_options(self) -> list[str]:
        *options, kernel_options = super().boot_options()
        return [*options, f"{kernel_options} security=selinux enforcing=1"]


def run() -> None:
    key, admin_key, later_key = Key("operator"), Key("deploy"), Key("later")
    disk = EnforcingDisk(image_from_guide(root=SELINUX))
    disk.label()
    user_data = with_admin(admin_key) + "  - default\n" + USER_DATA
    server = Hetzner(keys=[key.public], user_data=user_data)
    with cloud_of(server), booted(disk, server, key) as machine:
        with check("root logs in with the cloud's key, while SELinux is enforcing"):
            equal(machine.run("getenforce"), "Enforcing")
            contains(
                machine.run("cat /proc/$(systemctl show --value -p MainPID ssh)/attr/current"),
                ":sshd_t:",
            )

        with check("the first boot succeeds, and its user logs in"):
            machine.await_boot()
            machine.run("agent boot --wait; test -e /run/ran")
            equal(execute(*admin_key.ssh(server.public_ipv4, "deploy"), "id -un"), "deploy")
            machine.run("grep -q '^deploy:[$]' /etc/shadow; grep -q ^/swapfile /proc/swaps")
            contains(machine.run("sshd -T"), "passwordauthentication no")
            machine.await_settled(server)
            machine.assert_named(server.hostname)

        with check("what the first boot wrote has the policy's labels"):
            equal(mislabelled(machine), "")

        with check("so has what the daemon replaces, and a new key logs in"):
            server.hostname, server.keys = "renamed", [key.public, later_key.public]
            machine.configure('[ssh]\nmode = "sync"\n')
            machine.await_output("hostname; grep -c renamed /etc/hosts", "renamed\n1")
            eventually(lambda: execute(*later_key.ssh(server.public_ipv4), "true"))
            equal(mislabelled(machine), "")

        with check("so has what the daemon makes anew"):
            machine.run("rm -r /etc/hostname /etc/hosts /root/.ssh")
            machine.configure('[ssh]\nmode = "sync"\n[hostname]\nmode = "always"\n')
            made = "ls /etc/hostname /etc/hosts /root/.ssh/authorized_keys"
            eventually(lambda: machine.run(made), 120)
            equal(mislabelled(machine), "")
            execute(*key.ssh(server.public_ipv4), "true")

        with check("a wrong label would have been seen"):
            machine.run("chcon --type=tmp_t /etc/hosts")
            contains(mislabelled(machine), "/etc/hosts")


def mislabelled(machine: Machine) -> str:
    lines = machine.run(f"restorecon -Rnv {WRITTEN}").splitlines()
    return "\n".join(line for line in lines if line.startswith("Would relabel"))
