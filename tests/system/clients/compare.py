"""The providers' own Python clients read the same from the pretend APIs as the agent does.

Run by the suite `clients`, which points every variable at loopback. Takes one provider's name.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import hcloud
import pydo
import upcloud_api
from azure.core.exceptions import ClientAuthenticationError, HttpResponseError
from azure.core.pipeline.policies import HeadersPolicy
from hcloud.floating_ips import FloatingIP
from hcloud.networks import Network

E = TypeVar("E", bound=Exception)


def agent(*args: str) -> Any:  # noqa: ANN401 - any JSON value
    command = ["agent", *args, "--format", "json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def peers(provider: str, port: int, selector: str) -> list[tuple[str, str, str]]:
    """As server 2 of that cloud sees them."""
    found = agent(
        "peers", selector, f"--provider={provider}", f"--endpoint=http://127.0.0.1:{port}"
    )
    return [(peer["id"], peer["name"], peer["address"]) for peer in found]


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

    client.servers.update(client.servers.get_by_id(2), labels={"role": "cache", "theirs": "1"})
    labels = agent("label", "set", "ours=2")
    assert len(labels) == 3 and labels == client.servers.get_by_id(2).labels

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
        return pydo.Client(token, endpoint=url, authentication_policy=policy)

    account = connect(os.environ["DIGITALOCEAN_TOKEN"])
    check_droplets(account)
    check_reserved_ips(account, connect(os.environ["DIGITALOCEAN_READ_ONLY_TOKEN"]))
    client = account.ssh_keys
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
    raised(ClientAuthenticationError, lambda: connect("wrong").ssh_keys.list())


def check_droplets(account: Any) -> None:  # noqa: ANN401
    pages = [account.droplets.list(tag_name="fleet", per_page=200, page=page) for page in (1, 2)]
    theirs = [
        (str(droplet["id"]), droplet["name"], address["ip_address"])
        for page in pages
        for droplet in page["droplets"]
        for address in droplet["networks"]["v4"]
        if address["type"] == "private" and "cache" not in droplet["tags"]
    ]
    assert len(theirs) == 265 and theirs == peers("digitalocean", 8022, "fleet,!cache")


def check_reserved_ips(account: Any, reader: Any) -> None:  # noqa: ANN401
    assign = {"type": "assign", "droplet_id": 5}
    for ip, kind, addresses, actions in (
        ("203.0.113.11", "reserved_ip", account.reserved_ips, account.reserved_ips_actions),
        ("2001:db8:f::10", "reserved_ipv6", account.reserved_ipv6, account.reserved_ipv6_actions),
    ):
        for request, holder in ((assign, 5), ({"type": "unassign"}, None)):
            action = actions.post(ip, request)["action"]
            assert action["status"] == "in-progress"
            while account.actions.get(action["id"])["action"]["status"] != "completed":
                time.sleep(0.1)
            assert (addresses.get(ip)[kind]["droplet"] or {}).get("id") == holder
        assert ip in [found["ip"] for found in addresses.list()[f"{kind}s"]]

    post = account.reserved_ips_actions.post
    refused = raised(HttpResponseError, lambda: post("203.0.113.10", {"type": "unassign"}))
    assert refused.status_code == 422
    post = reader.reserved_ips_actions.post
    assert raised(HttpResponseError, lambda: post("203.0.113.10", assign)).status_code == 403
    assert account.reserved_ips.get("203.0.113.99")["id"] == "not_found"


def check_upcloud() -> None:
    # This client has no calls for tokens, so it judges the login, the bodies and the error forms.
    def connect(**credentials: str) -> Any:  # noqa: ANN401 - upcloud_api has no types
        manager = upcloud_api.CloudManager(**credentials)
        manager.api.api_root = os.environ["UPCLOUD_DEBUG_API_BASE_URL"] + "/1.3"
        return manager

    manager = connect(
        username=os.environ["UPCLOUD_USERNAME"], password=os.environ["UPCLOUD_PASSWORD"]
    )
    check_upcloud_servers(manager)
    login = manager.api
    made = login.post_request("/account/tokens", {"name": "python", "expires_in": "1h30m"})
    client = connect(token=made.pop("token")).api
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


def check_upcloud_servers(manager: Any) -> None:  # noqa: ANN401
    servers = sorted(manager.get_servers(), key=lambda server: server.uuid)
    utility = {ip.server: ip.address for ip in manager.get_ips(True) if ip.access == "utility"}
    theirs = [(server.uuid, server.hostname, utility[server.uuid]) for server in servers]
    assert len(theirs) == 398 and theirs[1:] == peers("upcloud", 8032, "role")

    ip, target = "203.0.113.11", manager.get_server(servers[3].uuid)
    assert manager.get_server_by_ip(ip).hostname == "server-4"
    mac = target.networking["interfaces"]["interface"][0]["mac"]
    for wanted, holder in ((mac, target.uuid), (None, None)):
        manager.api.patch_request(f"/ip_address/{ip}", {"ip_address": {"mac": wanted}})
        assert getattr(manager.get_ip(ip), "server", None) == holder
    error = raised(upcloud_api.UpCloudAPIError, lambda: manager.get_ip("203.0.113.99"))
    assert error.error_code == "IP_ADDRESS_NOT_FOUND"


CHECKS = {"hetzner": check_hetzner, "digitalocean": check_digitalocean, "upcloud": check_upcloud}

if __name__ == "__main__":
    CHECKS[sys.argv[1]]()
