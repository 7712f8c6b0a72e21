#!/usr/bin/env bash
# libccid's serial driver in front of our emulated reader, whose card speaks the given protocol.
set -euo pipefail
source .ci/interop/links/lib.sh

wait_for_card Twin
check_scriptor "$(pcsc_scan -r | sed -n 's/^[0-9]*: \(Twin.*\)/\1/p')" "$1"
chipwire -r pcsc:Twin demo
