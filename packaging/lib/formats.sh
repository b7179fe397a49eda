# shellcheck shell=bash
# Turns the staged tree into a deb and an rpm.

# build_deb ARCH BINARY
build_deb() {
    local arch=$1 tree=$WORK/deb-$1 full=$VERSION-$RELEASE control
    local doc=$tree/usr/share/doc/metadata-agent
    # Debian 12 and Ubuntu 22.04 want units in /lib; later releases link it to /usr/lib.
    stage_tree "$tree" "$2" lib vendor-completions
    cat packaging/deb/copyright LICENSE-MIT >"$doc/copyright"
    printf 'metadata-agent (%s) stable; urgency=medium\n\n  * Release %s.\n\n -- %s  %s\n' \
        "$full" "$VERSION" "$MAINTAINER" "$(date -u -R -d "@$SOURCE_DATE_EPOCH")" |
        gzip -9n >"$doc/changelog.Debian.gz"
    install -D -m 644 packaging/deb/lintian-overrides "$tree/usr/share/lintian/overrides/metadata-agent"

    control=$(<packaging/deb/control)
    control=${control/@VERSION@/"$full"}
    control=${control/@ARCH@/"$arch"}
    control=${control/@MAINTAINER@/"$MAINTAINER"}
    control=${control/@SIZE@/"$(du -sk --apparent-size "$tree" | cut -f1)"}
    install -D -m 755 -t "$tree/DEBIAN" packaging/deb/{postinst,prerm,postrm}
    echo "$control" >"$tree/DEBIAN/control"
    echo /etc/metadata-agent/config.toml >"$tree/DEBIAN/conffiles"
    (cd "$tree" && find lib usr -type f -print0 | LC_ALL=C sort -z | xargs -0 md5sum >DEBIAN/md5sums)

    dpkg-deb --root-owner-group -Zxz --build "$tree" "$DIST/metadata-agent_${full}_$arch.deb" >/dev/null
}

# build_rpm ARCH BINARY
build_rpm() {
    local tree=$WORK/rpm-$1 licences=$WORK/rpm-$1/usr/share/licenses/metadata-agent
    stage_tree "$tree" "$2" usr/lib site-functions
    install -D -m 644 -t "$licences" LICENSE-*
    # An install without docs keeps this folder.
    mv "$tree"/usr/share/doc/metadata-agent/{third-party-licenses.txt,COPYRIGHT-library.html} "$licences"

    rpmbuild -bb --quiet --target "$(cpu_of "$1")-linux" \
        --define "agent_version $VERSION" \
        --define "agent_release $RELEASE" \
        --define "agent_maintainer $MAINTAINER" \
        --define "agent_date $(LC_ALL=C date -u -d "@$SOURCE_DATE_EPOCH" '+%a %b %d %Y')" \
        --define "agent_tree $tree" \
        --define "_topdir $WORK/rpmbuild" \
        --define "_dbpath $WORK/rpmbuild/db" \
        --define "_rpmdir $(realpath "$DIST")" \
        --define '_rpmfilename %%{NAME}-%%{VERSION}-%%{RELEASE}.%%{ARCH}.rpm' \
        --define '_binary_payload w6.xzdio' \
        --define '_buildhost reproducible' \
        --define 'use_source_date_epoch_as_buildtime 1' \
        --define 'clamp_mtime_to_source_date_epoch 1' \
        packaging/rpm/metadata-agent.spec
}
