use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use x509_cert::der::Decode;
use x509_cert::spki::SubjectPublicKeyInfoOwned;

use super::{Certificate, PublicKey, pem};
use crate::Error;

/// What makes a card's key trusted. There is no way to accept just any card.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Trust {
    /// The card's chain must start below one of these certificates, or contain one.
    Certificates(Vec<Certificate>),
    /// The first certificate of the card's chain must be signed by this key.
    Authority(PublicKey),
    /// The card's own key is known, so its certificates are not read.
    CardKey(PublicKey),
}

impl Trust {
    /// Reads trust anchors: certificates, or an authority's public key, in binary or in PEM.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        match SubjectPublicKeyInfoOwned::from_der(&pem::decode(bytes, "PUBLIC KEY")?) {
            Ok(info) => PublicKey::from_info(&info).map(Self::Authority),
            Err(_) => Certificate::parse_chain(bytes).map(Self::Certificates),
        }
    }

    /// The key at the end of a card's `chain`, if the chain is trusted at `now`, a time since 1970.
    ///
    /// Checked are the signatures, the names, the dates, who may sign, the lengths of paths, and
    /// that the last key is for key agreement. Revocation and policies are not.
    pub fn verify(&self, chain: &[Certificate], now: Duration) -> Result<PublicKey, Error> {
        let leaf = chain.last().ok_or_else(|| Error::Untrusted("it has no certificate".into()))?;
        match self {
            Self::CardKey(key) if key == leaf.public_key() => return Ok(key.clone()),
            Self::CardKey(_) => return Err(fault(leaf, "is for another key")),
            Self::Authority(key) => check_path(key, None, chain, now)?,
            Self::Certificates(anchors) => {
                let own = chain.iter().rposition(|certificate| anchors.contains(certificate));
                let (above, below) = chain.split_at(own.map_or(0, |index| index + 1));
                let signed_first = |anchor: &&Certificate| {
                    below.first().is_some_and(|first| first.is_signed_by(anchor.public_key()))
                };
                let anchor = above.last().or_else(|| anchors.iter().find(signed_first));
                let anchor =
                    anchor.or(anchors.first()).ok_or_else(|| fault(leaf, "has no anchor"))?;
                check_path(anchor.public_key(), Some(anchor), below, now)?;
            }
        }
        if !leaf.agrees_keys {
            return Err(fault(leaf, "is not for key agreement"));
        }
        Ok(leaf.public_key().clone())
    }
}

/// Checks each certificate of `path` against the one before it, and the first against the anchor.
fn check_path<'a>(
    mut key: &'a PublicKey,
    mut signer: Option<&'a Certificate>,
    path: &'a [Certificate],
    now: Duration,
) -> Result<(), Error> {
    for (authorities_left, certificate) in (0..path.len()).rev().zip(path) {
        if let Some(flaw) = &certificate.flaw {
            return Err(fault(certificate, flaw));
        }
        if !certificate.is_signed_by(key) {
            let issuer = &certificate.issuer;
            let what =
                format!("is not signed by the trust anchor or a key below it; it names {issuer}");
            return Err(fault(certificate, &what));
        }
        if let Some(signer) = signer {
            if signer.authorities_below.is_none_or(|allowed| allowed < authorities_left) {
                return Err(fault(signer, "may not sign this chain"));
            }
            if signer.is_x509 && certificate.is_x509 && signer.subject != certificate.issuer {
                return Err(fault(certificate, "names another issuer than its signer"));
            }
        }
        if !certificate.validity.contains(&now) {
            return Err(fault(certificate, "has expired or is not valid yet"));
        }
        (key, signer) = (certificate.public_key(), Some(certificate));
    }
    Ok(())
}

fn fault(certificate: &Certificate, what: &str) -> Error {
    Error::Untrusted(format!("the certificate of {} {what}", certificate.subject))
}
