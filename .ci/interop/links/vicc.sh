#!/usr/bin/env bash
# Our host in front of vicc: directly, and through pcscd.
set -euo pipefail
source .ci/interop/links/lib.sh
scratch=$1

# Debian's vicc finds neither its own package nor its cipher library.
mkdir "$scratch/python"
ln -s "$(dpkg -L python3-pycryptodome | grep -m1 '/Cryptodome$')" "$scratch/python/Crypto"
package=$(dpkg -L python3-virtualsmartcard | grep '/VirtualSmartcard\.py$')
export PYTHONPATH=$scratch/python:${package%/*/*}

cat >"$scratch/vicc.script" <<'SCRIPT'
reset
<= 00A4000C 02 3F00
=> (9000)
<= 00840000 08
=> XXXXXXXXXXXXXXXX (9000)
; A wrong PIN, and then the right one
<= 00200000 04 30303030
=> (6300)
<= 00200000 04 31323334
=> (9000)
<= 00EE0000
=> (6D00)
SCRIPT

chipwire -r tcp-listen://127.0.0.1:35970 run "$scratch/vicc.script" 2>"$scratch/host" &
host=$!
eventually grep -q 'waiting at' "$scratch/host"
/usr/bin/python3 /usr/bin/vicc -t iso7816 -H 127.0.0.1 -P 35970 >"$scratch/vicc.log" 2>&1 &
wait "$host" || { cat "$scratch/host" "$scratch/vicc.log" >&2; exit 1; }

/usr/bin/python3 /usr/bin/vicc -t iso7816 -H 127.0.0.1 -P 35963 &
expect 3B951381018073FF01000B wait_for_card ''
chipwire -r pcsc: run "$scratch/vicc.script"
