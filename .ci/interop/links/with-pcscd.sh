#!/usr/bin/env bash
# Usage: with-pcscd.sh COMMAND...
#
# Runs COMMAND with a pcscd of its own, in a network that has only loopback. vpcd gives it two
# readers: a card that connects to 127.0.0.1:35963 is in "Virtual PCD 00 00", and one that connects
# to 127.0.0.1:35964 is in "Virtual PCD 00 01". READER_CONF may name a reader.conf file to add.
#
# Build first, since nothing can be fetched in there. Whatever COMMAND leaves running ends with it.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
    source "$(dirname "$0")/../../lib.sh"
    need_packages pcscd vsmartcard-vpcd pcsc-tools iproute2 mount util-linux
    exec unshare --map-root-user --net --mount --pid --fork --kill-child --mount-proc \
        bash "$0" --inside "$@"
fi
shift

PATH=$PATH:/usr/sbin:/sbin
ip link set lo up
# The path of pcscd's socket is compiled in.
mount -t tmpfs tmpfs /run
mkdir /run/readers
cat >/run/readers/vpcd <<CONF
FRIENDLYNAME "Virtual PCD"
DEVICENAME /dev/null:35963
LIBPATH $(dpkg -L vsmartcard-vpcd | grep '/libifdvpcd\.so$')
CONF
[[ -z ${READER_CONF:-} ]] || cp "$READER_CONF" /run/readers/added

pcscd --foreground --config /run/readers >/run/pcscd.log 2>&1 &
for ((tries = 0; ; tries++)); do
    [[ $(pcsc_scan -r 2>/dev/null) == *'Virtual PCD 00 01'* ]] && break
    if ((tries == 200)); then
        echo "pcscd did not bring vpcd's readers up:" >&2
        cat /run/pcscd.log >&2
        exit 1
    fi
    sleep 0.1
done

"$@" || {
    status=$?
    tail -n 20 /run/pcscd.log >&2
    exit $status
}
