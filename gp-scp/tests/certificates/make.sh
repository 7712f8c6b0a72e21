#!/usr/bin/env bash
# Makes the certificates of the SCP11 tests with OpenSSL. Their private keys are thrown away.
set -euo pipefail
cd "$(dirname "$0")"
keys=$(mktemp -d)
trap 'rm -r "$keys"' EXIT

# NAME ISSUER CURVE EXTENSION...
issue() {
    local name=$1 issuer=$2 curve=$3 arguments=()
    shift 3
    [[ $issuer == "$name" ]] || arguments=(-CA "$issuer.pem" -CAkey "$keys/$issuer")
    for extension; do arguments+=(-addext "$extension"); done
    openssl req -config /dev/null -x509 -newkey ec -pkeyopt "ec_paramgen_curve:$curve" -noenc \
        -keyout "$keys/$name" -subj "/CN=$name" -days 3650 -out "$name.pem" "${arguments[@]}"
}

agreement=keyUsage=critical,keyAgreement
issue root root P-384 basicConstraints=critical,CA:true
issue factory root brainpoolP256r1 basicConstraints=critical,CA:true,pathlen:0
issue card factory P-256 $agreement
issue below-card card P-256 $agreement
issue subcontractor factory P-256 basicConstraints=critical,CA:true
issue too-deep subcontractor P-256 $agreement
issue signing-only root P-256 keyUsage=critical,digitalSignature
issue unknown-extension root P-256 $agreement 1.2.3.4=critical,DER:0500
issue other-curve root P-521 $agreement
openssl x509 -in root.pem -pubkey -noout >root-key.pem
