#!/usr/bin/env bash
# Every path of W1 to W5 gets the MACs of RustCrypto, OpenSSL and libgcrypt. No time is judged.
set -euo pipefail
source .ci/lib.sh
need_packages gcc libc6-dev libssl-dev libgcrypt20-dev

cargo run --package chipwire-benches --no-default-features --bin compare -- --check
