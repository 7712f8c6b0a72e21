//! What the card reads in a host's certificate. It has no clock, so it reads no dates.

use chipwire_apdu::StatusWord;
use sha2::{Digest, Sha256, Sha384, Sha512};
use x509_cert::der::Decode;
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage};

use super::Result;
use super::curve::{Curve, PublicKey};
use super::fields::{self, malformed, mandatory};

/// The OID of ecdsa-with-SHA2, whose next arc names the hash.
pub(super) const ECDSA_WITH_SHA2: &[u8] = b"\x2A\x86\x48\xCE\x3D\x04\x03";

pub(super) struct Certificate {
    pub(super) key: PublicKey,
    pub(super) serial: Vec<u8>,
    pub(super) may_certify: bool,
    pub(super) may_agree: bool,
    signed: Vec<u8>,
    /// The hash of `signed`, unless the signer's curve decides which it is.
    digest: Option<Vec<u8>>,
    signature: Vec<u8>,
}

impl Certificate {
    /// Reads a certificate of X.509, or in the format of amendment F.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        match fields::objects(bytes)?.as_slice() {
            [whole] if whole.tag().0 == 0x7F21 => Self::global_platform(whole.value()),
            _ => Self::x509(bytes),
        }
    }

    pub(super) fn is_signed_by(&self, key: &PublicKey) -> bool {
        let digest = self.digest.clone().unwrap_or_else(|| key.curve.digest(&self.signed));
        key.verifies(&digest, &self.signature)
    }

    fn global_platform(body: &[u8]) -> Result<Self> {
        let objects = fields::objects(body)?;
        let (signature, signed) = objects.split_last().ok_or(StatusWord::WRONG_DATA)?;
        let signed: Vec<u8> = signed.iter().flat_map(|object| object.encoded()).copied().collect();
        let curve = Curve::referenced(mandatory(&signed, &[0x7F49, 0xF0])?);
        let point = mandatory(&signed, &[0x7F49, 0xB0])?;
        let usage = mandatory(&signed, &[0x95])?;
        Ok(Self {
            key: PublicKey::new(curve.ok_or(StatusWord::WRONG_DATA)?, point)?,
            serial: mandatory(&signed, &[0x93])?.to_vec(),
            may_certify: matches!(usage, [0x82] | [0x82, 0x00]),
            may_agree: usage == [0x00, 0x80],
            signature: mandatory(signature.encoded(), &[0x5F37])?.to_vec(),
            digest: None,
            signed,
        })
    }

    fn x509(bytes: &[u8]) -> Result<Self> {
        let certificate = x509_cert::Certificate::from_der(bytes).map_err(malformed)?;
        let parts = fields::objects(mandatory(bytes, &[0x30])?)?;
        let signed = parts.first().ok_or(StatusWord::WRONG_DATA)?.encoded();
        let algorithm = certificate.signature_algorithm().oid;
        let digest = match algorithm.as_bytes().strip_prefix(ECDSA_WITH_SHA2) {
            Some([2]) => Sha256::digest(signed).to_vec(),
            Some([3]) => Sha384::digest(signed).to_vec(),
            Some([4]) => Sha512::digest(signed).to_vec(),
            _ => return Err(StatusWord::WRONG_DATA),
        };

        let body = certificate.tbs_certificate();
        let info = body.subject_public_key_info();
        let curve = info.algorithm.parameters.as_ref().and_then(|oid| Curve::with_oid(oid.value()));
        let point = info.subject_public_key.raw_bytes();
        let usage = body.get_extension::<KeyUsage>().map_err(malformed)?.map(|(_, usage)| usage);
        let constraints = body.get_extension::<BasicConstraints>().map_err(malformed)?;
        Ok(Self {
            key: PublicKey::new(curve.ok_or(StatusWord::WRONG_DATA)?, point)?,
            serial: body.serial_number().as_bytes().to_vec(),
            may_certify: constraints.is_some_and(|(_, constraints)| constraints.ca)
                && usage.is_none_or(|usage| usage.key_cert_sign()),
            may_agree: usage.is_none_or(|usage| usage.key_agreement()),
            signed: signed.to_vec(),
            digest: Some(digest),
            signature: certificate.signature().raw_bytes().to_vec(),
        })
    }
}
