#!/usr/bin/env bash
# Yubico's yubikit manages emulated cards over SCP03 and SCP11.
set -euo pipefail
source .ci/lib.sh

need_python cryptography
# Of the package's dependencies, the part that speaks SCP needs no other.
need_python --no-deps yubikey-manager==5.9.2

need_packages pkg-config libpcsclite-dev
cargo build --quiet -p chipwire-cli --features pcsc
python -B .ci/interop/yubikit_host.py "${CARGO_TARGET_DIR:-target}/debug/chipwire"
