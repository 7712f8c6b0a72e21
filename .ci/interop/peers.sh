#!/usr/bin/env bash
# Every path of W1 to W5 gets the MACs of RustCrypto, OpenSSL and libgcrypt. No time is judged.
set -euo pipefail
source .ci/lib.sh
need_packages gcc libc6-dev libssl-dev libgcrypt20-dev

# A release build, since that is where the compiler vectorises the kernels as users get them.
cargo run --release -p chipwire-benches --no-default-features --bin compare -- --check
