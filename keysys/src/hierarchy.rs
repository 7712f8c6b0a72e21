//! The key hierarchy of a card scheme: one system root, a root for each key of each application,
//! and from those the keys of each card.
//!
//! | Child | Parent | Two-key 3DES-ECB of |
//! |---|---|---|
//! | Application root | System root | The key's [`RootFactor`] |
//! | Card key | Application root | The [`CardNumber`] |
//! | Card-manager key `n` | The root [`KeyCode::CARD_MANAGER`] | `serial CC n serial 33 n` |
//!
//! The scheme's description leaves all three steps undefined, so they are inferred.
//!
//! ```
//! use std::sync::Arc;
//!
//! use chipwire_crypto::{SecretKey, TripleDes};
//! use chipwire_keysys::hierarchy::{RootFactor, KeyCode, SystemRoot};
//!
//! # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
//! let system = SystemRoot::new(Arc::new(SecretKey::<TripleDes>::new(b"only for a test!")))?;
//! let read_key: KeyCode = "0102".parse()?;
//! let root = system.application_root(&RootFactor::for_key(read_key, 1)).await?;
//! let key = root.card_key(&"2026000000000001".parse()?).await?;
//! println!("{}", key.check_value().await?);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use alloc::sync::Arc;

use chipwire_crypto::Cipher;

use crate::{Derivation, Error, KeyHandle, Method};

mod names;

pub use names::{CardNumber, ChipSerial, KeyCode, KeyPurpose, NameError};

/// What sets one application root apart from the others. It need not be secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RootFactor(pub [u8; 16]);

impl RootFactor {
    /// The factor of one version of a key, for schemes that do not choose their own: the code,
    /// the version and five zeros, then the complement of those eight bytes.
    pub fn for_key(code: KeyCode, version: u8) -> Self {
        let [application, purpose] = code.to_bytes();
        let half = u64::from_be_bytes([application, purpose, version, 0, 0, 0, 0, 0]);
        Self((u128::from(half) << 64 | u128::from(!half)).to_be_bytes())
    }

    /// The step from the system root to the application root.
    pub fn derivation(&self) -> Derivation {
        mix(&self.0)
    }
}

impl CardNumber {
    /// The step from an application root to this card's key.
    pub fn derivation(&self) -> Derivation {
        mix(self.as_bytes())
    }
}

impl ChipSerial {
    /// The steps from the card-manager root to this chip's ENC, MAC and KEK keys.
    pub fn derivations(&self) -> [Derivation; 3] {
        [1, 2, 3].map(|n| mix(&[&self.0[..], &[0xCC, n], &self.0, &[0x33, n]].concat()))
    }
}

/// The key from which all others of a scheme come.
#[derive(Clone, Debug)]
pub struct SystemRoot(Arc<dyn KeyHandle>);

impl SystemRoot {
    /// The hierarchy under a 3DES key. Every key that comes from it stays where it is.
    pub fn new(key: Arc<dyn KeyHandle>) -> Result<Self, Error> {
        checked(key).map(Self)
    }

    /// The key itself.
    pub fn handle(&self) -> &Arc<dyn KeyHandle> {
        &self.0
    }

    /// The root of the key that has `factor`.
    pub async fn application_root(&self, factor: &RootFactor) -> Result<ApplicationRoot, Error> {
        self.0.derive(&factor.derivation()).await.map(ApplicationRoot)
    }
}

/// The root of one key of one application, as issuer and device cards hold it.
#[derive(Clone, Debug)]
pub struct ApplicationRoot(Arc<dyn KeyHandle>);

impl ApplicationRoot {
    /// The hierarchy under a 3DES key, for a site that does not have the system root.
    pub fn new(key: Arc<dyn KeyHandle>) -> Result<Self, Error> {
        checked(key).map(Self)
    }

    /// The key itself.
    pub fn handle(&self) -> &Arc<dyn KeyHandle> {
        &self.0
    }

    /// The key of the card with `number`.
    pub async fn card_key(&self, number: &CardNumber) -> Result<Arc<dyn KeyHandle>, Error> {
        self.0.derive(&number.derivation()).await
    }

    /// A chip's ENC, MAC and KEK keys, if this is the root [`KeyCode::CARD_MANAGER`].
    pub async fn card_manager_keys(
        &self,
        serial: &ChipSerial,
    ) -> Result<[Arc<dyn KeyHandle>; 3], Error> {
        let [enc, mac, kek] = serial.derivations();
        Ok([self.0.derive(&enc).await?, self.0.derive(&mac).await?, self.0.derive(&kek).await?])
    }
}

fn mix(factor: &[u8]) -> Derivation {
    Derivation::new(Method::Ecb(factor.to_vec()), Cipher::TripleDes, 16)
}

fn checked(key: Arc<dyn KeyHandle>) -> Result<Arc<dyn KeyHandle>, Error> {
    match key.cipher() {
        Cipher::TripleDes => Ok(key),
        cipher => Err(Error::Unsupported { scheme: "the key hierarchy", cipher }),
    }
}
