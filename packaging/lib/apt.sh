# shellcheck shell=bash

# Installs those of the named Debian packages that are missing.
install_packages() {
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    for package; do
        if [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" != installed ]; then
            missing+=("$package")
        fi
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    [ "$EUID" = 0 ] || apt=(sudo "${apt[@]}")
    apt+=(-o Acquire::Retries=5 -o DPkg::Lock::Timeout=600)
    # An unrelated source that is out of reach must not stop the install.
    "${apt[@]}" update || true
    "${apt[@]}" install --yes --no-install-recommends "${missing[@]}" >/dev/null
}
