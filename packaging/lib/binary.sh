# shellcheck shell=bash
# Builds the static binary for an architecture.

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

# build_binary ARCH OUTPUT
build_binary() {
    local triple
    triple=$(cpu_of "$1")-unknown-linux-gnu
    if [ "$1" = "$(dpkg --print-architecture)" ] && [ -n "${AGENT:-}" ]; then
        install -m 755 "$AGENT" "$2"
    elif [ "$1" = "$(dpkg --print-architecture)" ]; then
        cargo build --release --locked
        install -m 755 "$TARGET/$triple/release/agent" "$2"
    else
        cross_build "$1" "$triple"
        install -m 755 "$TARGET/cross/$triple/release/agent" "$2"
    fi
}

# Debian's own Rust has a standard library for every architecture, so no rustup is needed.
# It lives in a chroot to keep a foreign architecture out of this machine's dpkg.
cross_build() {
    local arch=$1 triple=$2 gcc root=/var/cache/metadata-agent-build/$1
    gcc=$(cpu_of "$arch")-linux-gnu
    if [ "$EUID" != 0 ]; then
        echo "building for $arch uses a chroot; run this as root" >&2
        return 1
    fi
    install_packages mmdebstrap
    if [ ! -d "$root" ]; then
        rm -rf "$root.partial"
        mkdir -p "$root.partial"
        unshare --mount mmdebstrap --variant=apt --architectures="$(dpkg --print-architecture),$arch" \
            --include="cargo-web rustc-web libstd-rust-web-dev:$arch gcc libc6-dev" \
            --include="gcc-${gcc/_/-} libc6-dev-$arch-cross" bookworm "$root.partial"
        mv "$root.partial" "$root"
    fi

    mkdir -p "$TARGET/cross" "$root/source" "$root/target"
    cargo vendor --quiet --locked "$root/crates" >/dev/null
    # shellcheck disable=SC2016 # The inner shell expands these.
    unshare --mount --net sh -ec '
        root=$1 target=$2
        shift 2
        mount --bind -o ro . "$root/source"
        mount --bind "$target" "$root/target"
        mount --rbind /dev "$root/dev"
        mount -t proc proc "$root/proc"
        exec chroot "$root" env -i -C /source PATH=/usr/bin "$@"
    ' sh "$root" "$TARGET/cross" \
        CROSS_GCC="$gcc-gcc" cargo build --release --frozen --target "$triple" --target-dir /target \
        --config "target.$triple.linker='/source/packaging/lib/link-static-pie.sh'" \
        --config "source.crates-io.replace-with='vendored'" \
        --config "source.vendored.directory='/crates'"
}
