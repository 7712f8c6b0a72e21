//! The issuing station: a key card makes and manages other cards.

use chipwire_crypto::{Pin, SecretKey, TripleDes};
use chipwire_gp_scp::CardManager;
use chipwire_keysys::hierarchy::KeyCode;
use chipwire_transport::Transport;

use crate::channel::put_factory_keys;
use crate::{BatchChannel, Cardholder, ChannelMode, Error, KeyCard, KeyCardKind, Scheme};
use crate::{exchange, key_card};

mod batch;
mod contents;
mod personalize;
mod root;

pub use batch::{Batch, Issued};
use contents::Contents;
pub use root::make_root_card;

/// The two secrets that a computer needs to make cards. Neither comes from the system root.
#[derive(Clone, Debug)]
pub struct IssuingKeys {
    transport: SecretKey<TripleDes>,
    factory: [SecretKey<TripleDes>; 3],
}

impl IssuingKeys {
    /// The key under which keys travel between cards, and the ENC, MAC and KEK keys that the
    /// managers of blank cards come with. Each has 16 bytes.
    pub fn new(
        transport: SecretKey<TripleDes>,
        factory: [SecretKey<TripleDes>; 3],
    ) -> Result<Self, Error> {
        factory
            .iter()
            .chain([&transport])
            .try_for_each(|key| key_card::key_bytes(key).map(drop))?;
        Ok(Self { transport, factory })
    }
}

/// A root key card or an issuer card at work.
///
/// # Interruptions
///
/// Every workflow can be run again after a failure at any point, and then finishes the card. It
/// learns what is left to do from the card: the key version in the answer to INITIALIZE UPDATE says
/// which keys it has, its registry what is installed, and a refused read or write that an
/// application is personalised. No key is tried on a card to see whether it fits.
#[derive(Debug)]
pub struct Station<K> {
    key_card: KeyCard<K>,
    scheme: Scheme,
    keys: Option<IssuingKeys>,
    /// Whether the batch application has been given the factory keys.
    has_factory_keys: bool,
}

impl<K: Transport> Station<K> {
    /// A station that manages issued cards. To make cards it [needs keys](Self::with_keys).
    pub fn new(key_card: KeyCard<K>, scheme: Scheme) -> Self {
        Self { key_card, scheme, keys: None, has_factory_keys: false }
    }

    /// Lets the station work on blank cards.
    #[must_use]
    pub fn with_keys(self, keys: IssuingKeys) -> Self {
        Self { keys: Some(keys), has_factory_keys: false, ..self }
    }

    /// The key card.
    pub fn get_ref(&self) -> &KeyCard<K> {
        &self.key_card
    }

    /// The key card.
    pub fn get_mut(&mut self) -> &mut KeyCard<K> {
        &mut self.key_card
    }

    /// Gives the key card back.
    pub fn into_inner(self) -> KeyCard<K> {
        self.key_card
    }

    /// With the root key card: makes `card` an issuer card with every root of the scheme.
    pub async fn make_issuer_card(&mut self, card: impl Transport, pin: &Pin) -> Result<(), Error> {
        let codes: Vec<_> = self.scheme.keys().map(|(code, _)| code).collect();
        self.make_key_card(card, KeyCardKind::Issuer, pin, &codes).await
    }

    /// With the root key card: makes `card` a device card with the roots `codes`, or adds them to
    /// one. It also gets [`KeyCode::CARD_CHECK`], without which it could serve no card.
    pub async fn make_device_card(
        &mut self,
        card: impl Transport,
        pin: &Pin,
        codes: &[KeyCode],
    ) -> Result<(), Error> {
        let codes = [&[KeyCode::CARD_CHECK], codes].concat();
        self.make_key_card(card, KeyCardKind::Device, pin, &codes).await
    }

    /// With an issuer card: makes `card` the user card of `holder`, whose PIN is `initial_pin`.
    ///
    /// On a card that is issued already, it adds the applications that the card lacks. Nothing here
    /// keeps one number from going onto two cards: a [`Batch`] does.
    pub async fn issue(
        &mut self,
        mut card: impl Transport,
        holder: &Cardholder,
        initial_pin: &Pin,
    ) -> Result<(), Error> {
        self.key_card.require(KeyCardKind::Issuer)?;
        let contents = Contents::user_card(&self.scheme, self.keys()?, initial_pin)?;
        personalize::has_number(&mut card, &self.scheme, holder).await?;
        self.prepare(&mut card, &contents).await?;
        self.personalize_all(&mut card, holder).await
    }

    /// Loads and installs what `card` lacks of the scheme's user applications, and leaves them open.
    pub async fn install_applications(
        &mut self,
        card: impl Transport,
        initial_pin: &Pin,
    ) -> Result<(), Error> {
        let contents = Contents::user_card(&self.scheme, self.keys()?, initial_pin)?;
        contents.put_on(&mut self.manage(card, None).await?).await
    }

    /// Gives a card's manager the card's own keys, opens a channel with them, and only then moves
    /// the card to SECURED. From then on only a key card of this scheme can manage it.
    pub async fn secure(&mut self, mut card: impl Transport) -> Result<(), Error> {
        let (version, issued) = (self.scheme.key_version, self.scheme.channel.issued());
        let mut manager = self.manage(&mut card, None).await?;
        if !manager.get_ref().mode().is_issued() {
            manager.get_mut().put_own_keys(version).await?;
            manager = self.manage(&mut card, Some(issued)).await?;
        }
        contents::make_secured(&mut manager).await
    }

    /// Opens a channel to a card's manager, to list, load, install, delete or lock through it.
    ///
    /// Without a `mode`, the card's key version says which keys to use, and the scheme how commands
    /// are protected.
    pub async fn manage<T: Transport>(
        &mut self,
        mut card: T,
        mode: Option<ChannelMode>,
    ) -> Result<CardManager<BatchChannel<'_, K, T>>, Error> {
        self.select_batch_application().await?;
        let capacity = contents::select_manager(&mut card, &self.scheme).await?.max_data();
        let (own_version, usual) = (self.scheme.key_version, self.scheme.channel);
        let choose =
            |version| mode.unwrap_or(if version == own_version { usual.issued() } else { usual });
        BatchChannel::open(self.key_card.get_mut(), card, capacity, choose)
            .await
            .map(CardManager::new)
    }

    async fn make_key_card(
        &mut self,
        mut card: impl Transport,
        kind: KeyCardKind,
        pin: &Pin,
        codes: &[KeyCode],
    ) -> Result<(), Error> {
        self.key_card.require(KeyCardKind::Root)?;
        codes.iter().try_for_each(|&code| self.scheme.factor(code).map(drop))?;
        let contents = Contents::key_card(&self.scheme, kind, self.keys()?, pin)?;
        self.prepare(&mut card, &contents).await?;

        let mut made = KeyCard::open(card, kind, pin.clone()).await?;
        self.key_card.unlock().await?;
        for &code in codes {
            made.import_root(code, self.key_card.export_root(code).await?).await?;
        }
        Ok(())
    }

    /// Securing comes before any key is written, so that no other scheme can finish the card.
    async fn prepare(
        &mut self,
        card: &mut impl Transport,
        contents: &Contents,
    ) -> Result<(), Error> {
        contents.put_on(&mut self.manage(&mut *card, None).await?).await?;
        self.secure(card).await
    }

    /// Handing the factory keys over also proves the transport key, before any applet gets it.
    async fn select_batch_application(&mut self) -> Result<(), Error> {
        let missing = || Error::NoKeyCard(KeyCardKind::Issuer);
        let aid = self.key_card.kind().batch_aid().ok_or_else(missing)?;
        let to_give = self.keys.as_ref().filter(|_| !self.has_factory_keys);
        if to_give.is_some() {
            self.key_card.unlock().await?;
        }
        if !exchange::select(self.key_card.get_mut(), &aid).await? {
            return Err(Error::NoKeyCard(self.key_card.kind()));
        }
        if let Some(keys) = to_give {
            put_factory_keys(self.key_card.get_mut(), &keys.factory, &keys.transport).await?;
            self.has_factory_keys = true;
        }
        Ok(())
    }

    fn keys(&self) -> Result<&IssuingKeys, Error> {
        let reason = "making a card takes the transport key and the factory keys";
        self.keys.as_ref().ok_or_else(|| Error::invalid(reason))
    }
}
