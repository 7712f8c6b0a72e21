//! Elliptic-curve keys, whose curve is chosen at run time.

use chipwire_apdu::StatusWord;
use ecdsa::elliptic_curve::sec1::ToSec1Point;
use ecdsa::signature::hazmat::{PrehashSigner, PrehashVerifier};
use ecdsa::{Signature, SigningKey, VerifyingKey, elliptic_curve};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use sha2::{Digest, Sha256, Sha384};
use zeroize::Zeroizing;

use super::fields::malformed;
use super::{Result, require};
use crate::Secret;

/// An elliptic curve for SCP11.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Curve {
    /// NIST P-256.
    P256,
    /// NIST P-384.
    P384,
    /// brainpoolP256r1 (RFC 5639).
    BrainpoolP256r1,
}

/// Evaluates `$body` with `$name` as the type of `$curve`.
macro_rules! on_curve {
    ($curve:expr, $name:ident => $body:expr) => {
        match $curve {
            Curve::P256 => {
                type $name = p256::NistP256;
                $body
            }
            Curve::P384 => {
                type $name = p384::NistP384;
                $body
            }
            Curve::BrainpoolP256r1 => {
                type $name = bp256::BrainpoolP256r1;
                $body
            }
        }
    };
}

impl Curve {
    const ALL: [Self; 3] = [Self::P256, Self::P384, Self::BrainpoolP256r1];

    /// The key parameter reference of GlobalPlatform (B.4.1).
    pub(super) fn reference(self) -> u8 {
        match self {
            Self::P256 => 0x00,
            Self::P384 => 0x01,
            Self::BrainpoolP256r1 => 0x03,
        }
    }

    pub(super) fn referenced(reference: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|curve| reference == [curve.reference()])
    }

    pub(super) fn oid(self) -> &'static [u8] {
        match self {
            Self::P256 => b"\x2A\x86\x48\xCE\x3D\x03\x01\x07",
            Self::P384 => b"\x2B\x81\x04\x00\x22",
            Self::BrainpoolP256r1 => b"\x2B\x24\x03\x03\x02\x08\x01\x01\x07",
        }
    }

    pub(super) fn with_oid(oid: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|curve| curve.oid() == oid)
    }

    fn scalar_len(self) -> usize {
        if self == Self::P384 { 48 } else { 32 }
    }

    /// The hash that goes with keys of this size (B.4.3).
    pub(super) fn digest(self, message: &[u8]) -> Vec<u8> {
        match self {
            Self::P384 => Sha384::digest(message).to_vec(),
            Self::P256 | Self::BrainpoolP256r1 => Sha256::digest(message).to_vec(),
        }
    }

    /// A new key: the first bytes from `random` that are one.
    pub(super) fn generate(self, mut random: impl FnMut(&mut [u8])) -> PrivateKey {
        let mut scalar = Zeroizing::new(vec![0; self.scalar_len()]);
        loop {
            random(&mut scalar);
            if let Ok(key) = PrivateKey::new(self, &scalar) {
                return key;
            }
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct PublicKey {
    pub(super) curve: Curve,
    /// Uncompressed.
    pub(super) point: ByteBuf,
}

impl PublicKey {
    /// The key with this point; 6A80 unless that is on the curve.
    pub(super) fn new(curve: Curve, point: &[u8]) -> Result<Self> {
        let is_on_curve = on_curve!(curve, C => VerifyingKey::<C>::from_sec1_bytes(point).is_ok());
        require(is_on_curve && point.starts_with(&[0x04]), StatusWord::WRONG_DATA)?;
        Ok(Self { curve, point: point.to_vec().into() })
    }

    /// Checks an ECDSA signature, which is r and s side by side, or in DER.
    pub(super) fn verifies(&self, digest: &[u8], signature: &[u8]) -> bool {
        on_curve!(self.curve, C => {
            let key = VerifyingKey::<C>::from_sec1_bytes(&self.point);
            let signature = Signature::<C>::from_der(signature)
                .or_else(|_| Signature::<C>::from_slice(signature));
            key.and_then(|key| key.verify_prehash(digest, &signature?)).is_ok()
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct PrivateKey {
    pub(super) curve: Curve,
    pub(super) scalar: Secret,
}

impl PrivateKey {
    /// The key with this scalar; 6A80 if that is out of range.
    pub(super) fn new(curve: Curve, scalar: &[u8]) -> Result<Self> {
        let is_in_range =
            on_curve!(curve, C => elliptic_curve::SecretKey::<C>::from_slice(scalar).is_ok());
        require(is_in_range && scalar.len() == curve.scalar_len(), StatusWord::WRONG_DATA)?;
        Ok(Self { curve, scalar: Secret::new(scalar) })
    }

    fn typed<C: elliptic_curve::Curve>(&self) -> Result<elliptic_curve::SecretKey<C>> {
        elliptic_curve::SecretKey::from_slice(self.scalar.expose_secret()).map_err(malformed)
    }

    pub(super) fn public_key(&self) -> Result<PublicKey> {
        let point = on_curve!(self.curve, C => {
            self.typed::<C>()?.public_key().to_sec1_point(false).as_bytes().to_vec()
        });
        Ok(PublicKey { curve: self.curve, point: point.into() })
    }

    /// The secret that ECDH shares with `peer`; 6A80 if that is on another curve.
    pub(super) fn agree(&self, peer: &PublicKey) -> Result<Secret> {
        require(peer.curve == self.curve, StatusWord::WRONG_DATA)?;
        on_curve!(self.curve, C => {
            let peer = elliptic_curve::PublicKey::from_sec1_bytes(&peer.point).map_err(malformed)?;
            Ok(Secret::new(self.typed::<C>()?.diffie_hellman(&peer).raw_secret_bytes().to_vec()))
        })
    }

    /// An ECDSA signature in DER, over the curve's hash of `message`.
    pub(super) fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        on_curve!(self.curve, C => {
            let key = SigningKey::<C>::from_slice(self.scalar.expose_secret()).map_err(malformed)?;
            let signature: Signature<C> =
                key.sign_prehash(&self.curve.digest(message)).map_err(malformed)?;
            Ok(signature.to_der().as_bytes().to_vec())
        })
    }
}
