# shellcheck shell=bash
# The binary alone in a root, with a real DNS server and a real proxy outside.

make_bare_root() {
    mkdir -p bare/etc/ssl/certs
    cp bin/agent no-settings.toml bare/
    cp authority.pem bare/etc/ssl/certs/ca-certificates.crt
    echo 'nameserver 127.0.0.1' >bare/etc/resolv.conf
    # A static glibc that obeyed this would look for libraries, and never ask DNS.
    echo 'hosts: files resolve mymachines myhostname' >bare/etc/nsswitch.conf
    dnsmasq --conf-file=/dev/null --pid-file= --no-resolv --no-hosts --bind-interfaces \
        --listen-address=127.0.0.1 --local=/test/ --host-record=api.pretend.test,127.0.0.1
}

in_bare_root() {
    HCLOUD_ENDPOINT=https://api.pretend.test:8443/v1 METADATA_AGENT_CONFIG=/no-settings.toml \
        chroot bare /agent ssh-key show 1 --timeout 10s
}

resolves_and_shakes_hands() {
    make_bare_root
    in_bare_root | grep key-0
}

built_in_roots_refuse_a_stranger() {
    mv bare/etc/ssl bare/hidden
    fails in_bare_root 2>refusal
    mv bare/hidden bare/etc/ssl
    grep UnknownIssuer refusal
}

passes_through_tinyproxy() {
    printf '%s\n' 'Listen 127.0.0.1' 'Port 8888' 'BasicAuth operator proxy-pass' >tinyproxy.conf
    echo '127.0.0.1 api.pretend.test' >proxy-hosts
    unshare --mount sh -c 'mount --bind proxy-hosts /etc/hosts && exec tinyproxy -c tinyproxy.conf'
    # From here on only the proxy can resolve the name.
    echo 'nameserver 127.0.0.9' >bare/etc/resolv.conf
    HTTPS_PROXY=http://operator:proxy-pass@127.0.0.1:8888 in_bare_root | grep key-0
    HTTPS_PROXY=http://operator:wrong@127.0.0.1:8888 fails in_bare_root 2>refusal
    grep 'the proxy refused' refusal
}

check "a root with no libraries: DNS and TLS" resolves_and_shakes_hands
check "a root with no trust store refuses the test authority" built_in_roots_refuse_a_stranger
check "HTTPS_PROXY through tinyproxy" passes_through_tinyproxy
