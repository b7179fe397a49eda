#!/bin/bash
# Rewrites lib/hot-code.ld, the functions that a cached `agent get` runs. The linker puts them side
# by side, so that fewer pages are mapped. A list that is out of date costs only some of that gain.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
source packaging/lib/apt.sh
install_packages valgrind

binary=$(packaging/binary.sh)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cat >"$work/metadata.yaml" <<'END'
instance-id: 1
hostname: web-1
region: eu-central
END
cat >"$work/private-networks.yaml" <<'END'
- {ip: 10.1.1.2, alias_ips: [10.1.1.3], interface_num: 1, mac_address: "86:00:00:00:00:01",
   network_id: 1, network_name: a, network: 10.1.0.0/16, subnet: 10.1.1.0/24, gateway: 10.1.0.1}
END
echo hetzner >"$work/provider"
"$binary" facts --format json --from "$work" >"$work/facts.json"

# shellcheck disable=SC2016
unshare --map-root-user --mount --net sh -ec '
    mount -t tmpfs tmpfs /run
    install -D "$0/facts.json" /run/metadata-agent/facts.json
    valgrind --quiet --tool=callgrind --demangle=no --compress-strings=no \
        --callgrind-out-file="$0/calls" "$1.symbols" get region' "$work" "$binary" >/dev/null

{
    echo '/* Written by packaging/hot-code.sh. */'
    echo 'SECTIONS { .text.hot : { *('
    # The link map lists each section, and then its symbols. Hashes and counters differ between builds.
    awk -F "[ ']+" '
        NR == FNR { if (sub(/^fn=/, "")) ran[$1]; next }
        match($0, /:\(\.text[^)]*/) { section = substr($0, RSTART + 2, RLENGTH - 2); next }
        $NF in ran && section ~ /_R|main$/ { print section }' "$work/calls" "$(dirname "$binary")/../link.map" |
        sed -E 's/Cs[0-9A-Za-z]+_/Cs*_/g; s/\.[0-9]+$/.*/' | LC_ALL=C sort -u
    echo ') } } INSERT AFTER .text;'
} >"$work/script"
cp "$work/script" packaging/lib/hot-code.ld
# cargo does not watch linker scripts.
touch src/main.rs
