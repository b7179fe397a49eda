#!/bin/bash
# Turns dist/ into a signed apt repository and a signed dnf repository, for any static web server.
#
#   SIGNING_KEY=$(gpg --armor --export-secret-keys KEY) packaging/repository.sh FOLDER
#
# SIGNING_PASSPHRASE is needed if the key has one, and DIST (default dist/) may be set. Packages
# that FOLDER holds already stay in it. Runs on Debian.
set -euo pipefail
shopt -s inherit_errexit nullglob
umask 022
checkout=$(realpath "$(dirname "$0")/..")
# shellcheck source=lib/apt.sh
source "$checkout/packaging/lib/apt.sh"

fail() {
    echo "error: $*" >&2
    exit 1
}

import_key() {
    gpg --batch --quiet --import <<<"$secret_key" 2>/dev/null ||
        fail "SIGNING_KEY is no OpenPGP key; give the output of gpg --armor --export-secret-keys"
    key=$(gpg --list-secret-keys --with-colons | awk -F: '$1 == "sec" { print $5 }')
    [ "$(wc -w <<<"$key")" = 1 ] || fail "SIGNING_KEY must hold one secret key, and holds $(wc -w <<<"$key")"
    # rpmsign starts gpg by itself, and this reaches both.
    printf '%s\n' batch yes no-tty 'digest-algo SHA256' 'pinentry-mode loopback' \
        "passphrase-file $GNUPGHOME/passphrase" >"$GNUPGHOME/gpg.conf"
    echo "$passphrase" >"$GNUPGHOME/passphrase"
    gpg --sign </dev/null >/dev/null ||
        fail "the key cannot sign; check SIGNING_PASSPHRASE, and that the key has not expired"
}

# What a package holds. Signing an rpm changes its bytes, and not this.
content_of() {
    case $1 in
    *.deb) dpkg-deb --info "$1" >/dev/null && sha256sum <"$1" ;;
    *.rpm) rpm --query --nosignature --dbpath "$work/rpm" --queryformat '%{SHA256HEADER}' --package "$1" ;;
    esac
}

place_of() {
    case $1 in
    *.deb) echo "$folder/apt/pool/${1##*/}" ;;
    *.rpm) echo "$folder/rpm/${1##*/}" ;;
    esac
}

# Servers that have the first would never be offered the second, and caches would mix the two.
check_package() {
    local content published
    content=$(content_of "$1") || fail "$1 is damaged; build it again"
    published=$(place_of "$1")
    [ ! -e "$published" ] || [ "$(content_of "$published")" = "$content" ] ||
        fail "$published is there already, with other content; build again with a higher RELEASE"
}

write_apt() (
    cd "$folder/apt"
    suite=$work/stable
    for arch in amd64 arm64; do
        index=$suite/main/binary-$arch/Packages
        mkdir -p "${index%/*}"
        apt-ftparchive --arch "$arch" packages pool >"$index"
        gzip -9nk "$index"
    done
    # By hash, a client that is half-way through an update still finds the index that it was told of.
    for index in "$suite"/main/*/Packages*; do
        install -D -m 644 "$index" "dists/stable/$(dirname "${index#"$suite"/}")/by-hash/SHA256/$(sha256sum <"$index" | cut -d' ' -f1)"
    done
    fields=(Origin=metadata-agent Label=metadata-agent Suite=stable Codename=stable Components=main
        'Architectures=amd64 arm64' Acquire-By-Hash=yes MD5=false SHA1=false SHA512=false)
    apt-ftparchive "${fields[@]/#/-oAPT::FTPArchive::Release::}" release "$suite" >"$work/Release"
    gpg --clearsign --output "$work/InRelease" "$work/Release"
    cp -r "$suite/main" dists/stable
    put "$work/InRelease" dists/stable/InRelease
)

write_rpm() {
    local package
    mkdir "$work/keys"
    rpmkeys --dbpath "$work/keys" --import "$work/key.asc"
    # Those that are published too, if the key is a new one.
    for package in "$folder"/rpm/*.rpm; do
        is_signed "$package" || add_rpm "$package"
    done
    for package in "$dist"/*.rpm; do
        [ -e "$(place_of "$package")" ] || add_rpm "$package"
    done
    createrepo_c --quiet --no-database --outputdir "$work" "$folder/rpm"
    gpg --armor --detach-sign "$work/repodata/repomd.xml"
    # The earlier indexes stay, for the same reason as apt's.
    cp "$work"/repodata/*-* "$folder/rpm/repodata"
    put "$work/repodata/repomd.xml.asc" "$folder/rpm/repodata/repomd.xml.asc"
    put "$work/repodata/repomd.xml" "$folder/rpm/repodata/repomd.xml"
}

is_signed() {
    [[ $(LC_ALL=C rpmkeys --dbpath "$work/keys" --checksig "$1" 2>&1) = *'digests signatures OK' ]]
}

add_rpm() {
    cp "$1" "$work/signed.rpm"
    rpmsign --define "__gpg $(command -v gpg)" --define "_gpg_name $key" --resign "$work/signed.rpm" \
        </dev/null >"$work/log" 2>&1 || fail "rpmsign cannot sign $1: $(<"$work/log")"
    is_signed "$work/signed.rpm" || fail "rpm does not accept this key's signature; use an RSA key"
    put "$work/signed.rpm" "$(place_of "$1")"
}

# The folder may be served meanwhile, so a file appears whole.
put() {
    install -D -m 644 "$1" "$2.partial"
    mv "$2.partial" "$2"
}

if [ $# != 1 ] || [[ $1 = -* ]]; then
    sed -n '2,/^set/s/^# \?//p' "$0" >&2
    exit 2
fi
folder=$(realpath -m "$1")
dist=${DIST:-$checkout/dist}
# Taken out of the environment, which the other programs inherit.
secret_key=${SIGNING_KEY:-} passphrase=${SIGNING_PASSPHRASE:-}
unset SIGNING_KEY SIGNING_PASSPHRASE
[ -n "$secret_key" ] || fail "SIGNING_KEY is not set; give it the output of gpg --armor --export-secret-keys"
packages=("$dist"/*.deb "$dist"/*.rpm)
[ ${#packages[@]} -gt 0 ] || fail "$dist holds no package; run packaging/build.sh first"

install_packages apt-utils createrepo-c gpg gpg-agent rpm
work=$(mktemp -d)
export GNUPGHOME=$work/gnupg
trap 'gpgconf --kill all; rm -rf "$work"' EXIT
mkdir -m 700 "$GNUPGHOME"
import_key
gpg --armor --export "$key" >"$work/key.asc"
for package in "${packages[@]}"; do
    check_package "$package"
done

mkdir -p "$folder"/{apt/pool,rpm/repodata}
write_rpm
for package in "$dist"/*.deb; do
    put "$package" "$(place_of "$package")"
done
write_apt
put "$work/key.asc" "$folder/key.asc"
echo "$folder is signed with the key $key"
