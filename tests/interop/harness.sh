# shellcheck shell=bash
# Starts the test servers and runs every check. `run` starts this in namespaces of its own.
set -u

if [ $$ != 1 ]; then
    echo "this is only for tests/interop/run to start" >&2
    exit 2
fi
here=$(dirname "$0")
root=$(realpath "$here/../..")
passed=0
failed=0
last_failed=no

# Runs a command that stops at its first failure, and shows its output only then.
check() {
    local title=$1
    shift
    # Not inside `if`, where the shell would ignore -e.
    (set -exo pipefail; "$@") >"$scratch/check.log" 2>&1
    # shellcheck disable=SC2181
    if [ $? = 0 ]; then
        passed=$((passed + 1))
        last_failed=no
        echo "ok      $title"
    else
        failed=$((failed + 1))
        last_failed=yes
        echo "FAILED  $title"
        tail -n 40 "$scratch/check.log" | cut -c 1-200 | sed 's/^/        /'
    fi
}

# A check that builds on the one before it, and fails with it.
check_next() {
    if [ "$last_failed" = no ]; then
        check "$@"
    else
        failed=$((failed + 1))
        echo "FAILED  $1 (the check before it failed)"
    fi
}

# The limit only keeps a broken check from hanging.
eventually() {
    local limit=$((SECONDS + 45))
    until "$@"; do
        [ $SECONDS -lt $limit ] || return 1
        sleep 0.1
    done
}

fails() {
    ! "$@"
}

set -e
# A place that cannot hide the checkout.
scratch=/dev/shm
mount -t tmpfs -o mode=755 scratch "$scratch"
mkdir "$scratch/bin"
cp "$1" "$scratch/bin/agent"
: >"$scratch/no-settings.toml"
ip link set lo up
"$2" 0.0.0.0 "$scratch" &
eventually test -s "$scratch/authority.pem"
# shellcheck source=/dev/null
. "$scratch/tokens.sh"
export PATH=$scratch/bin:$PATH HOME=$scratch
export HCLOUD_ENDPOINT=http://127.0.0.1:8001/v1
export DIGITALOCEAN_API_URL=http://127.0.0.1:8002
export UPCLOUD_DEBUG_API_BASE_URL=http://127.0.0.1:8003
export METADATA_AGENT_PROVIDER=hetzner METADATA_AGENT_ENDPOINT=http://127.0.0.1:8012
export METADATA_AGENT_CONFIG=$scratch/no-settings.toml
# Neither this machine's firmware nor its facts may stand in for the pretend server's.
mount -t tmpfs no-dmi /sys/class
mount -t tmpfs no-facts /run
cd "$scratch"
set +e

# shellcheck source=tests/interop/checks/lint.sh
. "$here/checks/lint.sh"
# shellcheck source=tests/interop/checks/clients.sh
. "$here/checks/clients.sh"
# shellcheck source=tests/interop/checks/static.sh
. "$here/checks/static.sh"
# shellcheck source=tests/interop/checks/openssl.sh
. "$here/checks/openssl.sh"
# shellcheck source=tests/interop/checks/rotation.sh
. "$here/checks/rotation.sh"
# shellcheck source=tests/interop/checks/keepalived.sh
. "$here/checks/keepalived.sh"

echo "$passed passed, $failed failed"
[ "$failed" = 0 ]
