//! SCP11: a secure channel from elliptic-curve key agreement (Card Specification Amendment F).
//!
//! The card proves its key with certificates, which must lead to a trust anchor that the caller
//! gives. In variants a and c the host proves its own key too. Messaging is then that of SCP03.
//!
//! ```no_run
//! use chipwire_gp_scp::scp11::{self, Certificate, Host, PrivateKey, Trust};
//! use chipwire_gp_scp::{Domain, Secured};
//!
//! # async fn open(mut card: impl chipwire_transport::Transport) -> Result<(), Box<dyn std::error::Error>> {
//! let trust = Trust::parse(&std::fs::read("card-ca.pem")?)?;
//! let chain = Certificate::parse_chain(&std::fs::read("host-chain.pem")?)?;
//! let key = PrivateKey::parse(scp11::Curve::P256, &std::fs::read("host-key.pem")?)?;
//!
//! let options = scp11::Options::a(trust, Host::new(key, chain)?);
//! let domain = Domain::find(&mut card).await?;
//! let channel = Secured::open_scp11(card, &options.with_domain(domain)).await?;
//! # Ok(())
//! # }
//! ```

use alloc::format;
use alloc::sync::Arc;
use alloc::vec::Vec;

use crate::{Domain, Error, Level};

mod certificate;
#[cfg(feature = "std")]
mod driver;
mod handshake;
mod key;
mod pem;
mod trust;

pub use certificate::Certificate;
pub use handshake::{Agreement, Handshake};
pub use key::{Curve, KeyAgreement, PrivateKey, PublicKey};
pub use trust::Trust;

/// The identifier of the key with which a card verifies hosts, unless it has several.
const AUTHORITY_KEY_ID: u8 = 0x10;

/// The host's own key, and the certificates that prove it to a card.
#[derive(Clone, Debug)]
pub struct Host {
    key: Arc<dyn KeyAgreement>,
    chain: Vec<Certificate>,
}

impl Host {
    /// `key` with its `chain`, which starts below the card's authority and ends with this key.
    ///
    /// The chain may be empty if the card keeps the key from an earlier session.
    pub fn new(key: impl KeyAgreement + 'static, chain: Vec<Certificate>) -> Result<Self, Error> {
        if chain.last().is_some_and(|last| *last.public_key() != key.public_key()) {
            return Err(credential(
                "the host's key is not the one in the chain's last certificate",
            ));
        }
        Ok(Self { key: Arc::new(key), chain })
    }

    /// The host's key.
    pub fn key(&self) -> &dyn KeyAgreement {
        &*self.key
    }
}

#[derive(Clone, Debug)]
enum Variant {
    A(Host),
    B,
    C(Host),
}

/// How to open an SCP11 channel.
#[derive(Clone, Debug)]
pub struct Options {
    variant: Variant,
    trust: Trust,
    domain: Option<Domain>,
    key_version: u8,
    authority: Option<(u8, u8)>,
    level: Level,
    key_len: u8,
    s16: bool,
    ephemeral: Option<PrivateKey>,
}

impl Options {
    /// SCP11a: both sides prove their keys, and both add an ephemeral one.
    pub fn a(trust: Trust, host: Host) -> Self {
        Self::of(Variant::A(host), trust)
    }

    /// SCP11b: only the card proves its key, so it allows no card management.
    pub fn b(trust: Trust) -> Self {
        Self::of(Variant::B, trust)
    }

    /// SCP11c: as a, but the card adds no ephemeral key.
    ///
    /// Its commands can be prepared offline. So there is no forward secrecy, and whoever records
    /// them can play them to the card again.
    pub fn c(trust: Trust, host: Host) -> Self {
        Self::of(Variant::C(host), trust)
    }

    /// Says which domain is selected, so that commands keep to its longest length.
    #[must_use]
    pub fn with_domain(self, domain: Domain) -> Self {
        Self { domain: Some(domain), ..self }
    }

    /// Names the version of the card's key. With 0, the default, the driver asks the card.
    #[must_use]
    pub fn with_key_version(self, key_version: u8) -> Self {
        Self { key_version, ..self }
    }

    /// Names the key with which the card verifies the host's chain.
    ///
    /// By default it has the identifier 10, and the version of the card's own key.
    #[must_use]
    pub fn with_authority_key(self, id: u8, version: u8) -> Self {
        Self { authority: Some((id, version)), ..self }
    }

    /// Chooses between [`FULL`](Level::FULL), the default, and [`C_MAC_R_MAC`](Level::C_MAC_R_MAC).
    #[must_use]
    pub fn with_level(self, level: Level) -> Self {
        Self { level, ..self }
    }

    /// Sets the length of the AES session keys: 16 bytes, the default, 24 or 32.
    #[must_use]
    pub fn with_key_len(self, key_len: u8) -> Self {
        Self { key_len, ..self }
    }

    /// Chooses MACs of 16 bytes.
    #[must_use]
    pub fn with_s16(self, s16: bool) -> Self {
        Self { s16, ..self }
    }

    /// Fixes the host's ephemeral key, to replay a recording. Never use it with a real card.
    #[must_use]
    pub fn with_ephemeral_key(self, key: PrivateKey) -> Self {
        Self { ephemeral: Some(key), ..self }
    }

    /// The host's key and certificates. SCP11b has none.
    pub fn host(&self) -> Option<&Host> {
        match &self.variant {
            Variant::A(host) | Variant::C(host) => Some(host),
            Variant::B => None,
        }
    }

    /// The most data that a command in this channel can have.
    pub fn max_data(&self) -> usize {
        crate::session::max_data(self.level, usize::MAX, 16, self.mac_len())
    }

    /// Refuses options that no card could accept. A handshake does so too, before it sends anything.
    pub fn check(&self) -> Result<(), Error> {
        match (self.level, self.key_len) {
            (Level::FULL | Level::C_MAC_R_MAC, 16 | 24 | 32) => Ok(()),
            (level, 16 | 24 | 32) => {
                Err(Error::Invalid(format!("SCP11 has the security levels 11 and 33, not {level}")))
            }
            _ => Err(Error::invalid("session keys have 16, 24 or 32 bytes")),
        }
    }

    fn of(variant: Variant, trust: Trust) -> Self {
        Self {
            variant,
            trust,
            domain: None,
            key_version: 0,
            authority: None,
            level: Level::FULL,
            key_len: 16,
            s16: false,
            ephemeral: None,
        }
    }

    fn mac_len(&self) -> usize {
        if self.s16 { 16 } else { 8 }
    }

    /// The identifier of the card's key.
    fn key_id(&self) -> u8 {
        match self.variant {
            Variant::A(_) => 0x11,
            Variant::B => 0x13,
            Variant::C(_) => 0x15,
        }
    }
}

fn credential(fault: impl core::fmt::Display) -> Error {
    Error::Credential(format!("{fault}"))
}
