//! From an issuer's master keys to the keys of one card.

use alloc::sync::Arc;
use alloc::vec::Vec;

use chipwire_crypto::{AnyKey, Cipher};
use chipwire_keysys::pboc::{self, Factor};
use chipwire_keysys::{Derivation, KeyHandle};

use crate::{ApplicationData, Error, Profile, Transaction};

/// What a key of a purse is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum KeyUsage {
    /// Purchases of every kind, and cash withdrawals.
    Purchase,
    /// Loads.
    Load,
    /// Unloads.
    Unload,
    /// Updates of the overdraft limit.
    Update,
    /// TACs.
    Tac,
    /// File updates, blocking and unblocking.
    Maintenance,
    /// PIN UNBLOCK.
    PinUnblock,
    /// RELOAD PIN.
    PinReload,
    /// Loading other keys: the application's own master key.
    Application,
}

impl KeyUsage {
    /// Every usage.
    pub const ALL: &[Self] = &[
        Self::Purchase,
        Self::Load,
        Self::Unload,
        Self::Update,
        Self::Tac,
        Self::Maintenance,
        Self::PinUnblock,
        Self::PinReload,
        Self::Application,
    ];

    /// A name for files and scripts, such as `pin-unblock`. It never changes.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Purchase => "purchase",
            Self::Load => "load",
            Self::Unload => "unload",
            Self::Update => "update",
            Self::Tac => "tac",
            Self::Maintenance => "maintenance",
            Self::PinUnblock => "pin-unblock",
            Self::PinReload => "pin-reload",
            Self::Application => "application",
        }
    }

    /// Whether an [`Order`](crate::Order) chooses among a card's keys of this usage, by their index.
    pub const fn is_indexed(self) -> bool {
        matches!(self, Self::Purchase | Self::Load | Self::Unload | Self::Update)
    }
}

/// Where a level of diversification finds its factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    /// It is the same for all cards, as the code of a bank or a city.
    Fixed(Factor),
    /// The card's issuer identifier, as in T-Union.
    Issuer,
    /// The first 4 bytes of the issuer identifier, twice, as on motorway toll (ETC) cards.
    Region,
}

/// The levels between a master key and a card's key. The card's serial is always the last.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Diversification {
    above_serial: Vec<Level>,
}

impl Diversification {
    /// One level: the card's serial.
    pub const fn new() -> Self {
        Self { above_serial: Vec::new() }
    }

    /// Adds a level below those added before, and above the serial.
    #[must_use]
    pub fn with_level(mut self, level: Level) -> Self {
        self.above_serial.push(level);
        self
    }

    /// The factors of `card`, in the order of their use.
    pub fn factors(&self, card: &ApplicationData) -> Vec<Factor> {
        let mut factors = self.upper_factors(card);
        factors.push(card.serial.factor());
        factors
    }

    fn upper_factors(&self, card: &ApplicationData) -> Vec<Factor> {
        let [a, b, c, d, ..] = card.issuer;
        let factor = |level: &Level| match *level {
            Level::Fixed(factor) => factor,
            Level::Issuer => card.issuer,
            Level::Region => [a, b, c, d, a, b, c, d],
        };
        self.above_serial.iter().map(factor).collect()
    }
}

/// A master key that serves all cards, or the key of one.
///
/// Its methods take the card's application file, which only a master key needs.
#[derive(Clone, Debug)]
pub struct PurseKey(Source);

#[derive(Clone, Debug)]
enum Source {
    Card(Arc<AnyKey>),
    Master(Arc<dyn KeyHandle>, Diversification),
}

impl PurseKey {
    /// The key that one card holds.
    pub fn card(key: impl Into<AnyKey>) -> Self {
        Self(Source::Card(Arc::new(key.into())))
    }

    /// A master key, which may stay in a token.
    pub fn master(key: Arc<dyn KeyHandle>, diversification: Diversification) -> Self {
        Self(Source::Master(key, diversification))
    }

    /// Whether the key is diversified for each card.
    pub fn is_master(&self) -> bool {
        matches!(self.0, Source::Master(..))
    }

    /// Fails unless the key suits `profile`.
    pub fn check(&self, profile: Profile) -> Result<(), Error> {
        match &self.0 {
            Source::Card(key) => profile.check_key(key.cipher(), key.expose_secret().len()),
            Source::Master(key, _) => profile.check_key(key.cipher(), key.key_len()),
        }
    }

    /// The key of `card` itself, as personalisation and secure messaging need it.
    pub async fn card_key(&self, card: Option<&ApplicationData>) -> Result<AnyKey, Error> {
        match &self.0 {
            Source::Card(key) => Ok(AnyKey::clone(key)),
            Source::Master(master, diversification) => {
                let card = card.ok_or(Error::NO_SERIAL)?;
                let factors = diversification.upper_factors(card);
                let parent = pboc::diversify_handle(master, &factors).await?;
                let last = pboc::derivation(parent.cipher(), &card.serial.factor())?;
                Ok(parent.derive_secret(&last).await?)
            }
        }
    }

    /// Checks a TAC, as its issuer does. [`batch`](crate::batch) is faster for many.
    pub async fn verify_tac(
        &self,
        profile: Profile,
        card: Option<&ApplicationData>,
        transaction: &Transaction,
    ) -> Result<(), Error> {
        transaction.verify_tac(profile, &self.card_key(card).await?)
    }

    /// A session key. The card's key stays where the master key is.
    pub(crate) async fn session(
        &self,
        profile: Profile,
        card: Option<&ApplicationData>,
        derivation: &Derivation,
    ) -> Result<AnyKey, Error> {
        self.check(profile)?;
        match &self.0 {
            Source::Card(key) => Ok(derivation.apply(key)?),
            Source::Master(master, diversification) => {
                let factors = diversification.factors(card.ok_or(Error::NO_SERIAL)?);
                let key = pboc::diversify_handle(master, &factors).await?;
                Ok(key.derive_secret(derivation).await?)
            }
        }
    }
}

/// The algorithm identifier that a key of `cipher` is loaded with.
pub(crate) fn algorithm_id(cipher: Cipher) -> u8 {
    match cipher {
        Cipher::Sm4 => 0x04,
        Cipher::Des => 0x01,
        _ => 0x00,
    }
}
