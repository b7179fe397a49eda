"""The providers' own Python clients read the same from the pretend APIs as the agent does.

Run by the suite `clients`, which points every variable at loopback. Takes one provider's name.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import hcloud
import pydo
import upcloud_api
from azure.core.exceptions import ClientAuthenticationError
from azure.core.pipeline.policies import HeadersPolicy
from hcloud.floating_ips import FloatingIP
from hcloud.networks import Network

E = TypeVar("E", bound=Exception)


def agent(*args: str) -> Any:  # noqa: ANN401 - any JSON value
    command = ["agent", *args, "--format", "json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def raised(kind: type[E], call: Callable[[], object]) -> E:
    try:
        call()
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


def check_hetzner() -> None:
    def connect(token: str) -> hcloud.Client:
        return hcloud.Client(token, os.environ["HCLOUD_ENDPOINT"], poll_interval=0.01)

    client = connect(os.environ["HCLOUD_TOKEN"])
    selector = "role in (db,cache)"
    servers = client.servers.get_all(label_selector=selector)
    theirs = [(s.name, s.private_net[0].ip, s.labels) for s in servers if s.private_net]
    ours = [(peer["name"], peer["address"], peer["labels"]) for peer in agent("peers", selector)]
    # The agent leaves out the server that it runs on.
    assert len(theirs) == 65 and theirs[0][0] == "server-2" and theirs[1:] == ours

    keys = [(str(key.id), key.name, key.fingerprint) for key in client.ssh_keys.get_all()]
    listed = agent("ssh-key", "list")
    assert len(keys) > 50 and keys == [(k["id"], k["name"], k["fingerprint"]) for k in listed]

    server = client.servers.get_by_id(5)
    client.floating_ips.assign(FloatingIP(id=2), server).wait_until_finished()
    server.change_alias_ips(Network(id=1), ["10.1.0.205"]).wait_until_finished()
    server.reload()
    assert server.private_net and server.private_net[0].alias_ips == ["10.1.0.205"]
    assert server.public_net and [ip.ip for ip in server.public_net.floating_ips] == [
        "203.0.113.11"
    ]

    error = raised(hcloud.APIException, lambda: client.ssh_keys.create("a", "no key"))
    assert (error.code, error.correlation_id) == ("invalid_input", "hz-request-7")
    assert error.details["fields"][0]["name"] == "public_key"
    reader = connect(os.environ["HCLOUD_READ_ONLY_TOKEN"])
    error = raised(hcloud.APIException, lambda: reader.floating_ips.unassign(FloatingIP(id=2)))
    assert error.code == "token_readonly"


def check_digitalocean() -> None:
    def connect(token: str) -> Any:  # noqa: ANN401 - pydo has no types
        # pydo's own policy refuses plain HTTP.
        policy = HeadersPolicy({"Authorization": f"Bearer {token}"})
        url = os.environ["DIGITALOCEAN_API_URL"]
        return pydo.Client(token, endpoint=url, authentication_policy=policy).ssh_keys

    client = connect(os.environ["DIGITALOCEAN_TOKEN"])
    pages = [client.list(per_page=200, page=page) for page in (1, 2)]
    assert ["next" in page["links"]["pages"] for page in pages] == [True, False]
    theirs = [(str(key["id"]), key["name"]) for page in pages for key in page["ssh_keys"]]
    listed = agent("ssh-key", "list", "--provider", "digitalocean")
    assert len(theirs) == 230 and theirs == [(key["id"], key["name"]) for key in listed]

    fingerprint = listed[7]["fingerprint"]
    client.update(fingerprint, {"name": "renamed"})
    assert agent("ssh-key", "show", fingerprint, "--provider", "digitalocean")["name"] == "renamed"
    agent("ssh-key", "delete", fingerprint, "--provider", "digitalocean")
    assert client.get(fingerprint)["id"] == "not_found"
    raised(ClientAuthenticationError, lambda: connect("wrong").list())


def check_upcloud() -> None:
    # This client has no calls for tokens, so it judges the login, the bodies and the error forms.
    def connect(**credentials: str) -> Any:  # noqa: ANN401 - upcloud_api has no types
        api = upcloud_api.CloudManager(**credentials).api
        api.api_root = os.environ["UPCLOUD_DEBUG_API_BASE_URL"] + "/1.3"
        return api

    login = connect(
        username=os.environ["UPCLOUD_USERNAME"], password=os.environ["UPCLOUD_PASSWORD"]
    )
    made = login.post_request("/account/tokens", {"name": "python", "expires_in": "1h30m"})
    client = connect(token=made.pop("token"))
    shown = agent("token", "show", made["id"])
    assert made == {field: shown[field] for field in made}

    queries = [{"limit": 100, "offset": offset, "sort": "+name"} for offset in (0, 100, 200)]
    theirs = [t["id"] for query in queries for t in client.get_request("/account/tokens", query)]
    assert len(theirs) > 200 and theirs == [t["id"] for t in agent("token", "list", "--sort=+name")]

    refused = upcloud_api.UpCloudAPIError
    error = raised(refused, lambda: login.post_request("/account/tokens", {"name": ""}))
    assert error.error_code == "Validation error."
    agent("token", "revoke", made["id"])
    error = raised(refused, lambda: client.get_request("/account/tokens"))
    assert error.error_code == "AUTHENTICATION_FAILED"


CHECKS = {"hetzner": check_hetzner, "digitalocean": check_digitalocean, "upcloud": check_upcloud}

if __name__ == "__main__":
    CHECKS[sys.argv[1]]()
