# shellcheck shell=bash
# The test servers, judged by the providers' own clients.

hcloud_lists_the_same_peers() {
    hcloud server list --selector 'role!=cache' --output json >theirs.json
    agent peers 'role!=cache' --format hosts >ours
    jq -r '.[] | "\(.private_net[0].ip) \(.name)"' theirs.json | diff - ours
    [ "$(wc -l <ours)" = 65 ]
}

hcloud_and_ssh_keygen_agree_on_a_key() {
    ssh-keygen -q -t ecdsa -N '' -C fresh -f key
    fails agent ssh-key add key
    agent ssh-key add key.pub --format json >added.json
    local md5 sha256
    md5=$(ssh-keygen -E md5 -lf key.pub | cut -d ' ' -f 2)
    sha256=$(ssh-keygen -lf key.pub | cut -d ' ' -f 2)
    [ "$(jq -r '"MD5:\(.fingerprint) \(.sha256)"' added.json)" = "$md5 $sha256" ]
    [ "MD5:$(hcloud ssh-key describe fresh --output json | jq -r .fingerprint)" = "$md5" ]
    hcloud ssh-key delete fresh
    fails agent ssh-key show "$md5"
}

check "hcloud lists the same servers as peers" hcloud_lists_the_same_peers
check "hcloud and ssh-keygen agree with ssh-key" hcloud_and_ssh_keygen_agree_on_a_key
for provider in hetzner digitalocean upcloud; do
    check "$provider's Python client reads the same answers" python "$here/clients.py" "$provider"
done
