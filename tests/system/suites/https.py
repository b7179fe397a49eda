"""The API client with real DNS, a real proxy and OpenSSL, also alone in a bare root."""

import itertools
import shutil
import subprocess
from pathlib import Path

from harness.apis import TLS_ENDPOINT, TLS_NAME, authority, refusal, start_apis
from harness.checks import check, contains, equal, eventually, execute
from harness.roots import Root

ROOTS: list[Root] = []
PACKAGES = "openssl socat tinyproxy-bin"
SECONDS = 5
# The options of `openssl req` for each kind of key that a certificate may have.
KEYS = {
    "RSA": "-newkey rsa:2048",
    "ECDSA P-256": "-newkey ec -pkeyopt ec_paramgen_curve:P-256",
    "ECDSA P-384": "-newkey ec -pkeyopt ec_paramgen_curve:P-384 -sha384",
    "Ed25519": "-newkey ed25519",
}
IN_BARE_ROOT = (
    *("env", f"HCLOUD_ENDPOINT={TLS_ENDPOINT}", "METADATA_AGENT_CONFIG=/no-settings.toml"),
    *("chroot", "bare", "/agent", "ssh-key", "show", "1", "--timeout", "10s"),
)


def run() -> None:
    start_apis()
    check_bare_root()
    ports = itertools.count(8500)
    for kind, options in KEYS.items():
        with check(f"OpenSSL, TLS 1.2 and 1.3: {kind}"):
            make_chain(options)
            for version in ("TLS1.2", "TLS1.3"):
                assert_speaks_to_openssl(version, next(ports))


def check_bare_root() -> None:
    etc = Path("bare/etc")
    (etc / "ssl/certs").mkdir(parents=True)
    for file in ("bin/agent", "no-settings.toml"):
        shutil.copy(file, "bare")
    (etc / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    # A static glibc that obeyed this would look for libraries, and never ask DNS.
    (etc / "nsswitch.conf").write_text("hosts: files resolve mymachines myhostname\n")
    listen(
        53,
        *("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts"),
        *("--bind-interfaces", "--listen-address=127.0.0.1", "--local=/test/"),
        f"--host-record={TLS_NAME},127.0.0.1",
    )
    trusted = etc / "ssl/certs/ca-certificates.crt"
    shutil.copy(authority(), trusted)

    with check("a root with no libraries: DNS and TLS"):
        contains(execute(*IN_BARE_ROOT), "key-0")

    (etc / "ssl").rename("hidden")
    with check("a root with no trust store refuses the test authority"):
        contains(refusal(*IN_BARE_ROOT), "UnknownIssuer")
    Path("hidden").rename(etc / "ssl")

    with check("HTTPS_PROXY through tinyproxy"):
        settings = "Listen 127.0.0.1\nPort 8888\nBasicAuth operator proxy-pass\n"
        Path("tinyproxy.conf").write_text(settings)
        Path("proxy-hosts").write_text(f"127.0.0.1 {TLS_NAME}\n")
        proxy = "mount --bind proxy-hosts /etc/hosts && exec tinyproxy -d -c tinyproxy.conf"
        listen(8888, "unshare", "--mount", "sh", "-c", proxy)
        # From here on only the proxy can resolve the name.
        (etc / "resolv.conf").write_text("nameserver 127.0.0.9\n")
        through = "HTTPS_PROXY=http://operator:{}@127.0.0.1:8888"
        contains(execute("env", through.format("proxy-pass"), *IN_BARE_ROOT), "key-0")
        contains(refusal("env", through.format("wrong"), *IN_BARE_ROOT), "the proxy refused")


def make_chain(key_options: str) -> None:
    """A root, an issuer below it, and the API's certificate."""
    is_authority = "basicConstraints=critical,CA:true"
    for name, extension, signer in (
        ("root", is_authority, None),
        ("issuer", is_authority, "root"),
        ("api", "subjectAltName=IP:127.0.0.1", "issuer"),
    ):
        execute(
            *("openssl", "req", "-x509", "-config", "/dev/null", "-noenc", "-days", "2"),
            *key_options.split(),
            *("-subj", f"/CN={name}", "-addext", extension),
            *("-keyout", f"{name}.key", "-out", f"{name}.pem"),
            *(("-CA", f"{signer}.pem", "-CAkey", f"{signer}.key") if signer else ()),
        )
    Path("chain.pem").write_text(Path("api.pem").read_text() + Path("issuer.pem").read_text())


def assert_speaks_to_openssl(version: str, port: int) -> None:
    options = (
        f"fork,verify=0,cert=chain.pem,key=api.key,min-version={version},max-version={version}"
    )
    listen(port, "socat", f"OPENSSL-LISTEN:{port},{options}", "TCP:127.0.0.1:8001")
    settings = ("SSL_CERT_FILE=root.pem", f"HCLOUD_ENDPOINT=https://127.0.0.1:{port}/v1")
    equal(execute("env", *settings, "agent", "ssh-key", "list").count(" key-"), 230)


def listen(port: int, *command: str) -> None:
    """Starts a server, which ends with the suite."""
    subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    eventually(lambda: contains(execute("ss", "--listening", "--tcp", "--numeric"), f":{port} "))
