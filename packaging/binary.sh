#!/bin/bash
# Builds the shipped binary, static and position-independent on musl, and prints its path.
#
#   packaging/binary.sh [amd64|arm64]
#
# Runs on Debian, and fetches what it lacks. The same binary with its symbols, for a profiler or
# a debugger, is beside it as agent.symbols.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
source packaging/lib/apt.sh
source packaging/lib/toolchain.sh

native=$(dpkg --print-architecture)
arch=${1:-$native}
cpu=$(cpu_of "$arch")
triple=$cpu-unknown-linux-musl
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")/shipped

install_packages gcc libc6-dev
[ "$arch" = "$native" ] || install_packages "gcc-${cpu/_/-}-linux-gnu"
sysroot=$(rust_sysroot)
musl=$(musl_root "$arch")
libraries=$musl/usr/lib/$cpu-linux-musl
tools=$sysroot/lib/rustlib/$(rustc --print host-tuple)/bin
gcc=$cpu-linux-gnu-gcc

# The standard library asks for an unwinder. A panic aborts, so an empty one will do.
[ -f "$libraries/libunwind.a" ] || echo '!<arch>' >"$libraries/libunwind.a"

compile=(
    -Ctarget-feature=+crt-static -Cforce-unwind-tables=no "-Lnative=$libraries"
    -Clinker-flavor=ld.lld "-Clinker=$tools/rust-lld" -Clink-self-contained=no
    # Both make the code shorter.
    -Cforce-frame-pointers=yes -Zplt=yes
    # No message of the agent's prints a derived `Debug`, so its name alone will do.
    -Zfmt-debug=shallow
    # A panic names its file, and the name must not depend on where the build ran.
    "--remap-path-prefix=$sysroot/lib/rustlib/src/rust/="
)
cargo fetch --quiet --locked
for registry in "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/; do
    compile+=("--remap-path-prefix=$registry=")
done

link=(
    # For arm64, rustc by itself would ask for a fixed address.
    -pie --no-dynamic-linker -ztext "$libraries"/{rcrt1,crti,crtn}.o
    -zpack-relative-relocs --icf=all -O2 --no-eh-frame-hdr --script=packaging/lib/{hot-code,layout}.ld
    "-Map=$target/link.map" --no-demangle
    # Only a backtrace calls these, and this standard library is built to print none.
    --defsym=_Unwind_{Backtrace,GetIP}"=abort"
)

# For the C and assembly in ring.
c_flags=(
    -nostdinc -isystem "$musl/usr/include/$cpu-linux-musl" -isystem "$("$gcc" -print-file-name=include)"
    -fno-asynchronous-unwind-tables -fno-unwind-tables -DNDEBUG
)

# The standard library is built too: for size, and without the code that prints backtraces.
# RUSTC_BOOTSTRAP lets a stable cargo do that.
env -u SOURCE_DATE_EPOCH RUSTC_BOOTSTRAP=1 RUSTC="$sysroot/bin/rustc" \
    CARGO_ENCODED_RUSTFLAGS="$(IFS=$'\x1f' && echo "${compile[*]}")" \
    TARGET_CC="$gcc" TARGET_AR="$cpu-linux-gnu-ar" TARGET_CFLAGS="${c_flags[*]@Q}" CC_SHELL_ESCAPED_FLAGS=1 \
    cargo rustc --release --locked --bin agent --target "$triple" --target-dir "$target" \
    -Zbuild-std=std,panic_abort -Zbuild-std-features=optimize_for_size \
    -- -Cstrip=debuginfo -Cllvm-args=-{enable-machine-outliner=always,machine-outliner-reruns=3} \
    "${link[@]/#/-Clink-arg=}"

mkdir -p "$target/$arch"
install -m 755 "$target/$triple/release/agent" "$target/$arch/agent.symbols"
"$cpu-linux-gnu-strip" --remove-section=.comment -o "$target/$arch/agent" "$target/$arch/agent.symbols"
echo "$target/$arch/agent"
