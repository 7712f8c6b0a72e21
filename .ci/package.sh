#!/usr/bin/env bash
# Packages every published crate, installs the command from those packages and from a git URL, both
# outside the checkout, and runs the demo. The git URL gives the last commit.
set -euo pipefail
source .ci/lib.sh

checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR=$checkout/target/package-check

rm -f "$CARGO_TARGET_DIR"/package/*.crate
# The installation below builds every package, which is all that verifying them would do.
step cargo package --quiet --workspace --no-verify --allow-dirty \
    --exclude chipwire-benches --exclude chipwire-examples --exclude chipwire-fuzz \
    --exclude chipwire-testkit

cd "$scratch"
patches=()
for package in "$CARGO_TARGET_DIR"/package/*.crate; do
    tar -xmf "$package"
    folder=$(basename "$package" .crate)
    ls "$folder"/{README.md,LICENSE-MIT,LICENSE-APACHE} >/dev/null
    [[ $folder == chipwire-cli-* ]] ||
        patches+=(--config "patch.crates-io.${folder%-*}.path='$scratch/$folder'")
done

step cargo install --quiet --debug --root from-packages "${patches[@]}" --path chipwire-cli-*/
step from-packages/bin/chipwire demo

step cargo install --quiet --debug --root from-git --locked --git "file://$checkout" chipwire-cli
step from-git/bin/chipwire demo
