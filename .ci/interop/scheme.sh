#!/usr/bin/env bash
# The key system's example, from blank cards to a terminal, through pcscd and two of vpcd's readers.
set -euo pipefail
source .ci/lib.sh

need_packages pkg-config libpcsclite-dev
# Naming the command too gives the libraries the features that they were built with already.
cargo build --locked -p chipwire-cli -p chipwire-examples --features pcsc --bin card_scheme

output=$(.ci/interop/links/with-pcscd.sh \
    timeout 300 "${CARGO_TARGET_DIR:-target}/debug/card_scheme" 'PCD 00 00' 'PCD 00 01')
echo "$output"
grep -qx 'The terminal read card 2026000000000001: Li Lei, 120 points' <<<"$output"
