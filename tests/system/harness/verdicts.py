"""Each file of tests/system/judge, and how its result may differ from cloud-init's."""

import gzip
from fnmatch import fnmatch

from harness.checks import check
from harness.cloud import cloud_of
from harness.judge import FILES, agent_image, cloud_init_image, server_with, state_after_boot
from harness.paths import CHECKOUT

ROOT_KEYS = "content /root/.ssh/authorized_keys"
# By file: the name of a row in the manual, and the subjects that differ because of it.
DELIBERATE: dict[str, dict[str, list[str]]] = {
    "chpasswd.yaml": {"A random password, and no console": ["password second"]},
    "hardened.yaml": {"`disable_root` without a default user": [ROOT_KEYS]},
    "home.sh": {"A script that uses `HOME`": ["commands"]},
    "mounts.yaml": {"Mount options without `nofail`": ["content /etc/fstab"]},
    "name-and-region.yaml": {
        "A locale that Debian has not generated": ["content /etc/locale.*", "locales"]
    },
    "old-apt-sources.yaml": {"`apt_sources` on Debian": ["*vendor*"]},
    "colon.yaml": {"A colon that makes a command a mapping": ["commands"]},
    "early-member.yaml": {"A group's member who is made later": ["group team"]},
    "early-owner.yaml": {"A file whose owner is made later": ["* /home/dev*", "* /opt/later"]},
    "locked-out.yaml": {
        "`disable_root`, and nobody else can log in": [ROOT_KEYS],
        "A cut SSH key": ["* /home/ops/.ssh*"],
        "A sudo rule that `visudo` refuses": ["* /etc/sudoers.d/*", "sudoers"],
    },
    "named-like-a-group.yaml": {
        "A user named like an existing group": ["* staff", "* /home/staff*", "content /etc/sub?id"]
    },
    "numbers.yaml": {
        "`permissions: 644`": ["access /opt/decimal"],
        "`permission` for `permissions`": ["access /opt/misspelt"],
        "`[chmod, 0755, f]`, `[echo, yes]`": ["commands"],
    },
    "spaced-header.yaml": {"`# cloud-config`, with a space": ["commands"]},
    "twice.yaml": {"A list given twice": ["commands"]},
    "service.yaml, with a byte-order mark": {"A byte-order mark": ["*/app.service", "commands"]},
}
REBOOTING = ["reboot-if-required.yaml", "power-state.yaml"]


def cases() -> dict[str, bytes]:
    files = {file.name: file.read_bytes() for file in sorted(FILES.glob("*/*"))}
    return files | {
        "terraform.mime, packed": gzip.compress(files["terraform.mime"]),
        "deploy-user.yaml, with CRLF": files["deploy-user.yaml"].replace(b"\n", b"\r\n"),
        "service.yaml, with a byte-order mark": b"\xef\xbb\xbf" + files["service.yaml"],
    }


def judge(names: list[str]) -> None:
    manual = (CHECKOUT / "docs/cloud-init-differences.md").read_text()
    user_data = cases()
    for name in names:
        expected = DELIBERATE.get(name, {})
        verdict = f"differs only by: {', '.join(expected)}" if expected else "gives the same"
        with check(f"{name} {verdict}"):
            differences = _differences(user_data[name], reboots=name in REBOOTING)
            for row, patterns in expected.items():
                assert f"| {row} |" in manual, f"the manual has no row {row!r}"
                for pattern in patterns:
                    subjects = [subject for subject in differences if fnmatch(subject, pattern)]
                    assert subjects, f"{pattern} does not differ"
                    for subject in subjects:
                        del differences[subject]
            assert not differences, "\n".join(["", *differences.values()])


def _differences(user_data: bytes, *, reboots: bool) -> dict[str, str]:
    server = server_with(user_data)
    with cloud_of(server):
        image = cloud_init_image(server, "ssh_genkeytypes: [ed25519]\n")
        theirs = state_after_boot(image, server, "cloud-init status --wait", reboots=reboots)
        ours = state_after_boot(agent_image(server), server, "agent boot --wait", reboots=reboots)
    # Two servers on which nothing had run would be alike too.
    assert ROOT_KEYS in theirs
    return {
        subject: f"{subject}\n  cloud-init: {theirs.get(subject)}\n  agent: {ours.get(subject)}"
        for subject in sorted(theirs | ours)
        if theirs.get(subject) != ours.get(subject)
    }
