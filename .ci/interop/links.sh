#!/usr/bin/env bash
# The transports against pcscd, vpcd, libccid, OpenSC, pcsc-tools and vicc.
set -euo pipefail
source .ci/lib.sh

need_packages pkg-config libpcsclite-dev libccid opensc pcsc-tools libpcsc-perl \
    vsmartcard-vpicc python3-virtualsmartcard python3-pycryptodome
with_pcscd=(bash .ci/interop/links/with-pcscd.sh)

scratch=$(mktemp -d)
servers=()
trap 'kill "${servers[@]}" 2>/dev/null || true; rm -rf "$scratch"' EXIT

# A copy, so that a later build without the feature cannot replace it.
step cargo build -p chipwire-cli --features pcsc
cp "${CARGO_TARGET_DIR:-target}/debug/chipwire" "$scratch"
PATH=$scratch:$PATH

tests=(cargo test -p chipwire-transport --all-features --test it)
step "${tests[@]}" --no-run
step "${with_pcscd[@]}" "${tests[@]}" -- --ignored interop --test-threads 1 --nocapture

step "${with_pcscd[@]}" bash .ci/interop/links/vpcd.sh "$scratch"
step "${with_pcscd[@]}" bash .ci/interop/links/vicc.sh "$scratch"

# libccid wants its reader to be there when pcscd starts. The last card has blocks of 32 bytes
# with a CRC, and the one before it needs a PPS.
source .ci/interop/links/lib.sh
for card in 'T=0 --protocol t0' 'T=1 --protocol t1' 'T=1 --atr 3BD096008131FE454D' \
    'T=1 --atr 3B80817120450114'; do
    read -r protocol option value <<<"$card"
    chipwire emu serve --pty "$option" "$value" 2>"$scratch/note" &
    servers+=($!)
    eventually grep -q 'reader at' "$scratch/note"
    terminal=$(grep -om1 '/dev/pts/[0-9]*' "$scratch/note" | sed 1!d)
    rm "$scratch/note"
    cat >"$scratch/twin.conf" <<CONF
FRIENDLYNAME "Twin"
DEVICENAME $terminal:GemPCTwin
LIBPATH $(dpkg -L libccid | grep '/libccidtwin\.so$')
CONF
    READER_CONF=$scratch/twin.conf step "${with_pcscd[@]}" \
        bash .ci/interop/links/libccid.sh "$protocol"
    step check_flow_left_a_purse "serial:$terminal"
done

step cargo build -p chipwire-benches --release --features pcsc --bin links
ulimit -Sn 4096
step .ci/interop/links/with-pcscd.sh cargo run -p chipwire-benches --release --features pcsc --bin links
