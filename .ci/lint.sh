#!/usr/bin/env bash
# Formatting, lints and rustdoc: of the workspace, and of each crate with each feature alone.
set -euo pipefail
source .ci/lib.sh
need_packages pkg-config libpcsclite-dev g++ jq
need_python ruff==0.17.8

step cargo fmt --all --check
step ruff check --no-cache .
step cargo clippy --locked --workspace --all-targets -- -D warnings
step cargo clippy --locked --workspace --all-targets --all-features -- -D warnings
RUSTDOCFLAGS='-D warnings' step cargo doc --locked --workspace --all-features --no-deps --lib

cargo metadata --no-deps --format-version 1 |
    jq -r '.packages[] | [.name, (.features | keys[] | select(. != "default"))] | join(" ")' |
    while read -r package features; do
        step cargo check --quiet -p "$package"
        for feature in ${features:+"" $features}; do
            step cargo clippy --quiet -p "$package" --no-default-features --features "$feature" \
                -- -D warnings
        done
    done
