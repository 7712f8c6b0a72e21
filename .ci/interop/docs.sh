#!/usr/bin/env bash
# Runs every command in the docs, beside a private pcscd.
set -euo pipefail
source .ci/lib.sh
need_packages pkg-config libpcsclite-dev openssl python3

cargo build -p chipwire-cli --features pcsc
PATH=$PWD/target/debug:$PATH
.ci/interop/links/with-pcscd.sh .ci/docs.py
.ci/demo_picture.py --check
