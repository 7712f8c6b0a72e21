#!/usr/bin/env bash
# Our emulator as a card in vpcd's readers: for OpenSC, for scriptor, and for the demo's flow.
set -euo pipefail
source .ci/interop/links/lib.sh
scratch=$1

timeout 60 chipwire readers --watch --count 4 --json >"$scratch/events" &
watcher=$!

for card in '0 35963 T=1' '1 35964 T=0'; do
    read -r slot port protocol <<<"$card"
    reader="Virtual PCD 00 0$slot"
    chipwire emu new "$scratch/$slot.card"
    chipwire emu serve "$scratch/$slot.card" --connect "127.0.0.1:$port" --protocol "$protocol" &
    wait_for_card "$reader"

    expect '63:68:69:70:77:69:72:65' opensc-tool -r "$slot" --atr
    expect '^6F .. 84 08 A0 00 00 01 51' \
        opensc-tool -r "$slot" -c default -s 00A4040008A00000015100000000
    check_scriptor "$reader" "$protocol"

    chipwire -r "pcsc:$reader" demo
    check_flow_left_a_purse "pcsc:$reader"
done

wait "$watcher"
expect '^2$' grep -c '"event":"inserted"' "$scratch/events"
expect 'name one reader' bash -c '! chipwire -r pcsc: apdu 00A4040000'
expect 'start pcscd' env PCSCLITE_CSOCK_NAME="$scratch/nothing" bash -c '! chipwire readers'

# A run that ends must leave the card as it is: here, with a logical channel open. Another client
# stays connected meanwhile, since pcscd powers an idle card down.
scriptor -r 'Virtual PCD 00 00' < <(sleep 20) >/dev/null 2>&1 &
expect '^019000$' chipwire -r 'pcsc:00 00' apdu 0070000001
expect '^029000$' chipwire -r 'pcsc:00 00' apdu 0070000001
