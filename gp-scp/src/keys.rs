//! From a card's static keys, wherever they live, to the keys of one session.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use alloc::{format, vec};

use async_trait::async_trait;
use chipwire_crypto::{Aes, Algorithm, AnyKey, Cipher, SecretKey, TripleDes};
use chipwire_keysys::KeyHandle;
use chipwire_keysys::gp::DiversificationData;

use crate::{Error, Kdf, KeyRole, NeedsKeys, SessionKey};

/// Whatever can give the keys of a session. The static keys need never leave it.
#[async_trait]
pub trait KeySource: Send + Sync {
    /// The session keys for the card that has just answered INITIALIZE UPDATE.
    async fn session_keys(&self, card: &NeedsKeys) -> Result<SessionKeys, Error>;
}

/// The keys of one session.
#[derive(Debug)]
pub struct SessionKeys {
    pub(crate) enc: AnyKey,
    pub(crate) mac: AnyKey,
    pub(crate) rmac: Option<AnyKey>,
    pub(crate) dek: Option<Arc<dyn KeyHandle>>,
    pub(crate) challenge: Option<AnyKey>,
    /// Whether the static ENC key could be right and the static MAC key wrong.
    pub(crate) unrelated: bool,
}

impl SessionKeys {
    /// The keys that [`NeedsKeys::derivation`] gives for encryption and for command MACs.
    pub fn new(enc: AnyKey, mac: AnyKey) -> Self {
        Self { enc, mac, rmac: None, dek: None, challenge: None, unrelated: true }
    }

    /// Adds the key for response MACs.
    #[must_use]
    pub fn with_response_mac(self, key: AnyKey) -> Self {
        Self { rmac: Some(key), ..self }
    }

    /// Adds the key that encrypts other keys. See [`NeedsKeys::dek_derivation`].
    #[must_use]
    pub fn with_dek(self, dek: Arc<dyn KeyHandle>) -> Self {
        Self { dek: Some(dek), ..self }
    }

    /// Adds what [`NeedsKeys::challenge_derivation`] gives, so that the challenge is checked.
    #[must_use]
    pub fn with_expected_challenge(self, derived: AnyKey) -> Self {
        Self { challenge: Some(derived), ..self }
    }
}

/// A static or master key: a [`KeyHandle`], or bytes whose cipher the card's protocol will settle.
#[derive(Clone, Debug)]
pub struct StaticKey {
    /// A handle for each cipher that the key can serve.
    readings: Vec<Arc<dyn KeyHandle>>,
}

impl StaticKey {
    /// The key with these bytes: 3DES for SCP01 and SCP02, and AES for SCP03.
    pub fn from_slice(bytes: &[u8]) -> Result<Self, Error> {
        let keys = [Cipher::TripleDes, Cipher::Aes].map(|cipher| AnyKey::new(cipher, bytes));
        let readings: Vec<_> = keys.into_iter().flatten().map(|key| Arc::new(key) as _).collect();
        if readings.is_empty() {
            let found = bytes.len();
            return Err(Error::Invalid(format!(
                "a key has 16, 24 or 32 bytes, and this has {found}"
            )));
        }
        Ok(Self { readings })
    }

    /// The key as one of `cipher`.
    pub fn handle(&self, cipher: Cipher) -> Result<&Arc<dyn KeyHandle>, Error> {
        self.readings.iter().find(|key| key.cipher() == cipher).ok_or(Error::WrongCipher(cipher))
    }

    /// The three keys of a card, if this is their master key, in the clear as PUT KEY needs them.
    pub async fn diversify(
        &self,
        kdf: Kdf,
        card: &DiversificationData,
        cipher: Cipher,
    ) -> Result<[AnyKey; 3], Error> {
        let master = self.handle(kdf.master_cipher())?;
        let [enc, mac, dek] =
            KeyRole::ALL.map(|role| kdf.derivation(role, card, cipher, master.key_len()));
        Ok([
            master.derive_secret(&enc).await?,
            master.derive_secret(&mac).await?,
            master.derive_secret(&dek).await?,
        ])
    }

    /// The card's key for `role`. It stays where this one is.
    async fn card_key(
        &self,
        kdf: Option<Kdf>,
        role: KeyRole,
        card: &NeedsKeys,
    ) -> Result<Arc<dyn KeyHandle>, Error> {
        let Some(kdf) = kdf else { return self.handle(card.cipher()).cloned() };
        let master = self.handle(kdf.master_cipher())?;
        let step =
            kdf.derivation(role, card.diversification_data(), card.cipher(), master.key_len());
        Ok(master.derive(&step).await?)
    }
}

impl From<Arc<dyn KeyHandle>> for StaticKey {
    fn from(handle: Arc<dyn KeyHandle>) -> Self {
        Self { readings: vec![handle] }
    }
}

impl<A: Algorithm> From<SecretKey<A>> for StaticKey {
    fn from(key: SecretKey<A>) -> Self {
        Self { readings: vec![Arc::new(key)] }
    }
}

/// A card's static keys, as a [`KeySource`].
///
/// The keys are used only through derivations and encryption, so they can be non-extractable keys
/// in a token. When they do not fit a card, the other diversifications are tried on the one answer
/// at hand, and [`Error::WrongKdf`] names the one that fits.
#[derive(Clone, Debug)]
pub struct StaticKeys {
    keys: [StaticKey; 3],
    kdf: Option<Kdf>,
    separate: bool,
}

impl StaticKeys {
    /// One key in all three roles, which is also SCP02's single base key.
    pub fn single(key: impl Into<StaticKey>) -> Self {
        let key = key.into();
        Self { keys: [key.clone(), key.clone(), key], kdf: None, separate: false }
    }

    /// A key for each role.
    pub fn separate(
        enc: impl Into<StaticKey>,
        mac: impl Into<StaticKey>,
        dek: impl Into<StaticKey>,
    ) -> Self {
        Self { keys: [enc.into(), mac.into(), dek.into()], kdf: None, separate: true }
    }

    /// The well-known key `40 41 … 4F`, with which development cards are sold.
    ///
    /// A card with other keys may count the handshake as a failed try.
    pub fn test_keys() -> Self {
        const KEY: &[u8; 16] = b"@ABCDEFGHIJKLMNO";
        let (des, aes) = (SecretKey::<TripleDes>::new(KEY), SecretKey::<Aes>::new(KEY));
        Self::single(StaticKey { readings: vec![Arc::new(des), Arc::new(aes)] })
    }

    /// Takes the keys as master keys, from which `kdf` derives each card's own.
    #[must_use]
    pub fn with_kdf(self, kdf: Kdf) -> Self {
        Self { kdf: Some(kdf), ..self }
    }

    async fn derive(&self, kdf: Option<Kdf>, card: &NeedsKeys) -> Result<SessionKeys, Error> {
        let [enc_master, mac_master, dek] = &self.keys;
        let enc = enc_master.card_key(kdf, KeyRole::Enc, card).await?;
        let mac = mac_master.card_key(kdf, KeyRole::Mac, card).await?;
        let mut dek = dek.card_key(kdf, KeyRole::Dek, card).await?;
        if let Some(step) = card.dek_derivation() {
            dek = Arc::new(dek.derive_secret(&step).await?);
        }
        let step = |key, parent: &Arc<dyn KeyHandle>| card.derivation(key, parent.key_len());
        let mut keys = SessionKeys::new(
            enc.derive_secret(&step(SessionKey::Enc, &enc)).await?,
            mac.derive_secret(&step(SessionKey::Mac, &mac)).await?,
        )
        .with_response_mac(mac.derive_secret(&step(SessionKey::ResponseMac, &mac)).await?)
        .with_dek(dek);
        if let Some(step) = card.challenge_derivation() {
            keys.challenge = Some(enc.derive_secret(&step).await?);
        }
        // Equal keys derive equal children, which spares a token from showing check values.
        keys.unrelated = self.separate
            && enc.derive_secret(&step(SessionKey::Mac, &mac)).await.ok().as_ref()
                != Some(&keys.mac);
        Ok(keys)
    }
}

#[async_trait]
impl KeySource for StaticKeys {
    async fn session_keys(&self, card: &NeedsKeys) -> Result<SessionKeys, Error> {
        let error = match self.derive(self.kdf, card).await {
            Ok(keys) if card.fits(&keys) => return Ok(keys),
            Ok(_) => Error::WrongKey { protocol: card.protocol(), key_version: card.key_version() },
            Err(error) => error,
        };
        let others = Kdf::ALL.iter().copied().map(Some).chain([None]);
        for kdf in others.filter(|&kdf| kdf != self.kdf) {
            if self.derive(kdf, card).await.is_ok_and(|keys| card.fits(&keys)) {
                return Err(Error::WrongKdf { fits: kdf });
            }
        }
        Err(error)
    }
}
