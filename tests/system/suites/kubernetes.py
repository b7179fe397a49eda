"""A real kube-apiserver accepts the DaemonSet, by the manual's commands, and a pod made from it."""

import json
import os
import subprocess
from pathlib import Path

from harness import conda
from harness.checks import check, contains, equal, eventually, execute
from harness.manual import example
from harness.paths import DAEMONSET, VERSION, scratch
from harness.roots import Root

ROOTS: list[Root] = []
PACKAGES = "openssl"
SECONDS = 30
# It downloads a control plane.
SLOW = True
KUBECTL = ("kubectl", "--namespace=kube-system")
STRICT = ("--dry-run=server", "--validate=strict", "--warnings-as-errors", "--filename=-")


def prepare() -> Path:
    return conda.programs("kubernetes-server=1.34", "kubernetes-client=1.34", "etcd")


def run() -> None:
    os.chdir(scratch())
    os.environ.update(PATH=f"{prepare()}:{os.environ['PATH']}", HOME=str(scratch()))
    start_control_plane()
    manifest = DAEMONSET.read_text()

    with check("the manifest passes strict validation without a warning"):
        contains(execute(*KUBECTL, "apply", *STRICT, stdin=manifest), "daemonset.apps")
    with check("that validation does refuse a misspelt field"):
        misspelt = manifest.replace("hostNetwork", "hostNetworks")
        execute(*KUBECTL, "apply", *STRICT, stdin=misspelt, status=1)

    with check("the manual's commands store the token and the DaemonSet, with the reader's image"):
        Path(DAEMONSET.name).write_text(manifest)
        Path("token").write_text("made-up")
        for step in ("kubectl apply", "create secret"):
            execute("sh", "-ec", example("kubernetes.md", step))
        stored = json.loads(execute(*KUBECTL, "get", "daemonset/metadata-agent", "--output=json"))
        pod = stored["spec"]["template"]
        container = pod["spec"]["containers"][0]
        equal(container["image"], f"registry.example.com/metadata-agent:{VERSION}")
        secret = container["env"][0]["valueFrom"]["secretKeyRef"]
        value = f"--output=go-template={{{{.data.{secret['key']} | base64decode}}}}"
        equal(execute(*KUBECTL, "get", "secret", secret["name"], value), "made-up")

    with check("a pod made from its template is admitted"):
        # The controller manager's job, and none runs here.
        execute(*KUBECTL, "create", "serviceaccount", "default")
        pod["metadata"]["name"] = "one"
        pod |= {"apiVersion": "v1", "kind": "Pod"}
        contains(execute(*KUBECTL, "create", *STRICT, stdin=json.dumps(pod)), "pod/one created")


def start_control_plane() -> None:
    execute("openssl", "genrsa", "-out", "accounts.key", "2048")
    Path("tokens.csv").write_text("made-up,admin,1,system:masters\n")
    api_server = [
        *("kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", "--cert-dir=certificates"),
        *("--bind-address=127.0.0.1", "--advertise-address=192.0.2.1"),
        *("--token-auth-file=tokens.csv", "--service-cluster-ip-range=10.96.0.0/24"),
        *("--service-account-key-file=accounts.key", "--service-account-issuer=test"),
        "--service-account-signing-key-file=accounts.key",
    ]
    with Path("control-plane.log").open("w") as log:
        for command in (["etcd", "--unsafe-no-fsync"], api_server):
            subprocess.Popen(command, stdout=log, stderr=log)
    trust = "--certificate-authority=certificates/apiserver.crt"
    for setting in (
        ("set-cluster", "test", "--server=https://127.0.0.1:6443", trust),
        ("set-credentials", "admin", "--token=made-up"),
        ("set-context", "test", "--cluster=test", "--user=admin"),
        ("use-context", "test"),
    ):
        execute("kubectl", "config", *setting)
    eventually(lambda: execute("kubectl", "get", "--raw=/readyz"), 300)
    eventually(lambda: execute("kubectl", "get", "namespace/kube-system"))
