use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;

use async_trait::async_trait;
use chipwire_apdu::hex::Hex;
use ecdsa::elliptic_curve::sec1::ToSec1Point;
use ecdsa::elliptic_curve::{self, pkcs8::AssociatedOid};
use ecdsa::signature::hazmat::PrehashVerifier;
use x509_cert::spki::{ObjectIdentifier, SubjectPublicKeyInfoOwned};
use zeroize::Zeroizing;

use super::{credential, pem};
use crate::Error;

/// An elliptic curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Curve {
    /// NIST P-256.
    P256,
    /// NIST P-384.
    P384,
    /// brainpoolP256r1.
    BrainpoolP256r1,
}

/// Evaluates `$body` with `$C` as the type of `$curve`.
macro_rules! with_curve {
    ($curve:expr, $C:ident => $body:expr) => {
        match $curve {
            Curve::P256 => {
                type $C = p256::NistP256;
                $body
            }
            Curve::P384 => {
                type $C = p384::NistP384;
                $body
            }
            Curve::BrainpoolP256r1 => {
                type $C = bp256::BrainpoolP256r1;
                $body
            }
        }
    };
}

impl Curve {
    const ALL: [Self; 3] = [Self::P256, Self::P384, Self::BrainpoolP256r1];

    /// The length of a private key in bytes.
    pub fn key_len(self) -> usize {
        if self == Self::P384 { 48 } else { 32 }
    }

    /// The curve that a key parameter reference names (Card Specification, table B-2).
    pub(super) fn from_reference(reference: &[u8]) -> Result<Self, Error> {
        match reference {
            [0x00] => Ok(Self::P256),
            [0x01] => Ok(Self::P384),
            [0x03] => Ok(Self::BrainpoolP256r1),
            _ => Err(unsupported(format_args!("curve {}", Hex(reference)))),
        }
    }

    fn oid(self) -> ObjectIdentifier {
        with_curve!(self, C => C::OID)
    }
}

impl fmt::Display for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::P256 => "P-256",
            Self::P384 => "P-384",
            Self::BrainpoolP256r1 => "brainpoolP256r1",
        })
    }
}

fn unsupported(what: impl fmt::Display) -> Error {
    credential(format_args!("the key is of {what}, not of P-256, P-384 or brainpoolP256r1"))
}

/// A point that is known to be on its curve.
#[derive(Clone, PartialEq, Eq)]
pub struct PublicKey {
    curve: Curve,
    point: Vec<u8>,
}

impl PublicKey {
    /// The key with this point, in the encoding of SEC 1.
    pub fn new(curve: Curve, point: &[u8]) -> Result<Self, Error> {
        let point = with_curve!(curve, C => elliptic_curve::PublicKey::<C>::from_sec1_bytes(point)
            .map(|key| key.to_sec1_point(false).as_bytes().to_vec()));
        let point =
            point.map_err(|_| credential(format_args!("the key is not a point of {curve}")));
        Ok(Self { curve, point: point? })
    }

    /// The key with this uncompressed point, on whichever curve it lies.
    pub fn from_point(point: &[u8]) -> Result<Self, Error> {
        let mut keys = Curve::ALL.into_iter().filter_map(|curve| Self::new(curve, point).ok());
        let key = keys.find(|key| key.point == point);
        key.ok_or_else(|| credential("the key is not an uncompressed point of a supported curve"))
    }

    /// The key's curve.
    pub fn curve(&self) -> Curve {
        self.curve
    }

    /// The uncompressed point.
    pub fn as_bytes(&self) -> &[u8] {
        &self.point
    }

    pub(super) fn from_info(info: &SubjectPublicKeyInfoOwned) -> Result<Self, Error> {
        let parameters = info.algorithm.parameters.as_ref();
        let oid = parameters.and_then(|named| named.decode_as().ok()).unwrap_or(info.algorithm.oid);
        let curve = Curve::ALL.into_iter().find(|curve| curve.oid() == oid);
        Self::new(curve.ok_or_else(|| unsupported(oid))?, info.subject_public_key.raw_bytes())
    }

    /// Whether `signature`, in DER or as r and s, is this key's ECDSA signature of `hash`.
    pub(super) fn verifies(&self, hash: &[u8], signature: &[u8]) -> bool {
        with_curve!(self.curve, C => {
            let signature = ecdsa::Signature::<C>::from_der(signature)
                .or_else(|_| ecdsa::Signature::<C>::from_slice(signature));
            let key = ecdsa::VerifyingKey::<C>::from_sec1_bytes(&self.point);
            key.and_then(|key| key.verify_prehash(hash, &signature?)).is_ok()
        })
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({}, {})", self.curve, Hex(&self.point))
    }
}

/// A private key that can be used but not read: in memory, or in a token.
#[async_trait]
pub trait KeyAgreement: fmt::Debug + Send + Sync {
    /// The public half.
    fn public_key(&self) -> PublicKey;

    /// The x-coordinate of the Diffie-Hellman product with `peer`.
    async fn agree(&self, peer: &PublicKey) -> Result<Zeroizing<Vec<u8>>, Error>;
}

/// A private key in memory. It is wiped on drop and never printed.
#[derive(Clone)]
pub struct PrivateKey {
    curve: Curve,
    scalar: Zeroizing<Vec<u8>>,
    public: PublicKey,
}

impl PrivateKey {
    /// Reads a key of `curve`: the bare scalar, or PKCS #8 or SEC 1 in DER or PEM.
    pub fn parse(curve: Curve, bytes: &[u8]) -> Result<Self, Error> {
        let bytes = pem::decode(bytes, "PRIVATE KEY")?;
        with_curve!(curve, C => {
            let key = if bytes.len() == curve.key_len() {
                elliptic_curve::SecretKey::<C>::from_slice(&bytes).ok()
            } else {
                elliptic_curve::SecretKey::<C>::from_der(&bytes).ok()
            };
            let key = key.ok_or_else(|| credential(format_args!("this is not a private key of {curve}")))?;
            let point = key.public_key().to_sec1_point(false).as_bytes().to_vec();
            let scalar = Zeroizing::new(Zeroizing::new(key.to_bytes()).to_vec());
            Ok(Self { curve, scalar, public: PublicKey { curve, point } })
        })
    }

    /// A new key from the operating system's random numbers.
    #[cfg(feature = "std")]
    pub fn generate(curve: Curve) -> Result<Self, Error> {
        let mut scalar = Zeroizing::new(alloc::vec![0; curve.key_len()]);
        // A third of all numbers lie above brainpoolP256r1's order.
        for _ in 0..128 {
            chipwire_crypto::fill_random(&mut scalar)?;
            if let Ok(key) = Self::parse(curve, &scalar) {
                return Ok(key);
            }
        }
        Err(chipwire_crypto::Error::Random.into())
    }

    /// The x-coordinate of the Diffie-Hellman product with `peer`.
    pub fn shared_secret(&self, peer: &PublicKey) -> Result<Zeroizing<Vec<u8>>, Error> {
        let (own, other) = (self.curve, peer.curve);
        let mismatch =
            || credential(format_args!("the host's key is of {own}, and the card's of {other}"));
        with_curve!(own, C => {
            let key = elliptic_curve::SecretKey::<C>::from_slice(&self.scalar).ok();
            let peer = elliptic_curve::PublicKey::<C>::from_sec1_bytes(&peer.point).ok();
            let (key, peer) = key.zip(peer).filter(|_| own == other).ok_or_else(mismatch)?;
            Ok(Zeroizing::new(key.diffie_hellman(&peer).raw_secret_bytes().to_vec()))
        })
    }
}

#[async_trait]
impl KeyAgreement for PrivateKey {
    fn public_key(&self) -> PublicKey {
        self.public.clone()
    }

    async fn agree(&self, peer: &PublicKey) -> Result<Zeroizing<Vec<u8>>, Error> {
        self.shared_secret(peer)
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PrivateKey({})", self.curve)
    }
}
