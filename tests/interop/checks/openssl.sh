# shellcheck shell=bash
# OpenSSL in front of the test server, with each kind of key that a certificate may have.

# Takes a folder, then the options for `openssl req` that make each key.
make_chain() {
    local folder=$1 common
    shift
    common=(req -x509 -config /dev/null -noenc -days 2 "$@")
    local authority=(-addext 'basicConstraints=critical,CA:true')
    mkdir "$folder"
    cd "$folder" || return
    openssl "${common[@]}" -subj /CN=root "${authority[@]}" -keyout root.key -out root.pem
    openssl "${common[@]}" -subj /CN=issuer "${authority[@]}" -keyout issuer.key -out issuer.pem \
        -CA root.pem -CAkey root.key
    openssl "${common[@]}" -subj /CN=api -addext subjectAltName=IP:127.0.0.1 -keyout api.key \
        -out api.pem -CA issuer.pem -CAkey issuer.key
    cat api.pem issuer.pem >chain.pem
}

is_listening() {
    [ -n "$(ss --no-header --listening --tcp "sport = :$1")" ]
}

# Takes a port, then the arguments of make_chain.
speaks_to_openssl() {
    local port=$1 version
    shift
    make_chain "$@"
    for version in TLS1.2 TLS1.3; do
        port=$((port + 1))
        socat "OPENSSL-LISTEN:$port,fork,verify=0,cert=chain.pem,key=api.key,min-version=$version,max-version=$version" \
            TCP:127.0.0.1:8001 >socat.log 2>&1 &
        eventually is_listening "$port"
        SSL_CERT_FILE=root.pem HCLOUD_ENDPOINT=https://127.0.0.1:$port/v1 agent ssh-key list >keys
        [ "$(grep -c ' key-' keys)" = 230 ]
    done
}

check "OpenSSL, TLS 1.2 and 1.3: RSA" speaks_to_openssl 8500 rsa -newkey rsa:2048
check "OpenSSL, TLS 1.2 and 1.3: ECDSA P-256" \
    speaks_to_openssl 8510 p256 -newkey ec -pkeyopt ec_paramgen_curve:P-256
check "OpenSSL, TLS 1.2 and 1.3: ECDSA P-384" \
    speaks_to_openssl 8520 p384 -newkey ec -pkeyopt ec_paramgen_curve:P-384 -sha384
check "OpenSSL, TLS 1.2 and 1.3: Ed25519" speaks_to_openssl 8530 ed25519 -newkey ed25519
