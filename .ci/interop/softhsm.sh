#!/usr/bin/env bash
# Secure channels and a purse transaction with their master keys in SoftHSM.
set -euo pipefail
source .ci/lib.sh
need_packages softhsm2 opensc

store=$(mktemp -d)
trap 'rm -rf "$store"' EXIT
echo "directories.tokendir = $store" >"$store/softhsm2.conf"
export SOFTHSM2_CONF=$store/softhsm2.conf
export CHIPWIRE_PKCS11_MODULE=/usr/lib/softhsm/libsofthsm2.so CHIPWIRE_PKCS11_PIN=123456
softhsm2-util --init-token --free --label chipwire --so-pin 654321 --pin "$CHIPWIRE_PKCS11_PIN"

cargo test --tests -- --ignored --test-threads 1 token::interop
