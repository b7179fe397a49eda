# shellcheck shell=bash
# examples/keepalived on servers 2 and 3. This namespace is their cloud, and routes between them.

floating=203.0.113.10
alias=10.1.0.100

on() {
    local holder
    holder=$(cat "$scratch/server-$1/pid")
    shift
    nsenter --target "$holder" --net --mount --uts \
        env -u HCLOUD_TOKEN -u METADATA_AGENT_CONFIG -u METADATA_AGENT_ENDPOINT \
        HCLOUD_ENDPOINT=https://api.pretend.test:8443/v1 "SSL_CERT_FILE=$scratch/authority.pem" "$@"
}

make_server() {
    local id=$1 peer=$2 folder=$scratch/server-$1
    mkdir -p "$folder"/{upper,work}
    unshare --net --mount --uts sh -c "
        mount -t overlay etc -o lowerdir=/etc,upperdir=$folder/upper,workdir=$folder/work /etc &&
        mount -t tmpfs run /run && mount -t tmpfs state /var/lib &&
        echo \$\$ >$folder/pid && exec sleep infinity" >/dev/null 2>&1 &
    eventually test -s "$folder/pid"
    ip link add "public$id" type veth peer eth0 netns $! address "96:00:00:00:00:0$id"
    ip link add "private$id" type veth peer enp7s0 netns $! address "86:00:00:00:01:0$id"
    ip address add 172.31.1.1/32 dev "public$id"
    ip address add 10.1.0.1/32 dev "private$id"
    ip link set "public$id" up
    ip link set "private$id" up
    ip route add "192.0.2.$id" dev "public$id"
    ip route add "10.1.0.$id" dev "private$id"

    on "$id" sh -e <<SCRIPT
ip link set lo up
ip link set eth0 up
ip address add 192.0.2.$id/32 dev eth0
ip route add 172.31.1.1 dev eth0
rm -rf /etc/hosts /etc/metadata-agent /etc/keepalived
printf '%s\n' '172.31.1.1 api.pretend.test' '127.0.1.1 $(uname -n)' >/etc/hosts
mkdir /etc/metadata-agent /etc/keepalived
echo '$HCLOUD_TOKEN' | install -m 600 /dev/stdin /etc/metadata-agent/token
printf '%s\n' 'endpoint = "http://172.31.1.1:801$id"' 'api.token_file = "/etc/metadata-agent/token"' \
    'ssh.mode = "off"' >/etc/metadata-agent/config.toml
agent apply --only network,facts
install -m 755 "$scratch/keepalived/failover" /etc/keepalived/
sed -e 's/_ip 10.1.0.2/_ip 10.1.0.$id/; s/^ *10.1.0.3/10.1.0.$peer/; s/interval 60/interval 3/' \
    "$scratch/keepalived/keepalived.conf" >/etc/keepalived/keepalived.conf
keepalived --config-test
SCRIPT
}

start_keepalived() {
    on "$1" keepalived --dont-fork --vrrp --log-console >"server-$1/keepalived.log" 2>&1 &
}

has_addresses() {
    local addresses
    addresses=$(on "$1" ip -4 -oneline address)
    [ "$(grep -cE "eth0 +inet $floating/32|enp7s0 +inet $alias/32" <<<"$addresses")" = "$2" ]
}

aliases_of() {
    hcloud server describe "$1" --output json | jq -r '.private_net[0].alias_ips | join(" ")'
}

# As the API says, by hcloud's reading, and as the NICs show. The other aliases stay.
is_served_by() {
    [ "$(hcloud floating-ip describe 1 --output json | jq .server)" = "$1" ] &&
        [ "$(aliases_of "$1")" = "10.1.0.20$1 $alias" ] &&
        [ "$(aliases_of "$2")" = "10.1.0.20$2" ] && has_addresses "$1" 2
}

answers_through() {
    ip route replace "$floating" dev "public$1"
    ip route replace "$alias" dev "private$1"
    ping -c 1 -W 10 "$floating"
    ping -c 1 -W 10 "$alias"
}

set_links() {
    ip link set "public$1" "$2"
    ip link set "private$1" "$2"
}

the_first_master_claims() {
    echo 1 >/proc/sys/net/ipv4/ip_forward
    # There is no system log, and keepalived discards what its scripts print.
    # shellcheck disable=SC2016
    printf '#!/bin/sh\necho "$*" >>%s/failover.log\n' "$scratch" | install /dev/stdin bin/logger
    cp -r "$root/examples/keepalived" .
    make_server 2 3
    make_server 3 2
    start_keepalived 2
    eventually is_served_by 2 3
    answers_through 2
    start_keepalived 3
    eventually on 3 grep -q standby /run/keepalived-failover.role
    has_addresses 3 0
}

the_backup_takes_over_from_a_dead_master() {
    set_links 2 down
    eventually is_served_by 3 2
    answers_through 3
}

the_old_master_lets_go() {
    set_links 2 up
    ip route add 192.0.2.2 dev public2
    ip route add 10.1.0.2 dev private2
    eventually has_addresses 2 0
    is_served_by 3 2
}

the_master_wins_back_an_address() {
    on 2 agent ip claim "$floating" | grep 'from server 3'
    eventually is_served_by 3 2
}

a_stopped_master_hands_over() {
    kill "$(on 3 cat /run/keepalived.pid)"
    eventually is_served_by 2 3
    answers_through 2
}

# Each check starts where the last one ended.
check "keepalived: the first master claims both addresses" the_first_master_claims
check_next "keepalived: the backup takes over from a dead master" the_backup_takes_over_from_a_dead_master
check_next "keepalived: the old master returns and lets go" the_old_master_lets_go
check_next "keepalived: the master wins back an address" the_master_wins_back_an_address
check_next "keepalived: a stopped master hands over" a_stopped_master_hands_over
[ "$last_failed" = no ] || tail -n 20 server-*/keepalived.log failover.log
