"""Drives `chipwire emu serve` with yubikit, an SCP03 and SCP11 host that we did not write.

Usage: yubikit_host.py PATH-OF-CHIPWIRE
"""

import hashlib
import re
import socket
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils
from yubikit.core import TRANSPORT, Tlv
from yubikit.core.smartcard import ApduError, SmartCardConnection
from yubikit.core.smartcard.scp import (
    KeyRef,
    Scp03KeyParams,
    Scp11KeyParams,
    ScpKeyParams,
    ScpKid,
    StaticKeys,
)
from yubikit.securitydomain import SecurityDomainSession

ISSUER = bytes.fromhex("A000000151000000")
AUTHORITY = KeyRef(0x10, 1)
NEW_KEYS = StaticKeys(bytes(range(16)), bytes(range(16, 32)), bytes(range(32, 48)))


class Vpcd(SmartCardConnection):
    """A card behind vpcd's framing. Over NFC yubikit chains long commands; over USB it extends."""

    def __init__(self, port: int, transport: TRANSPORT) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self._answers = self._socket.makefile("rb")
        self._transport = transport

    @property
    def transport(self) -> TRANSPORT:
        return self._transport

    def send_and_receive(self, apdu: bytes) -> tuple[bytes, int]:
        self._socket.sendall(struct.pack(">H", len(apdu)) + apdu)
        (length,) = struct.unpack(">H", self._answers.read(2))
        answer = self._answers.read(length)
        return answer[:-2], int.from_bytes(answer[-2:], "big")

    def close(self) -> None:
        self._answers.close()
        self._socket.close()


@dataclass
class Card:
    """A card image, and the directory for its SCP11 credentials."""

    chipwire: str
    directory: Path

    def create(self, *options: str) -> None:
        command = [self.chipwire, "emu", "new", self.directory / "card", *options]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    @contextmanager
    def served(self, transport: TRANSPORT = TRANSPORT.NFC) -> Iterator[Vpcd]:
        image = self.directory / "card"
        command = [self.chipwire, "emu", "serve", image, "--listen", "127.0.0.1:0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                greeting = server.stderr.readline()
                address = re.search(r"127\.0\.0\.1:(\d+)", greeting)
                assert address, greeting
                with Vpcd(int(address[1]), transport) as connection:
                    yield connection
            finally:
                server.terminate()

    def certificates(self, name: str) -> list[x509.Certificate]:
        parts = Tlv.parse_list((self.directory / name).read_bytes())
        return [x509.load_der_x509_certificate(part) for part in parts]


def opened(connection: Vpcd, keys: ScpKeyParams) -> SecurityDomainSession:
    session = SecurityDomainSession(connection)
    session.authenticate(keys)
    return session


def refusal(action: Callable[..., object], *arguments: object) -> int:
    try:
        action(*arguments)
    except ApduError as error:
        return error.sw
    raise AssertionError("the card did not refuse")


def check_status(session: SecurityDomainSession) -> None:
    entry = session.protocol.send_apdu(0x80, 0xF2, 0x80, 0x02, Tlv(0x4F))
    assert Tlv.parse_dict(Tlv.unpack(0xE3, entry))[0x4F] == ISSUER


def replace_scp03_keys(card: Card, transport: TRANSPORT) -> None:
    card.create("--profile", "scp03", "--secured")
    with card.served(transport) as connection:
        session = opened(connection, Scp03KeyParams())
        check_status(session)
        assert session.get_card_recognition_data()
        session.put_key(KeyRef(ScpKid.SCP03, 1), StaticKeys.default())
        session = opened(connection, Scp03KeyParams(KeyRef(ScpKid.SCP03, 1)))
        session.put_key(KeyRef(ScpKid.SCP03, 2), NEW_KEYS, replace_kvn=1)

    with card.served(transport) as connection:
        try:
            opened(connection, Scp03KeyParams())
        except ValueError:
            pass
        else:
            raise AssertionError("the old keys still open a channel")
        session = opened(connection, Scp03KeyParams(KeyRef(ScpKid.SCP03, 2), NEW_KEYS))
        assert session.get_key_information() == {KeyRef(kid, 2): {0x88: 16} for kid in (1, 2, 3)}
        session.store_data(Tlv(0x5F50, bytes(600)))
        assert session.get_data(0x5F50) == bytes(600)


def verified_key(card: Card, connection: Vpcd, key: KeyRef) -> ec.EllipticCurvePublicKey:
    stored = SecurityDomainSession(connection).get_certificate_bundle(key)
    assert len(stored) == 2
    for issuer, subject in pairwise([*card.certificates("card-ca.der"), *stored]):
        subject.verify_directly_issued_by(issuer)
    return stored[-1].public_key()


def open_scp11(card: Card, curve: str) -> None:
    card.create("--profile", "scp11", "--curve", curve, "--credentials", str(card.directory))
    chain = card.certificates("host-chain.der")
    scalar = int((card.directory / "host-key.hex").read_text(), 16)
    host_key = ec.derive_private_key(scalar, chain[-1].public_key().curve)

    with card.served() as connection:

        def channel(kid: ScpKid) -> SecurityDomainSession:
            key = KeyRef(kid, 1)
            host = () if kid == ScpKid.SCP11b else (AUTHORITY, host_key, chain)
            return opened(
                connection, Scp11KeyParams(key, verified_key(card, connection, key), *host)
            )

        session = channel(ScpKid.SCP11b)
        assert refusal(check_status, session) == 0x6982, "SCP11b has not authenticated the host"
        assert KeyRef(ScpKid.SCP11b, 1) in session.get_key_information()
        assert AUTHORITY in session.get_supported_ca_identifiers(kloc=True)

        session = channel(ScpKid.SCP11c)
        check_status(session)
        assert refusal(session.put_key, KeyRef(ScpKid.SCP03, 2), NEW_KEYS) == 0x6982
        assert refusal(session.delete_key, ScpKid.SCP11b, 1) == 0x6982

        session = channel(ScpKid.SCP11a)
        session.put_key(KeyRef(ScpKid.SCP03, 2), NEW_KEYS)
        session.store_allowlist(AUTHORITY, [chain[-1].serial_number])
        channel(ScpKid.SCP11a).store_allowlist(AUTHORITY, [1])
        assert refusal(channel, ScpKid.SCP11a) == 0x6640
        check_status(opened(connection, Scp03KeyParams(KeyRef(ScpKid.SCP03, 2), NEW_KEYS)))


def import_scp11_key(card: Card, curve: ec.EllipticCurve) -> None:
    card.create("--profile", "scp03")
    reference, key = KeyRef(ScpKid.SCP11b, 3), ec.generate_private_key(curve)
    with card.served() as connection:
        opened(connection, Scp03KeyParams()).put_key(reference, key)
        session = opened(connection, Scp11KeyParams(reference, key.public_key()))
        assert reference in session.get_key_information()


def fields(*values: bytes) -> bytes:
    return b"".join(bytes([len(value)]) + value for value in values)


def load_with_dap(card: Card, algorithm: str) -> None:
    """Has the card verify a signature that OpenSSL made."""
    domain, package = bytes.fromhex("F0000000D1"), bytes.fromhex("F000000001")
    code = bytes.fromhex("01 000F DECAFFED 0102 00 0001") + fields(package)
    digest = hashlib.sha256(code).digest()
    if algorithm == "ECDSA":
        key = ec.generate_private_key(ec.SECP256R1())
        numbers = key.public_key().public_numbers()
        point = b"\x04" + numbers.x.to_bytes(32, "big") + numbers.y.to_bytes(32, "big")
        components = Tlv(0xB0, point) + Tlv(0xF0, b"\0")
        halves = utils.decode_dss_signature(key.sign(digest, ec.ECDSA(hashes.SHA256())))
        signature = b"".join(half.to_bytes(32, "big") for half in halves)
    else:
        bits = int(algorithm.removeprefix("RSA-"))
        key = rsa.generate_private_key(65537, bits)
        modulus = key.public_key().public_numbers().n.to_bytes(bits // 8, "big")
        components = Tlv(0xA1, modulus) + Tlv(0xA0, b"\1\0\1")
        signature = key.sign(digest, padding.PKCS1v15(), hashes.SHA1())

    card.create("--profile", "scp03")
    with card.served() as connection:
        session = opened(connection, Scp03KeyParams())
        send = session.protocol.send_apdu
        module = bytes.fromhex("A000000151535041")
        send(0x80, 0xE6, 0x0C, 0, fields(module[:-1], module, domain, b"\xc1", Tlv(0xC9), b""))
        session.protocol.select(domain)
        session.authenticate(Scp03KeyParams())
        send(0x80, 0xD8, 0, 1, b"\x73" + components + b"\0")
        session.protocol.select(ISSUER)
        session.authenticate(Scp03KeyParams())

        def load(signature: bytes) -> None:
            send(0x80, 0xE6, 0x02, 0, fields(package, b"", digest, b"", b""))
            block = Tlv(0xE2, Tlv(0x4F, domain) + Tlv(0xC3, signature))
            send(0x80, 0xE8, 0x80, 0, block + Tlv(0xC4, code))

        assert refusal(load, signature[:-1] + bytes([signature[-1] ^ 1])) == 0x6985
        load(signature)


def main(chipwire: str) -> None:
    checks = [
        (replace_scp03_keys, [TRANSPORT.NFC, TRANSPORT.USB]),
        (open_scp11, ["p256", "p384", "brainpoolp256r1"]),
        (import_scp11_key, [ec.SECP256R1(), ec.SECP384R1(), ec.BrainpoolP256R1()]),
        (load_with_dap, ["ECDSA", "RSA-1024", "RSA-2048"]),
    ]
    for check, variants in checks:
        for variant in variants:
            with tempfile.TemporaryDirectory() as directory:
                check(Card(chipwire, Path(directory)), variant)
            print(f"ok: {check.__name__}, {getattr(variant, 'name', variant)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
