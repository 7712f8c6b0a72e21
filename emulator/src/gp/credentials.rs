//! A small public-key infrastructure, for cards that speak SCP11.

use rand_chacha::ChaCha12Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use sha1::{Digest, Sha1};

use super::Result;
use super::certificate::ECDSA_WITH_SHA2;
use super::curve::{Curve, PrivateKey, PublicKey};
use super::fields::object;
use super::keys::{AUTHORITY, Key, Material, SCP11A, SCP11B, SCP11C};
use crate::{Error, Secret};

const KEY_VERSION: u8 = 0x01;

const BOOLEAN: u32 = 0x01;
const INTEGER: u32 = 0x02;
const BIT_STRING: u32 = 0x03;
const OCTET_STRING: u32 = 0x04;
const OID: u32 = 0x06;
const UTF8_STRING: u32 = 0x0C;
const UTC_TIME: u32 = 0x17;
const GENERALIZED_TIME: u32 = 0x18;
const SEQUENCE: u32 = 0x30;
const SET: u32 = 0x31;

const COMMON_NAME: &[u8] = b"\x55\x04\x03";
const EC_PUBLIC_KEY: &[u8] = b"\x2A\x86\x48\xCE\x3D\x02\x01";
// The last arcs of the OIDs of extensions.
const SUBJECT_KEY_ID: u8 = 14;
const KEY_USAGE: u8 = 15;
const BASIC_CONSTRAINTS: u8 = 19;
const AUTHORITY_KEY_ID: u8 = 35;

/// Keys and X.509 certificates for an SCP11 card and for a host that it trusts.
///
/// Each side has a root, an intermediate authority and a key of its own. The authorities' private
/// keys are thrown away, and the certificates never expire.
///
/// ```
/// use chipwire_emulator::gp::{Credentials, Curve, Profile};
///
/// let credentials = Credentials::generate(Curve::P256)?;
/// let card = Profile::scp11(&credentials).build()?;
/// let anchor_for_the_host = credentials.trust_anchor();
/// # Ok::<(), chipwire_emulator::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Credentials {
    card: Side,
    host: Side,
}

#[derive(Clone, Debug)]
struct Side {
    root: PublicKey,
    root_certificate: Vec<u8>,
    key: PrivateKey,
    chain: Vec<Vec<u8>>,
}

impl Credentials {
    /// New keys on `curve`, from the operating system's generator.
    pub fn generate(curve: Curve) -> Result<Self, Error> {
        let mut random = ChaCha12Rng::from_seed(chipwire_crypto::random()?);
        let mut side = |name| Side::generate(name, curve, &mut random).map_err(Error::Refused);
        Ok(Self { card: side("card")?, host: side("host")? })
    }

    /// The self-signed certificate, in DER, that the card's chain leads to (CA-KLCC).
    pub fn trust_anchor(&self) -> &[u8] {
        &self.card.root_certificate
    }

    /// The host's private key for SCP11a and SCP11c (SK.OCE.ECKA), as a big-endian scalar.
    pub fn host_key(&self) -> &Secret {
        &self.host.key.scalar
    }

    /// The certificates, in DER, that the host sends to the card. Its own is the last.
    pub fn host_certificates(&self) -> &[Vec<u8>] {
        &self.host.chain
    }

    /// The keys that the card holds.
    pub(super) fn card_keys(&self) -> Vec<Key> {
        let own = [SCP11A, SCP11B, SCP11C].map(|id| Key {
            certificates: self.card.chain.concat().into(),
            authority: key_id(&self.card.root).into(),
            ..Key::new(KEY_VERSION, id, Material::EcPrivate(self.card.key.clone()))
        });
        let authority = Key {
            authority: key_id(&self.host.root).into(),
            ..Key::new(KEY_VERSION, AUTHORITY, Material::EcPublic(self.host.root.clone()))
        };
        [authority].into_iter().chain(own).collect()
    }
}

impl Side {
    fn generate(side: &str, curve: Curve, random: &mut impl Rng) -> Result<Self> {
        let mut party = |role: &str, is_authority| -> Result<Party> {
            let key = curve.generate(|bytes| random.fill_bytes(bytes));
            let name = format!("chipwire emulator {side} {role}");
            Ok(Party { name, is_authority, public: key.public_key()?, key })
        };
        let (root, issuer) = (party("root", true)?, party("issuer", true)?);
        let leaf = party("key", false)?;
        Ok(Self {
            root_certificate: root.certify(&root)?,
            chain: vec![root.certify(&issuer)?, issuer.certify(&leaf)?],
            root: root.public,
            key: leaf.key,
        })
    }
}

struct Party {
    name: String,
    is_authority: bool,
    key: PrivateKey,
    public: PublicKey,
}

impl Party {
    /// A certificate for `subject` (RFC 5280, 4.1).
    fn certify(&self, subject: &Self) -> Result<Vec<u8>> {
        let hash = if self.key.curve == Curve::P384 { 3 } else { 2 };
        let algorithm = sequence(&[&object(OID, [ECDSA_WITH_SHA2, &[hash]].concat())]);
        let serial: Vec<u8> = [1].into_iter().chain(key_id(&subject.public)).take(16).collect();
        let curve =
            sequence(&[&object(OID, EC_PUBLIC_KEY), &object(OID, subject.public.curve.oid())]);
        let body = sequence(&[
            &object(0xA0, object(INTEGER, [2])),
            &object(INTEGER, serial),
            &algorithm,
            &self.distinguished_name(),
            &sequence(&[
                &object(UTC_TIME, "000101000000Z"),
                &object(GENERALIZED_TIME, "99991231235959Z"),
            ]),
            &subject.distinguished_name(),
            &sequence(&[&curve, &bits(&subject.public.point)]),
            &object(0xA3, self.extensions(subject)),
        ]);
        Ok(sequence(&[&body, &algorithm, &bits(&self.key.sign(&body)?)]))
    }

    fn distinguished_name(&self) -> Vec<u8> {
        let attribute = sequence(&[&object(OID, COMMON_NAME), &object(UTF8_STRING, &self.name)]);
        sequence(&[&object(SET, attribute)])
    }

    fn extensions(&self, subject: &Self) -> Vec<u8> {
        let yes = object(BOOLEAN, [0xFF]);
        let extension = |arc: u8, critical: &[u8], value: Vec<u8>| {
            sequence(&[&object(OID, [0x55, 0x1D, arc]), critical, &object(OCTET_STRING, value)])
        };
        // The bits keyCertSign and keyAgreement, each after the number of unused ones.
        let (constraints, usage) = match subject.is_authority {
            true => (sequence(&[&yes]), [2, 0x04]),
            false => (sequence(&[]), [3, 0x08]),
        };
        sequence(&[
            &extension(BASIC_CONSTRAINTS, &yes, constraints),
            &extension(KEY_USAGE, &yes, object(BIT_STRING, usage)),
            &extension(SUBJECT_KEY_ID, &[], object(OCTET_STRING, key_id(&subject.public))),
            &extension(AUTHORITY_KEY_ID, &[], sequence(&[&object(0x80, key_id(&self.public))])),
        ])
    }
}

fn key_id(key: &PublicKey) -> Vec<u8> {
    Sha1::digest(&key.point).to_vec()
}

fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    object(SEQUENCE, parts.concat())
}

fn bits(bytes: &[u8]) -> Vec<u8> {
    object(BIT_STRING, [&[0], bytes].concat())
}
