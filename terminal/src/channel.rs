//! SCP01 to one card, computed by the batch application of another.

use chipwire_apdu::{Atr, Command, Response};
use chipwire_crypto::{SecretKey, TripleDes};
use chipwire_keysys::hierarchy::ChipSerial;
use chipwire_transport::{self as transport, ErrorKind, Link, Transport, async_trait};
use zeroize::Zeroizing;

use crate::Error;
use crate::exchange::{self, Meanings, status};
use crate::key_card::key_bytes;

const MEANINGS: Meanings = &[
    (0x6985, "the key card is locked, or lacks the factory keys or the card-manager root 0001"),
    (0x9485, "the key card has another transport key"),
];

/// Which keys open the channel to a card's manager, and how commands are protected in it.
///
/// The discriminants are the numbers that the scheme's issuing interface gives the modes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChannelMode {
    /// The factory keys, and no protection after authentication.
    Plain = 0,
    /// The card's own keys, and a MAC on each command.
    IssuedMac = 1,
    /// The factory keys, and a MAC on each command.
    Mac = 2,
    /// The card's own keys, a MAC, and encrypted data.
    IssuedEncrypted = 3,
    /// The factory keys, a MAC, and encrypted data.
    Encrypted = 4,
}

impl ChannelMode {
    /// The mode with this number.
    pub fn from_number(number: u8) -> Option<Self> {
        [Self::Plain, Self::IssuedMac, Self::Mac, Self::IssuedEncrypted, Self::Encrypted]
            .into_iter()
            .find(|mode| *mode as u8 == number)
    }

    /// Whether the mode uses the card's own keys, and not the factory's.
    pub fn is_issued(self) -> bool {
        matches!(self, Self::IssuedMac | Self::IssuedEncrypted)
    }

    /// The mode that protects an issued card at least as well.
    pub(crate) fn issued(self) -> Self {
        if self.level() == 0x03 { Self::IssuedEncrypted } else { Self::IssuedMac }
    }

    /// P1 of EXTERNAL AUTHENTICATE.
    pub(crate) fn level(self) -> u8 {
        match self {
            Self::Plain => 0x00,
            Self::Mac | Self::IssuedMac => 0x01,
            Self::Encrypted | Self::IssuedEncrypted => 0x03,
        }
    }
}

/// A secure channel to a card's manager, whose keys stay in a key card.
///
/// It is a [`Transport`], so card management runs over it as over any other. After a failure of
/// either link, or an exchange that was dropped, it takes no more commands.
#[derive(Debug)]
pub struct BatchChannel<'a, K, T> {
    batch: &'a mut K,
    card: T,
    mode: ChannelMode,
    chip: ChipSerial,
    key_version: u8,
    /// The most data that the card's manager takes in a command, protection included.
    capacity: usize,
    /// Whether both cards are known to be at the same link of the chain of MACs.
    in_step: bool,
}

impl<'a, K: Transport, T: Transport> BatchChannel<'a, K, T> {
    /// Opens the channel between two applications that are selected, in the mode that `choose`
    /// makes of the card's key version.
    ///
    /// The batch application checks the card's cryptogram first, so a card never gets a wrong one.
    pub(crate) async fn open(
        batch: &'a mut K,
        mut card: T,
        capacity: usize,
        choose: impl FnOnce(u8) -> ChannelMode,
    ) -> Result<Self, Error> {
        let request = Command::new(0x80, 0x36, 0, 0).with_name("GET INITIALIZE UPDATE");
        let initialize = build(batch, request.with_ne(0x0D), 0x50).await?;
        let initialize = initialize.with_name("INITIALIZE UPDATE").with_ne(Command::MAX_SHORT_NE);
        let answer = exchange::send(&mut card, &initialize, &[]).await?;
        let Ok([_, _, _, _, a, b, c, d, e, f, key_version, 0x01, ..]) =
            <[u8; 28]>::try_from(answer.as_slice())
        else {
            return Err(Error::NotScp01);
        };
        let (chip, mode) = (ChipSerial([a, b, c, d, e, f]), choose(key_version));

        select_keys(batch, mode.is_issued().then_some(chip)).await?;
        let request = Command::new(0x80, 0x38, mode.level(), 0).with_data(answer).with_ne(0x15);
        let authenticate = build(batch, request.with_name("GET EXTERNAL AUTHENTICATE"), 0x82).await;
        let authenticate = authenticate.map_err(|error| match status(&error) {
            Some(0x6A80) => Error::ForeignKeys { version: key_version, issued: mode.is_issued() },
            _ => error,
        })?;
        exchange::send(&mut card, &authenticate.with_name("EXTERNAL AUTHENTICATE"), &[]).await?;
        Ok(Self { batch, card, mode, chip, key_version, capacity, in_step: true })
    }

    /// The channel's mode.
    pub fn mode(&self) -> ChannelMode {
        self.mode
    }

    /// The serial from which the card's own keys come.
    pub fn chip(&self) -> ChipSerial {
        self.chip
    }

    /// The version of the keys that opened the channel.
    pub fn key_version(&self) -> u8 {
        self.key_version
    }

    /// The link to the card. What is sent through it passes the channel by.
    pub fn get_ref(&self) -> &T {
        &self.card
    }

    /// Gives the link to the card back.
    pub fn into_inner(self) -> T {
        self.card
    }

    /// Replaces the keys that opened the channel with the card's own, as `version`.
    pub(crate) async fn put_own_keys(&mut self, version: u8) -> Result<(), Error> {
        select_keys(self.batch, Some(self.chip)).await?;
        // Keys that come as version FF cannot be named; they go when the first set is added.
        let old = if self.key_version > 0x7F { 0 } else { self.key_version };
        let request = Command::new(0x80, 0x3C, old, version).with_name("GET PUT KEY");
        let put_key =
            build(self.batch, request.with_ne(0x48).with_sensitive_response(), 0xD8).await?;
        let put_key = put_key.with_name("PUT KEY").with_ne(Command::MAX_SHORT_NE);
        exchange::send(self, &put_key, &[]).await.map(drop)
    }

    async fn wrap(&mut self, command: &Command) -> Result<Command, Error> {
        let (header, data) = (command.header(), command.data());
        let length = u8::try_from(data.len()).map_err(Error::invalid)?;
        let mut request = Command::new(0x80, 0x3E, 0, 0)
            .with_name("COMPUTE MAC")
            .with_data([&header.to_bytes()[..], &[length], data].concat())
            .with_ne(Command::MAX_SHORT_NE);
        if command.has_sensitive_data() {
            request = request.with_sensitive_data().with_sensitive_response();
        }
        let wrapped = build(self.batch, request, header.instruction.0).await?;
        Ok(command.clone().with_class(wrapped.header().class).with_data(wrapped.data()))
    }
}

#[async_trait]
impl<K: Transport, T: Transport> Transport for BatchChannel<'_, K, T> {
    async fn exchange(&mut self, command: &Command) -> Result<Response, transport::Error> {
        let not_sent = transport::Error::not_sent;
        let (length, most) = (command.data().len(), self.link().max_data);
        if !self.in_step {
            return Err(not_sent(ErrorKind::Closed, "the secure channel has ended".to_owned()));
        }
        if length > most || command.is_extended() {
            let reason = format!("the channel takes short commands with at most {most} bytes");
            return Err(not_sent(ErrorKind::InvalidCommand, reason));
        }
        self.in_step = false;
        let wrapped = match self.mode {
            ChannelMode::Plain => command.clone(),
            _ => self.wrap(command).await.map_err(|error| match error {
                Error::Transport(error) => {
                    let name = command.name().unwrap_or("the command");
                    not_sent(error.kind(), format!("the key card, for {name}: {}", error.get_ref()))
                }
                _ => not_sent(ErrorKind::Security, error.to_string()),
            })?,
        };
        let response = self.card.exchange(&wrapped).await?;
        self.in_step = true;
        Ok(response)
    }

    async fn reset(&mut self) -> Result<Atr, transport::Error> {
        self.in_step = false;
        self.card.reset().await
    }

    fn link(&self) -> Link {
        let mut link = self.card.link();
        let capacity = link.max_data.min(self.capacity);
        // The wrapped command and its header come back in one short response.
        let batch = self.batch.link().max_data.min(Command::MAX_SHORT_NE).saturating_sub(5);
        let without_mac = capacity.min(batch).saturating_sub(8);
        link.max_data = match self.mode.level() {
            0x00 => capacity,
            0x01 => without_mac,
            _ => (without_mac / 8 * 8).saturating_sub(1),
        };
        link
    }
}

/// Gives the selected batch application the keys that blank cards come with.
pub(crate) async fn put_factory_keys(
    batch: &mut impl Transport,
    keys: &[SecretKey<TripleDes>; 3],
    transport_key: &SecretKey<TripleDes>,
) -> Result<(), Error> {
    let mut fields = Vec::new();
    for key in keys {
        let mut value = Zeroizing::new(*key_bytes(key)?);
        transport_key.encrypt_ecb(&mut *value)?;
        fields.extend([&[0x81, 0x10][..], &*value, &[0x03], &key.check_value().0].concat());
    }
    let command = Command::new(0x80, 0xD8, 1, 0).with_name("PUT FACTORY KEYS").with_data(fields);
    exchange::send(batch, &command, MEANINGS).await.map(drop)
}

/// Selects the keys of `chip`, or else the factory's.
async fn select_keys(batch: &mut impl Transport, chip: Option<ChipSerial>) -> Result<(), Error> {
    let command = match chip {
        None => Command::new(0x80, 0x3A, 1, 0),
        Some(chip) => Command::new(0x80, 0x3A, 2, 0).with_data(chip.0),
    };
    exchange::send(batch, &command.with_name("SELECT KEY"), MEANINGS).await.map(drop)
}

/// The command, of `instruction`, that the batch application makes for `request`.
async fn build(
    batch: &mut impl Transport,
    request: Command,
    instruction: u8,
) -> Result<Command, Error> {
    let bytes = Zeroizing::new(exchange::send(batch, &request, MEANINGS).await?);
    let built = Command::parse(&bytes).ok().filter(|it| it.header().instruction.0 == instruction);
    let built = built.ok_or_else(|| exchange::malformed(&request))?;
    Ok(if request.has_sensitive_response() { built.with_sensitive_data() } else { built })
}
