#!/bin/bash
# Writes the binary, a deb, an rpm, an OCI image and their checksums to dist/. Runs on Debian.
#
#   packaging/build.sh                for this machine's architecture
#   packaging/build.sh amd64 arm64    for both
#
# RELEASE (default 1), MAINTAINER and DIST (default dist) may be set. So may AGENT, a binary for
# this machine's architecture that is packaged in place of a new build.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
umask 022

source packaging/lib/apt.sh
source packaging/lib/toolchain.sh
source packaging/lib/licences.sh
source packaging/lib/tree.sh
source packaging/lib/formats.sh
source packaging/lib/image.sh

VERSION=$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml)
RELEASE=${RELEASE:-1}
MAINTAINER=${MAINTAINER:-The metadata-agent authors <packages@metadata-agent.invalid>}
DIST=${DIST:-dist}
# With every timestamp taken from the commit, one commit gives the same packages each time.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

binary_of() {
    echo "$DIST/agent-$VERSION-$(cpu_of "$1")-linux"
}

native=$(dpkg --print-architecture)
[ $# -gt 0 ] || set -- "$native"
for arch; do
    cpu_of "$arch" >/dev/null
done

install_packages gcc libc6-dev rpm xz-utils
WORK=$(mktemp -d)
trap 'rm -rf "$WORK"' EXIT
mkdir -p "$DIST"

# ring's build script watches this variable, and would start over with each commit.
env -u SOURCE_DATE_EPOCH cargo run --quiet --locked --example manual -- "$WORK/manual"
for arch; do
    if [ "$arch" = "$native" ] && [ -n "${AGENT:-}" ]; then
        built=$AGENT
    else
        built=$(packaging/binary.sh "$arch")
    fi
    binary=$(binary_of "$arch")
    install -m 755 "$built" "$binary"
    write_licences "$arch" "$WORK/licences"
    # For those who take the bare binary or the image.
    plain_tar "$WORK/licences" . | gzip -9n >"$binary.licenses.tar.gz"
    cp "$WORK/licences/bom.cdx.json" "$binary.cdx.json"
    build_deb "$arch" "$binary"
    build_rpm "$arch" "$binary"
done
build_image "$DIST/metadata-agent-$VERSION-image.tar" "$@"
sed "s/@VERSION@/$VERSION/" packaging/kubernetes/daemonset.yaml >"$DIST/metadata-agent-$VERSION-daemonset.yaml"

cd "$DIST"
LC_ALL=C
sha256sum agent-"$VERSION"-* metadata-agent[-_]"$VERSION"-* | tee SHA256SUMS
