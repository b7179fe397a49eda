# shellcheck shell=bash
# `token rotate`, killed by strace on entering each call that touches a file or the network.

ids_of_rotated_tokens() {
    agent token list --format json | jq -r '.[] | select(.name == "rotated") | .id'
}

file_token_works() {
    UPCLOUD_TOKEN=$(cat store/token) agent token show "$1" >/dev/null
}

# Fails if the rotation got to its end, and so has no such call.
rotate_until() {
    local status=0
    strace -qq -o /dev/null -e "trace=$1" -e "inject=$1:signal=KILL:when=$2" \
        agent token rotate store/token || status=$?
    [ $status = 0 ] || [ $status = 137 ] || exit 1
    [ $status = 137 ]
}

survives_a_kill_at_every_call() {
    mkdir store
    local other calls call count kills=0
    other=$(agent token list --format json | jq -r '.[0].id')
    agent token create --name rotated --expires-in 30d --can-create-tokens --out store/token
    strace -qq -o trace -e trace=%file,%network,write,fsync,fdatasync,fchmod \
        agent token rotate store/token
    calls=$(cut -d '(' -f 1 trace | sort -u |
        grep -E '^(open|write|f.*sync|fchmod|rename|link|unlink|connect|send|recv)')
    for call in $calls; do
        for ((count = 1; ; count++)); do
            rotate_until "$call" "$count" || break
            kills=$((kills + 1))
            file_token_works "$other"
            agent token rotate store/token --if-expires-within 1d
            file_token_works "$other"
            [ "$(ids_of_rotated_tokens)" = "$(jq -r .id store/token.json)" ]
            [ ! -e store/token.rotation ]
            [ "$(grep -rl ucat_ store)" = store/token ]
            [ "$count" -lt 100 ]
        done
    done
    echo "$kills" >kills
    [ "$kills" -ge 30 ]
}

check "token rotate survives a kill at every call" survives_a_kill_at_every_call
[ ! -f kills ] || echo "        $(cat kills) kills"
