"""The first boot's units with the real account tools, sudo, sshd, apt and dnf."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from harness.checks import check, contains, equal, eventually, execute, lacks
from harness.cloud import cloud_of
from harness.container import Container, booted, networkd_image_for
from harness.image import Image
from harness.machine import Machine
from harness.roots import Root
from harness.servers import Hetzner
from harness.ssh import Key

ROOT = Root(
    "first-boot",
    "systemd systemd-sysv udev dbus iproute2 openssh-server sudo locales tzdata gpg gpg-agent "
    "apt-utils dnf rpm createrepo-c",
)
ROOTS = [ROOT]
SECONDS = 50

SECRET = "correct-horse-battery"
JOURNAL = "/var/lib/metadata-agent/first-boot.json"

# `daemon` makes a user as it is installed, and `kernel` asks for a reboot.
APT_REPOSITORY = r"""
mkdir -p /srv/apt; cd /srv/apt
deb() {
    mkdir -p /tmp/$1$2/DEBIAN /tmp/$1$2/etc
    echo $2 >/tmp/$1$2/etc/$1.conf; echo /etc/$1.conf >/tmp/$1$2/DEBIAN/conffiles
    printf 'Package: %s\nVersion: %s\nArchitecture: all\nMaintainer: none\nDescription: x\n' \
        $1 $2 >/tmp/$1$2/DEBIAN/control
    printf '#!/bin/sh\n%s\n' "$3" >/tmp/$1$2/DEBIAN/postinst; chmod +x /tmp/$1$2/DEBIAN/postinst
    dpkg-deb -Znone --build /tmp/$1$2 $1_$2.deb
}
deb pinned 1; deb pinned 2; deb old 1; deb old 2
deb daemon 1 'useradd --system served'
deb kernel 1 'touch /run/reboot-required'
deb slow 1 '[ -e /root/cut ] || { touch /root/cut; sleep 600; }'
dpkg --install old_1.deb; echo edited >/etc/old.conf
apt-ftparchive packages . >Packages; apt-ftparchive release . >/tmp/Release
gpg --batch --passphrase '' --quick-generate-key repository ed25519
gpg --clearsign --output InRelease /tmp/Release; gpgconf --kill all
rm -f /etc/apt/sources.list /etc/apt/sources.list.d/*
"""
RPM_REPOSITORY = r"""
for package in one-1 pinned-1 pinned-2; do
    printf 'Name: %s\nVersion: %s\nRelease: 1\nSummary: x\nLicense: MIT\nBuildArch: noarch\n' \
        ${package%-*} ${package#*-} >/tmp/spec
    printf '%%description\n%%files\n' >>/tmp/spec
    rpmbuild --quiet -bb --define '_rpmdir /srv/rpm' /tmp/spec
done
createrepo_c --quiet /srv/rpm
mkdir -p /etc/yum.repos.d /etc/dnf/vars; echo 42 >/etc/dnf/vars/releasever
printf '[local]\nname=local\nbaseurl=file:///srv/rpm\ngpgcheck=0\n' >/etc/yum.repos.d/local.repo
rm /etc/os-release; echo ID=fedora >/etc/os-release
"""


def cloud_config(**keys: object) -> str:
    return f"#cloud-config\n{json.dumps(keys, indent=1)}\n"


def new_image(server: Hetzner) -> Image:
    image = networkd_image_for(server, ROOT)
    image.install_deb()
    image.write("/etc/metadata-agent/config.d/20-boot.toml", "[boot]\nenabled = true\n")
    image.write(JOURNAL, '{"version":1,"is_image":true}')
    # The kernel is this machine's, which must not swap to a container's file.
    image.write("/usr/local/sbin/swapon", '#!/bin/sh\necho "$@" >/root/swapon\n', 0o755)
    return image


def step(machine: Machine, name: str) -> Any:  # noqa: ANN401
    status = json.loads(machine.run("agent status --format json", status=None))
    return next(found for found in status["first_boot"]["steps"] if found["step"] == name)


def failures(machine: Machine, name: str) -> list[str]:
    return [failure["message"] for failure in step(machine, name)["failures"]]


def force(machine: Machine, status: int, **keys: object) -> str:
    command = "agent boot --force --only files,users,system,packages --user-data - 2>&1"
    return machine.run(command, stdin=cloud_config(**keys), status=status)


def accounts_and_system() -> None:
    cloud_key, own = Key("cloud"), Key("own")
    server = Hetzner(keys=[cloud_key.public])
    address = server.public_ipv4
    server.user_data = cloud_config(
        groups=[{"ops": ["deploy"]}],
        users=[
            {
                "name": "deploy",
                "groups": "adm, web",
                "shell": "/bin/bash",
                "sudo": "ALL=(ALL) NOPASSWD:ALL",
                "ssh_authorized_keys": [own.public],
            },
            {"name": "staff", "plain_text_passwd": SECRET, "lock_passwd": False},
        ],
        disable_root=True,
        disable_root_opts='command="echo use $USER"',
        ssh_pwauth=False,
        write_files=[
            {"path": "/home/deploy/app/env", "owner": "deploy:deploy", "permissions": "2750"},
            {"path": "/etc/ssh/sshd_config.d/70-own.conf", "content": "MaxAuthTries 4\n"},
        ],
        fqdn="chosen.example.org",
        timezone="Europe/Oslo",
        locale="en_US.ISO-8859-15",
        swap={"size": "4M"},
        mounts=[["tmpfs", "/srv/scratch space", "tmpfs", "size=1m", "0", "0"]],
        runcmd=["systemctl restart ssh", "hostname --fqdn >/root/name"],
    )
    image = new_image(server)

    with cloud_of(server) as cloud, booted(image, server) as machine:
        with check("the units do the whole first boot"):
            machine.run("agent boot --wait")
            machine.assert_clean_boot()

        with check("the new user logs in, uses sudo, and has the groups and the home"):
            script = "sudo whoami; id -Gn; stat -c '%n %U %a' app app/env .bashrc"
            found = execute(*own.ssh(address, "deploy"), script).splitlines()
            equal(found[0], "root")
            equal(set(found[1].split()), {"deploy", "adm", "web", "ops"})
            equal(found[2:], ["app deploy 755", "app/env deploy 2750", ".bashrc deploy 644"])

        with check("a user named like a group is made, with its password"):
            equal(machine.run("id -gn staff; passwd -S staff | cut -d' ' -f2"), "staff\nP")

        with check("sshd has the settings"):
            settings = machine.run("sshd -T").splitlines()
            contains(settings, "passwordauthentication no")
            contains(settings, "maxauthtries 4")

        with check("the daemon keeps root barred and the name, whatever the cloud adds"):
            machine.configure('[ssh]\nmode = "sync"\n')
            server.keys.append(own.public)
            server.hostname = "renamed"
            cloud.await_polls()
            equal(execute(*cloud_key.ssh(address), "whoami"), "use deploy")
            own.assert_refused(address)
            machine.assert_named("chosen")
            equal(machine.run("cat name"), "chosen.example.org")

        with check("time zone, locale, swap file and mount"):
            equal(machine.run("date -d @0 +%Z"), "CET")
            equal(machine.run(". /etc/default/locale; LC_ALL=$LANG locale charmap"), "ISO-8859-15")
            swap = machine.run("blkid -p -o value -s TYPE /swap.img; stat -c '%a %s' $(cat swapon)")
            equal(swap, f"swap\n600 {4 << 20}")
            equal(machine.run("findmnt -no FSTYPE '/srv/scratch space'"), "tmpfs")

        with check("the password is in no log and no file"):
            lacks(machine.run("journalctl --all; agent status", status=None), SECRET)
            equal(machine.run(f"grep -rlsD skip {SECRET} /etc /var/l?? /run", status=None), "")

        refusals(machine)
        cut_off_account(machine)


def refusals(machine: Machine) -> None:
    with check("what sudo or sshd refuses stays out, and stops nothing else"):
        force(
            machine,
            1,
            users=[{"name": "typo", "sudo": ["ALL=(ALL NOPASSWD", "ALL=(ALL) /bin/true"]}],
            write_files=[
                {"path": "/etc/sudoers.d/bad", "content": "nonsense here\n"},
                {"path": "/etc/ssh/sshd_config.d/bad.conf", "content": "PermitRootLogn no\n"},
                # Right by itself, and wrong beside the main file.
                {"path": "/etc/ssh/sshd_config.d/twice.conf", "content": "Subsystem sftp /x\n"},
                {
                    "path": "/etc/ssh/sshd_config.d/match.conf",
                    "content": "Match User x\nBanner y\n",
                },
            ],
        )
        equal((len(failures(machine, "files")), len(failures(machine, "users"))), (3, 1))
        contains(failures(machine, "files")[1], "PermitRootLogn")
        machine.run("sshd -t; visudo -c; sudo -l -U typo /bin/true")
        machine.run("test -e /etc/ssh/sshd_config.d/match.conf")

    with check("a link of another user's is not followed"):
        machine.run("runuser -u deploy -- ln -s /etc /home/deploy/link")
        said = force(machine, 1, write_files=[{"path": "/home/deploy/link/planted"}])
        contains(said, "another user's")
        machine.run("test ! -e /etc/planted")


def cut_off_account(machine: Machine) -> None:
    with check("an account that was cut off half way is finished by the next run"):
        half = '/usr/sbin/useradd -M half; kill -9 "$PPID"'
        machine.write("/usr/local/sbin/useradd", f"#!/bin/sh\n{half}\n", "755")
        user = {"name": "half", "groups": "adm", "passwd": "$6$a$0123456789", "lock_passwd": False}
        machine.write("/root/half", cloud_config(users=[user]))
        machine.run("agent boot --force --only users --user-data half || exit", status=137)
        machine.run("rm /usr/local/sbin/useradd; agent boot")
        found = machine.run("id -Gn half; stat -c %U ~half/.bashrc; getent shadow half")
        assert found.startswith("half adm\nhalf\nhalf:$6$a$0123456789:"), found


def last_way_in() -> None:
    key = Key("only")
    server = Hetzner(keys=[key.public])
    server.user_data = cloud_config(
        users=[
            {"name": "taken", "uid": 1, "ssh_authorized_keys": [key.public]},
            {"name": "shellless", "shell": "/bin/fish", "ssh_authorized_keys": [key.public]},
        ],
        disable_root=True,
        write_files=[{"path": "/etc/ssh/sshd_config.d/a.conf", "content": "AllowUsers taken\n"}],
    )
    with cloud_of(server), booted(new_image(server), server) as machine:
        with check("root stays open where no other login came about"):
            machine.run("agent boot --wait", status=1)
            equal(execute(*key.ssh(server.public_ipv4), "whoami"), "root")
            contains(failures(machine, "users")[0], "cannot add the user taken")
            contains(failures(machine, "users")[1], "disable_root")
            contains(failures(machine, "files")[0], "AllowUsers")

        with check("a new default user gets the cloud's key and sudo"):
            machine.configure('[ssh]\nuser = "ops"\n')
            force(machine, 0, write_files=[{"path": "/etc/ssh/sshd_config.d/a.conf"}])
            equal(execute(*key.ssh(server.public_ipv4, "ops"), "sudo whoami"), "root")

        with check("dnf installs what it has, in the version that is asked for"):
            machine.run(RPM_REPOSITORY)
            force(machine, 1, packages=["one", "missing", ["pinned", "1"]])
            installed = "dnf -q repoquery --installed --queryformat '%{name}-%{version}'"
            equal(machine.run(installed), "one-1\npinned-1")
            contains(failures(machine, "packages")[0], "cannot install missing")
            force(machine, 0, package_upgrade=True)
            equal(machine.run(installed), "one-1\npinned-2")


class Unfinished(Container):
    def await_reboot(self) -> None:
        """systemd-nspawn leaves a reboot to its caller, by this exit code."""
        equal(self._nspawn.wait(2 * self.patience), 133)


@contextmanager
def starting(image: Image, server: Hetzner) -> Iterator[Unfinished]:
    """A boot that may never end. Leaving the block cuts the power."""
    container = Unfinished(image, server.links())
    try:
        yield container
    finally:
        container.switch_off()


def packages_and_reboots() -> None:
    server = Hetzner()
    image = new_image(server)
    image.run(APT_REPOSITORY)
    source = {
        "source": "deb [signed-by=$KEY_FILE] file:/srv/apt ./",
        "key": image.run("gpg --armor --export"),
    }
    server.user_data = cloud_config(
        apt={"sources": {"local": source}},
        package_upgrade=True,
        package_reboot_if_required=True,
        packages=["slow", "daemon", "missing", ["pinned", "1"], "kernel"],
        write_files=[{"path": "/srv/page", "owner": "served"}],
        bootcmd=["echo boot >>/root/trace"],
        runcmd=["cd /root; A=kept", "echo before >>trace", "reboot", "echo after $A >>trace"],
    )

    def cut_has_come() -> None:
        assert (image.tree / "root/cut").exists()

    with cloud_of(server):
        with check("the power fails inside dpkg; a package and a command each reboot"):
            with starting(image, server):
                eventually(cut_has_come)
            for _ in range(2):
                with starting(image, server) as container:
                    container.await_reboot()

        with booted(image, server) as machine:
            with check("the next boot finishes the list, and no command has run twice"):
                machine.run("agent boot --wait", status=1)
                trace = machine.run("cat trace").splitlines()
                equal(trace, ["boot", "boot", "boot", "before", "boot", "after kept"])
                equal(step(machine, "commands")["state"], "done")

            with check("apt has installed all but the unknown name, and kept an edited file"):
                query = "dpkg-query -Wf '${Package}${Version}${db:Status-Abbrev}'"
                found = machine.run(f"{query} daemon kernel old pinned slow")
                equal(found, "daemon1ii kernel1ii old2ii pinned1ii slow1ii ")
                equal(machine.run("cat /etc/old.conf; stat -c %U /srv/page"), "edited\nserved")
                equal(len(failures(machine, "packages")), 1)
                contains(machine.run("agent status", status=None), "cannot install missing")


def run() -> None:
    accounts_and_system()
    last_way_in()
    packages_and_reboots()
