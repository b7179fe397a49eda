# shellcheck shell=bash
# Says what is linked into the binary, and under which licences. Needs lib/toolchain.sh.

BUNDLE_LICENSES=5.0.0

# write_licences ARCH FOLDER: writes the licence texts and bom.cdx.json there.
write_licences() {
    local tool sysroot musl
    tool=$(cached "bundle-licenses-$BUNDLE_LICENSES" install_bundle_licenses)
    sysroot=$(rust_sysroot)
    musl=$(musl_root "$1")
    install_packages python3
    mkdir -p "$2"
    RUST_LOG=error "$tool/bin/cargo-bundle-licenses" --format json |
        /usr/bin/python3 -B packaging/lib/licences.py --target "$(cpu_of "$1")-unknown-linux-musl" \
            --rust "$sysroot" --rust-version "$(rust_version)" --musl "$musl" --output "$2"
}

# Not optimised: it runs for a second, and optimising it would take minutes.
install_bundle_licenses() {
    CARGO_PROFILE_DEV_DEBUG=false cargo install --quiet --locked --debug --root "$1" \
        "cargo-bundle-licenses@$BUNDLE_LICENSES"
}
