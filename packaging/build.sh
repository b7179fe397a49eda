#!/bin/bash
# Writes the binary, a deb, an rpm and their checksums to dist/. Runs on Debian.
#
#   packaging/build.sh                for this machine's architecture
#   packaging/build.sh amd64 arm64    for both; arm64 on an amd64 machine needs root
#
# RELEASE (default 1), MAINTAINER and DIST (default dist) may be set. So may AGENT, a binary for
# this machine's architecture that is packaged in place of a new build.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

source packaging/lib/apt.sh
source packaging/lib/binary.sh
source packaging/lib/tree.sh
source packaging/lib/formats.sh

VERSION=$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml)
RELEASE=${RELEASE:-1}
MAINTAINER=${MAINTAINER:-The metadata-agent authors <packages@metadata-agent.invalid>}
DIST=${DIST:-dist}
TARGET=$(realpath -m "${CARGO_TARGET_DIR:-target}")
# With every timestamp taken from the commit, one commit gives the same packages each time.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

[ $# -gt 0 ] || set -- "$(dpkg --print-architecture)"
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
    binary=$DIST/agent-$VERSION-$(cpu_of "$arch")-linux
    build_binary "$arch" "$binary"
    build_deb "$arch" "$binary"
    build_rpm "$arch" "$binary"
done

cd "$DIST"
sha256sum agent-"$VERSION"-* metadata-agent[-_]"$VERSION"-* | tee SHA256SUMS
