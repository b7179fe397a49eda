"""A Kubernetes pod of one container, as arguments for `podman run`.

`podman kube play` would do this, but needs cgroup controllers that a test machine may not offer.
"""

from pathlib import Path
from typing import Any

from harness.paths import scratch

Spec = dict[str, Any]


def run_arguments(pod: Spec, config_map: dict[str, str], secret: dict[str, str]) -> list[str]:
    (container,) = pod["containers"]
    arguments = [f"--network={'host' if pod.get('hostNetwork') else 'none'}"]
    arguments += _confinement(dict(container["securityContext"]))
    for variable in container["env"]:
        source = variable["valueFrom"]["secretKeyRef"]
        if source["key"] in secret or not source.get("optional"):
            arguments.append(f"--env={variable['name']}={secret[source['key']]}")
    folders = {volume["name"]: _folder(volume, config_map) for volume in pod["volumes"]}
    for mount in container["volumeMounts"]:
        mode = "ro" if mount.get("readOnly") else "rw"
        arguments.append(f"--volume={folders[mount['name']]}:{mount['mountPath']}:{mode}")
    return [*arguments, container["image"], *container["args"]]


def _confinement(context: Spec) -> list[str]:
    arguments = [f"--user={context.pop('runAsUser')}"]
    for verb, names in context.pop("capabilities").items():
        arguments += [f"--cap-{verb}={name}" for name in names]
    if not context.pop("allowPrivilegeEscalation", True):
        arguments.append("--security-opt=no-new-privileges")
    if context.pop("readOnlyRootFilesystem", False):
        arguments += ["--read-only", "--read-only-tmpfs=false"]
    if context.pop("seccompProfile", None) != {"type": "RuntimeDefault"}:
        arguments.append("--security-opt=seccomp=unconfined")
    assert not context, f"no translation for {context}"
    return arguments


def _folder(volume: Spec, config_map: dict[str, str]) -> Path:
    if "hostPath" in volume:
        folder = Path(volume["hostPath"]["path"])
        if volume["hostPath"]["type"] == "DirectoryOrCreate":
            folder.mkdir(exist_ok=True)
        return folder
    folder = scratch() / str(volume["configMap"]["name"])
    folder.mkdir(exist_ok=True)
    for name, text in config_map.items():
        (folder / name).write_text(text)
    return folder
