use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;
use core::ops::RangeInclusive;
use core::time::Duration;

use chipwire_apdu::hex::Hex;
use chipwire_apdu::tlv::{self, Reader, Tlv};
use x509_cert::certificate::{CertificateInner, Raw};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc5912::{
    ECDSA_WITH_SHA_256, ECDSA_WITH_SHA_384, ECDSA_WITH_SHA_512,
};
use x509_cert::der::{DateTime, Decode};
use x509_cert::ext::pkix::{BasicConstraints, CertificatePolicies, KeyUsage};

use super::{Curve, PublicKey, credential, pem};
use crate::{Error, HashAlgorithm};

const X509: u32 = 0x30;
const GLOBALPLATFORM: u32 = 0x7F21;
const MAX_CHAIN_LEN: usize = 16;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// A certificate for an elliptic-curve key: X.509, or GlobalPlatform's own format (tag 7F21).
#[derive(Clone, PartialEq, Eq)]
pub struct Certificate {
    encoded: Vec<u8>,
    key: PublicKey,
    pub(super) subject: String,
    pub(super) issuer: String,
    pub(super) is_x509: bool,
    /// As time since 1970.
    pub(super) validity: RangeInclusive<Duration>,
    /// If the key may sign certificates, how many authorities may stand below it.
    pub(super) authorities_below: Option<usize>,
    pub(super) agrees_keys: bool,
    /// Why the certificate cannot be relied on, whoever signed it.
    pub(super) flaw: Option<String>,
    signed: Vec<u8>,
    /// GlobalPlatform's format leaves the hash to the signer's curve.
    hash: Option<HashAlgorithm>,
    signature: Vec<u8>,
}

impl Certificate {
    /// Reads one to 16 certificates that follow each other, in binary or in PEM.
    pub fn parse_chain(bytes: &[u8]) -> Result<Vec<Self>, Error> {
        Self::parse_objects(&pem::decode(bytes, "CERTIFICATE")?)
    }

    /// The certified key.
    pub fn public_key(&self) -> &PublicKey {
        &self.key
    }

    /// The holder's name, or its identifier in hex.
    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// The certificate as it was read.
    pub fn as_bytes(&self) -> &[u8] {
        &self.encoded
    }

    pub(super) fn parse_objects(bytes: &[u8]) -> Result<Vec<Self>, Error> {
        let parse = |object: Result<Tlv<'_>, _>| match object {
            Ok(object) if object.tag().0 == X509 => Self::from_x509(object),
            Ok(object) if object.tag().0 == GLOBALPLATFORM => Self::from_globalplatform(object),
            _ => Err(credential("this is not a whole certificate, in X.509 or as tag 7F21")),
        };
        let chain: Vec<_> =
            Reader::new(bytes).take(MAX_CHAIN_LEN + 1).map(parse).collect::<Result<_, _>>()?;
        match chain.len() {
            1..=MAX_CHAIN_LEN => Ok(chain),
            _ => Err(credential(format_args!("a chain has 1 to {MAX_CHAIN_LEN} certificates"))),
        }
    }

    pub(super) fn is_signed_by(&self, key: &PublicKey) -> bool {
        let by_curve = match key.curve() {
            Curve::P384 => HashAlgorithm::Sha384,
            Curve::P256 | Curve::BrainpoolP256r1 => HashAlgorithm::Sha256,
        };
        key.verifies(&self.hash.unwrap_or(by_curve).digest(&self.signed), &self.signature)
    }

    fn from_x509(object: Tlv<'_>) -> Result<Self, Error> {
        let damaged = |error| credential(format_args!("an X.509 certificate is damaged: {error}"));
        let certificate = CertificateInner::<Raw>::from_der(object.encoded()).map_err(damaged)?;
        let body = certificate.tbs_certificate();
        let usage = body.get_extension::<KeyUsage>().map_err(damaged)?.map(|(_, usage)| usage);
        let constraints = body.get_extension::<BasicConstraints>().map_err(damaged)?;
        let authority = constraints.map(|(_, found)| found).filter(|constraints| {
            constraints.ca && usage.is_none_or(|usage| usage.key_cert_sign())
        });

        let understood = [KeyUsage::OID, BasicConstraints::OID, CertificatePolicies::OID];
        let mut extensions = body.extensions().into_iter().flatten();
        let unknown =
            extensions.find(|found| found.critical && !understood.contains(&found.extn_id));
        let mut flaw =
            unknown.map(|found| format!("has the unknown critical extension {}", found.extn_id));
        let hash = match body.signature().oid {
            ECDSA_WITH_SHA_256 => Some(HashAlgorithm::Sha256),
            ECDSA_WITH_SHA_384 => Some(HashAlgorithm::Sha384),
            ECDSA_WITH_SHA_512 => Some(HashAlgorithm::Sha512),
            other => {
                flaw = Some(format!("is signed with algorithm {other}, not ECDSA with SHA-2"));
                None
            }
        };
        let validity = body.validity();
        let signed = object.children().next().and_then(Result::ok);
        Ok(Self {
            encoded: object.encoded().to_vec(),
            key: PublicKey::from_info(body.subject_public_key_info())?,
            subject: body.subject().to_string(),
            issuer: body.issuer().to_string(),
            is_x509: true,
            validity: validity.not_before.to_unix_duration()
                ..=validity.not_after.to_unix_duration(),
            authorities_below: authority
                .map(|found| found.path_len_constraint.map_or(usize::MAX, usize::from)),
            agrees_keys: usage.is_none_or(|usage| usage.key_agreement()),
            flaw,
            signed: signed.map(|body| body.encoded().to_vec()).unwrap_or_default(),
            hash,
            signature: certificate.signature().raw_bytes().to_vec(),
        })
    }

    fn from_globalplatform(object: Tlv<'_>) -> Result<Self, Error> {
        let damaged =
            |tag: u32| credential(format_args!("a certificate lacks a sound tag {tag:X}"));
        // Only what stands before the signature is signed, so nothing after it is read.
        let signature = object.children().get(0x5F37).ok().flatten();
        let signature = signature.filter(|last| object.value().ends_with(last.encoded()));
        let signature = signature.ok_or_else(|| damaged(0x5F37))?;
        let signed = object.value().strip_suffix(signature.encoded()).unwrap_or_default();
        let field = |path: &[u32]| {
            let tag = path.last().copied().unwrap_or_default();
            tlv::find(signed, path).ok().flatten().ok_or_else(|| damaged(tag))
        };

        let day = |tag| field(&[tag]).and_then(|day| date(day).ok_or_else(|| damaged(tag)));
        let first_day = if field(&[0x5F25]).is_ok() { day(0x5F25)? } else { Duration::ZERO };
        let curve = Curve::from_reference(field(&[0x7F49, 0xF0])?)?;
        let usage = field(&[0x95])?;
        Ok(Self {
            encoded: object.encoded().to_vec(),
            key: PublicKey::new(curve, field(&[0x7F49, 0xB0])?)?,
            subject: Hex(field(&[0x5F20])?).to_string(),
            issuer: Hex(field(&[0x42])?).to_string(),
            is_x509: false,
            validity: first_day..=day(0x5F24)? + DAY,
            authorities_below: matches!(usage, [0x82] | [0x82, 0x00]).then_some(usize::MAX),
            agrees_keys: usage == [0x00, 0x80],
            flaw: None,
            signed: signed.to_vec(),
            hash: None,
            signature: signature.value().to_vec(),
        })
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Certificate({:?})", self.subject)
    }
}

/// The start of a day that is written YYYYMMDD: in BCD as it should be, or with each pair in binary.
fn date(bytes: &[u8]) -> Option<Duration> {
    let pairs: [u8; 4] = bytes.try_into().ok()?;
    let [century, year, month, day] = match pairs {
        [20 | 21, ..] => pairs,
        _ => pairs.map(|pair| (pair >> 4) * 10 + (pair & 0x0F)),
    };
    let year = u16::from(century) * 100 + u16::from(year);
    DateTime::new(year, month, day, 0, 0, 0).ok().map(|start| start.unix_duration())
}
