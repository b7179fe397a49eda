# shellcheck shell=bash
# Writes the OCI image. It is one file and three small documents, so no container engine is needed.

OCI_TYPE=application/vnd.oci.image

# build_image ARCHIVE ARCH...: one image for all of them, from their binaries in $DIST.
build_image() {
    local archive=$1 layout=$WORK/image arch manifests=()
    shift
    mkdir -p "$layout/blobs/sha256"
    for arch; do
        manifests+=("$(image_manifest "$arch" "$layout")")
    done
    image_index "${manifests[@]}" >"$WORK/blob"
    image_index "$(add_blob "$layout" index.v1+json \
        "\"annotations\":{\"org.opencontainers.image.ref.name\":\"localhost/metadata-agent:$VERSION\"}")" \
        >"$layout/index.json"
    echo '{"imageLayoutVersion":"1.0.0"}' >"$layout/oci-layout"
    plain_tar "$layout" oci-layout index.json blobs >"$archive"
}

# image_manifest ARCH LAYOUT: stores one architecture's image, and prints its descriptor.
image_manifest() {
    local root=$WORK/image-$1 platform="\"architecture\":\"$1\",\"os\":\"linux\"" layer config unpacked
    install -D -m 755 "$(binary_of "$1")" "$root/agent"
    unpacked=$(plain_tar "$root" agent | sha256sum)
    plain_tar "$root" agent | gzip -9n >"$WORK/blob"
    layer=$(add_blob "$2" layer.v1.tar+gzip)

    cat >"$WORK/blob" <<JSON
{$platform,"created":"$(date -u -d "@$SOURCE_DATE_EPOCH" +%FT%TZ)",
"config":{"Entrypoint":["/agent"],"Cmd":["--help"],"Env":["PATH=/"],"Labels":{
"org.opencontainers.image.title":"metadata-agent","org.opencontainers.image.version":"$VERSION"}},
"rootfs":{"type":"layers","diff_ids":["sha256:${unpacked%% *}"]}}
JSON
    config=$(add_blob "$2" config.v1+json)

    echo "{\"schemaVersion\":2,\"mediaType\":\"$OCI_TYPE.manifest.v1+json\",\"config\":$config,\"layers\":[$layer]}" \
        >"$WORK/blob"
    add_blob "$2" manifest.v1+json "\"platform\":{$platform}"
}

# image_index DESCRIPTOR...
image_index() {
    local IFS=,
    echo "{\"schemaVersion\":2,\"mediaType\":\"$OCI_TYPE.index.v1+json\",\"manifests\":[$*]}"
}

# add_blob LAYOUT TYPE [FIELDS]: moves $WORK/blob into the layout, and prints its descriptor.
add_blob() {
    local digest size
    digest=$(sha256sum <"$WORK/blob" | cut -d' ' -f1)
    size=$(stat -c %s "$WORK/blob")
    mv "$WORK/blob" "$1/blobs/sha256/$digest"
    echo "{\"mediaType\":\"$OCI_TYPE.$2\",\"digest\":\"sha256:$digest\",\"size\":$size${3:+,$3}}"
}

# plain_tar FOLDER NAME...: an archive that says nothing of who made it, or when.
plain_tar() {
    tar --create --format=ustar --sort=name --mtime="@$SOURCE_DATE_EPOCH" \
        --owner=0 --group=0 --numeric-owner --directory "$@"
}
