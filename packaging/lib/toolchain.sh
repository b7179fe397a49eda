# shellcheck shell=bash
# Gathers what a build on musl needs beyond Rust itself. Needs lib/apt.sh.

BUILD_CACHE=${BUILD_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/metadata-agent-build}
# Debian 13 has musl 1.2.5. Debian 12's 1.2.3 cannot ask DNS over TCP, nor unpack relocations.
MUSL_RELEASE=trixie

cpu_of() {
    case $1 in
    amd64) echo x86_64 ;;
    arm64) echo aarch64 ;;
    *)
        echo "unknown architecture \"$1\"; choose amd64 or arm64" >&2
        return 2
        ;;
    esac
}

# cached NAME COMMAND...: prints the folder NAME, which COMMAND fills the first time.
cached() (
    set -e
    folder=$BUILD_CACHE/$1
    shift
    mkdir -p "$BUILD_CACHE"
    exec 9>"$folder.lock"
    flock 9
    if [ ! -d "$folder" ]; then
        rm -rf "$folder.partial"
        mkdir "$folder.partial"
        "$@" "$folder.partial" >&2
        mv "$folder.partial" "$folder"
    fi
    echo "$folder"
)

# Prints a folder with Debian's musl packages for an architecture, unpacked and not installed.
musl_root() {
    cached "musl-$MUSL_RELEASE-$1" unpack_musl "$1"
}

unpack_musl() {
    install_packages mmdebstrap debian-archive-keyring
    # Asked for in the usual way, musl-dev would bring a whole compiler with it.
    # shellcheck disable=SC2016 # mmdebstrap expands the hook.
    mmdebstrap --quiet --mode=chrootless --variant=extract --skip=check/qemu,check/chrootless \
        --aptopt='Acquire::Retries "5"' --architectures="$1" --include=musl \
        --extract-hook='set -e; cd "$1"
            APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get -qq -o APT::Sandbox::User=root download musl-dev
            dpkg-deb --extract musl-dev_*.deb .
            dpkg-deb --field musl-dev_*.deb Version >version' \
        "$MUSL_RELEASE" "$2"
}

# Prints a sysroot of links: the installed compiler, and the source of its standard library.
rust_sysroot() {
    local installed
    installed=$(rustc --print sysroot)
    cached "rust-$(rust_version)-$(cksum <<<"$installed" | cut -d' ' -f1)" link_sysroot "$installed"
}

rust_version() {
    rustc --version | cut -d' ' -f2
}

link_sysroot() {
    local installed=$1 sysroot=$2 source=$1/lib/rustlib/src
    if [ ! -d "$source" ]; then
        if command -v micromamba >/dev/null; then
            source=$(conda_package "rust-src=$(rust_version)")/lib/rustlib/src
        else
            rustup component add rust-src
        fi
    fi
    mkdir -p "$sysroot"/{bin,lib/rustlib}
    # shellcheck disable=SC2016 # The written script expands these.
    printf '#!/bin/bash\nexec %q --sysroot "${0%%/bin/rustc}" "$@"\n' "$installed/bin/rustc" |
        install -m 755 /dev/stdin "$sysroot/bin/rustc"
    ln -s "$installed/share" "$sysroot"
    ln -s "$installed/lib/rustlib/$(rustc --print host-tuple)" "$source" "$sysroot/lib/rustlib"
}

# conda_package NAME=VERSION: prints a folder that holds this package of conda-forge's, alone.
conda_package() {
    cached "${1/=/-}" install_conda_package "$1"
}

install_conda_package() {
    rmdir "$2"
    micromamba create --quiet --yes --no-deps --override-channels --channel conda-forge --prefix "$2" "$1"
}
