//! The keys of a security domain. The names of the fields are part of the image format.

use std::collections::BTreeMap;

use chipwire_apdu::StatusWord;
use chipwire_crypto::{Aes, AnyKey, Cipher, Mac, TripleDes};
use ecdsa::elliptic_curve::bigint::modular::{FixedMontyForm, FixedMontyParams};
use ecdsa::elliptic_curve::bigint::{U64, U2048};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use sha1::{Digest, Sha1};

use super::Result;
use super::curve::{PrivateKey, PublicKey};
use super::domain::Settings;
use crate::{Context, Secret};

// Key types (11.1.8).
pub(super) const DES: u8 = 0x80;
/// What Open Platform 2.0.1' calls a key for DES in ECB mode. It is kept as [`DES`].
pub(super) const DES_ECB: u8 = 0x81;
pub(super) const AES: u8 = 0x88;
pub(super) const RSA_EXPONENT: u8 = 0xA0;
pub(super) const RSA_MODULUS: u8 = 0xA1;
pub(super) const EC_PUBLIC: u8 = 0xB0;
pub(super) const EC_PRIVATE: u8 = 0xB1;
pub(super) const EC_CURVE: u8 = 0xF0;

// Key versions.
pub(super) const TOKEN: u8 = 0x70;
pub(super) const RECEIPT: u8 = 0x71;
pub(super) const DAP: u8 = 0x73;
/// The keys that a card leaves the factory with, which the first real ones displace.
pub(super) const INITIAL: u8 = 0xFF;

// Key identifiers of SCP11.
pub(super) const AUTHORITY: u8 = 0x10;
pub(super) const SCP11A: u8 = 0x11;
pub(super) const SCP11B: u8 = 0x13;
pub(super) const SCP11C: u8 = 0x15;

/// The DigestInfo of a SHA-1 hash, up to the hash (RFC 8017, 9.2).
const SHA1_INFO: &[u8] = b"\x30\x21\x30\x09\x06\x05\x2B\x0E\x03\x02\x1A\x05\x00\x04\x14";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Material {
    Des(Secret),
    Aes(Secret),
    EcPublic(PublicKey),
    EcPrivate(PrivateKey),
    RsaPublic { modulus: ByteBuf, exponent: ByteBuf },
}

impl Material {
    pub(super) fn symmetric(key: &AnyKey) -> Self {
        if key.cipher() == Cipher::Aes { Self::Aes(key.into()) } else { Self::Des(key.into()) }
    }

    /// The type and length of each component, as the key information template lists them.
    pub(super) fn components(&self) -> Vec<u8> {
        // 00 stands for 256.
        let of = |kind: u8, bytes: &[u8]| [kind, u8::try_from(bytes.len()).unwrap_or(0)];
        match self {
            Self::Des(key) => of(DES, key.expose_secret()).to_vec(),
            Self::Aes(key) => of(AES, key.expose_secret()).to_vec(),
            Self::EcPublic(key) => {
                [of(EC_PUBLIC, &key.point), [EC_CURVE, key.curve.reference()]].concat()
            }
            Self::EcPrivate(key) => {
                let scalar = of(EC_PRIVATE, key.scalar.expose_secret());
                [scalar, [EC_CURVE, key.curve.reference()]].concat()
            }
            Self::RsaPublic { modulus, exponent } => {
                [of(RSA_MODULUS, modulus), of(RSA_EXPONENT, exponent)].concat()
            }
        }
    }

    /// The signature of a symmetric key, as in a receipt (B.1.2.2, B.2.2).
    pub(super) fn mac(&self, message: &[u8]) -> Option<Mac> {
        match self {
            Self::Des(key) => Some(key.key::<TripleDes>().ok()?.retail_mac(&[message])),
            Self::Aes(key) => Some(key.key::<Aes>().ok()?.cmac(&[message])),
            _ => None,
        }
    }

    /// Whether `signature` is this key's token or DAP for `message` (appendix C).
    pub(super) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        match self {
            Self::EcPublic(key) => key.verifies(&key.curve.digest(message), signature),
            Self::RsaPublic { modulus, exponent } => {
                rsa_verifies(modulus, exponent, message, signature).unwrap_or(false)
            }
            _ => self.mac(message).is_some_and(|mac| mac.verify(signature)),
        }
    }
}

/// RSASSA-PKCS1-v1_5 with SHA-1 (B.3.1), for keys of up to 2048 bits.
fn rsa_verifies(modulus: &[u8], exponent: &[u8], message: &[u8], signature: &[u8]) -> Option<bool> {
    let widen =
        |bytes: &[u8], len: usize| Some([&vec![0; len.checked_sub(bytes.len())?], bytes].concat());
    let number = |bytes: &[u8]| widen(bytes, U2048::BYTES).map(|it| U2048::from_be_slice(&it));
    let filler = vec![0xFF; modulus.len().checked_sub(3 + SHA1_INFO.len() + 20)?];
    let expected = [&[0x00, 0x01], filler.as_slice(), &[0x00], SHA1_INFO, &Sha1::digest(message)];

    let (n, s) = (number(modulus)?, number(signature)?);
    let e = U64::from_be_slice(&widen(exponent, U64::BYTES)?);
    let ring = FixedMontyParams::new_vartime(n.to_odd().into_option()?);
    let found = FixedMontyForm::new(&s, &ring).pow_vartime(&e).retrieve();
    Some(signature.len() == modulus.len() && s < n && found == number(&expected.concat())?)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Key {
    pub(super) version: u8,
    pub(super) id: u8,
    pub(super) material: Material,
    /// The certificate chain of an SCP11 key, its own certificate last.
    pub(super) certificates: ByteBuf,
    /// The identifier of the authority that has this key, or that has certified it.
    pub(super) authority: ByteBuf,
    /// The serial numbers that are accepted under an authority's key, if not all are.
    pub(super) allow_list: ByteBuf,
}

impl Key {
    pub(super) fn new(version: u8, id: u8, material: Material) -> Self {
        let [certificates, authority, allow_list] = Default::default();
        Self { version, id, material, certificates, authority, allow_list }
    }

    /// Whether it has the place of a key of SCP01, SCP02 or SCP03.
    pub(super) fn is_for_channel(&self) -> bool {
        matches!(self.id, 1..=3) && !matches!(self.version, TOKEN | RECEIPT | DAP)
    }

    pub(super) fn is_for_scp11(&self) -> bool {
        matches!((self.id, &self.material), (SCP11A | SCP11B | SCP11C, Material::EcPrivate(_)))
    }

    pub(super) fn is_authority(&self) -> bool {
        matches!(self.id, AUTHORITY | 0x20..=0x2F)
    }
}

/// The static keys of a symmetric channel.
pub(super) struct KeySet {
    pub(super) version: u8,
    pub(super) enc: Secret,
    pub(super) mac: Secret,
    pub(super) dek: Secret,
    pub(super) counter: u32,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Keys {
    /// In the order in which they came. The first that suits is the default.
    pub(super) all: Vec<Key>,
    /// The sequence counter of each version that has been used.
    pub(super) counters: BTreeMap<u8, u32>,
}

impl Keys {
    pub(super) fn of(cx: &Context<'_>) -> Result<Self> {
        cx.get("keys")
    }

    pub(super) fn save(&self, cx: &mut Context<'_>) -> Result {
        cx.put("keys", self)
    }

    /// Whether the domain has keys with which a host can authenticate itself.
    pub(super) fn can_open_channel(cx: &Context<'_>) -> Result<bool> {
        let keys = Self::of(cx)?;
        Ok(keys.channel_set(0, Settings::of(cx)?).is_some()
            || keys.first(0, SCP11A).is_some() && keys.authority(0, 0).is_some())
    }

    /// Advances the sequence counter of `version`, and returns it.
    pub(super) fn count_session(cx: &mut Context<'_>, version: u8) -> Result<u32> {
        let mut keys = Self::of(cx)?;
        let counter = keys.counter(version).saturating_add(1);
        keys.counters.insert(version, counter);
        keys.save(cx).map(|()| counter)
    }

    fn counter(&self, version: u8) -> u32 {
        self.counters.get(&version).copied().unwrap_or(0)
    }

    pub(super) fn get(&self, version: u8, id: u8) -> Option<&Key> {
        self.all.iter().find(|key| (key.version, key.id) == (version, id))
    }

    /// The key with this identifier and version; 6A88 if there is none.
    pub(super) fn get_mut(&mut self, version: u8, id: u8) -> Result<&mut Key> {
        let found = self.all.iter_mut().find(|key| (key.version, key.id) == (version, id));
        found.ok_or(StatusWord::DATA_NOT_FOUND)
    }

    /// Like [`get`](Self::get), where version 0 is any.
    pub(super) fn first(&self, version: u8, id: u8) -> Option<&Key> {
        self.all.iter().find(|key| key.id == id && [0, key.version].contains(&version))
    }

    /// The key that host certificates are checked under. 0 is any version or identifier.
    pub(super) fn authority(&self, version: u8, id: u8) -> Option<&Key> {
        let mut authorities = self.all.iter().filter(|key| key.is_authority());
        authorities.find(|key| [0, key.id].contains(&id) && [0, key.version].contains(&version))
    }

    /// The channel keys of `version`, or for 0, the first whole set.
    pub(super) fn channel_set(&self, version: u8, settings: Settings) -> Option<KeySet> {
        let mut candidates = self.all.iter().filter(|key| key.is_for_channel());
        candidates.find_map(|&Key { version: found, .. }| {
            let key = |id| match &self.get(found, settings.key_count().min(id))?.material {
                Material::Des(key) | Material::Aes(key) => Some(key.clone()),
                _ => None,
            };
            let (enc, mac, dek, counter) = (key(1)?, key(2)?, key(3)?, self.counter(found));
            let set = KeySet { version: found, enc, mac, dek, counter };
            [0, found].contains(&version).then_some(set)
        })
    }
}
