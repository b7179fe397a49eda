# shellcheck shell=bash
# Lays out the files that the deb and the rpm share.

# stage_tree TREE BINARY LIB_FOLDER ZSH_FOLDER
stage_tree() {
    local tree=$1 binary=$2 lib=$1/$3 zsh=$1/usr/share/zsh/$4
    local share=$tree/usr/share manual=$WORK/manual
    local doc=$share/doc/metadata-agent sshd

    install -D -m 755 "$binary" "$tree/usr/bin/agent"
    ln -s agent "$tree/usr/bin/metadata-agent"
    install -D -m 644 -t "$lib/systemd/system" systemd/*
    install -D -m 644 -t "$lib/udev/rules.d" packaging/boot/*.rules
    for sshd in ssh sshd; do
        install -D -m 644 -t "$lib/systemd/system/$sshd@.service.d" packaging/boot/*.conf
    done
    install -D -m 644 -t "$tree/etc/metadata-agent" packaging/config.toml
    mkdir "$tree"/etc/metadata-agent/{config.d,hooks.d}

    # Not under doc/, which lean images leave out.
    copy_folder packaging/dhcp "$share/metadata-agent/dhcp"
    copy_folder packaging/other-tools "$share/metadata-agent/other-tools"

    install -D -m 644 -t "$share/man/man1" "$manual"/man/*
    gzip -9n "$share"/man/man1/*
    ln -s agent.1.gz "$share/man/man1/metadata-agent.1.gz"
    install -D -m 644 -t "$share/bash-completion/completions" "$manual"/bash/*
    install -D -m 644 -t "$share/fish/vendor_completions.d" "$manual"/fish/*
    install -D -m 644 -t "$zsh" "$manual"/zsh/*

    install -D -m 644 -t "$doc" README.md
    copy_folder docs "$doc/docs"
    copy_folder examples/keepalived "$doc/examples/keepalived"
    copy_folder examples/packer "$doc/examples/packer"
    copy_folder "$WORK/licences" "$doc"
}

# Copies with plain modes, whatever the checkout's umask was.
copy_folder() {
    mkdir -p "$2"
    cp -r "$1/." "$2"
    chmod -R u=rwX,go=rX "$2"
}
