#!/usr/bin/env bash
# Computes the GM/T platform's known answers again with OpenSSL, and compares them with those that
# the host and the emulator are tested against.
set -euo pipefail
source .ci/lib.sh

need_packages openssl
answers=cmap/tests/known_answers
for algorithm in 3des sm4; do
    bash "$answers/generate.sh" "$algorithm" | diff "$answers/$algorithm.trace" -
    echo "$algorithm: OpenSSL repeats $(grep -c '^>' "$answers/$algorithm.trace") exchanges"
done
