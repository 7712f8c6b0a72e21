use chipwire_apdu::iso7816::Sfi;
use chipwire_apdu::{StatusWord, tlv};
use chipwire_crypto::{Algorithm, Cipher, SecretKey};

use super::{DEFAULT_MAC2_TRIES, DEFAULT_SEQUENCE, MAX_LEVELS, Psam, PsamKeyKind, TERMINAL_FILE};
use crate::purse::factory::Factory;
use crate::purse::keys::algorithm;
use crate::purse::request::require;
use crate::purse::settings::{FIRST_SEQUENCE, MAC2_TRIES, SM4_SESSION};
use crate::purse::{PSAM_AID, PSAM_MODULE, Sm4Session};
use crate::{Card, Error, Secret};

const CARD_FILE: Sfi = Sfi::of::<0x15>();
const APPLICATION_FILE: Sfi = Sfi::of::<0x17>();

/// A PSAM that is personalised and ready for use.
#[derive(Clone, Debug)]
#[must_use]
pub struct PsamProfile {
    terminal: [u8; 6],
    keys: Vec<(PsamKeyKind, [u8; 2], Cipher, Secret)>,
    key_index: u8,
    sequence: u32,
    mac2_tries: u8,
    sm4_session: Sm4Session,
}

impl PsamProfile {
    /// The PSAM of the terminal with this identifier, which also ends its serial. It has no keys.
    pub fn new(terminal: [u8; 6]) -> Self {
        Self {
            terminal,
            keys: Vec::new(),
            key_index: 1,
            sequence: DEFAULT_SEQUENCE,
            mac2_tries: DEFAULT_MAC2_TRIES,
            sm4_session: Sm4Session::default(),
        }
    }

    /// Adds a 3DES or SM4 key that is `levels` diversifications, at most 3, above a card's.
    pub fn with_key<A: Algorithm>(
        mut self,
        kind: PsamKeyKind,
        levels: u8,
        version: u8,
        key: &SecretKey<A>,
    ) -> Self {
        self.keys.push((kind, [levels, version], key.cipher(), key.into()));
        self
    }

    /// Sets the index of the cards' purchase key, which file 17 tells the terminal. It is 1 by
    /// default.
    pub fn with_key_index(self, key_index: u8) -> Self {
        Self { key_index, ..self }
    }

    /// Sets the first terminal sequence number. It is 1 by default.
    pub fn with_sequence(self, sequence: u32) -> Self {
        Self { sequence, ..self }
    }

    /// Sets how many wrong MAC2s in a row, 1 to 15, stop purchases. It is 3 by default.
    pub fn with_mac2_tries(self, mac2_tries: u8) -> Self {
        Self { mac2_tries, ..self }
    }

    /// Chooses how SM4 makes a session key.
    pub fn with_sm4_session(self, sm4_session: Sm4Session) -> Self {
        Self { sm4_session, ..self }
    }

    /// A card with this PSAM alone, which is selected after a reset.
    pub fn build(&self) -> Result<Card, Error> {
        let mut card = Card::bare()?;
        self.install(&mut card).map(|()| card)
    }

    /// Adds the PSAM to `card`, without its card manager's consent.
    pub fn install(&self, card: &mut Card) -> Result<(), Error> {
        let mut parameters = tlv::Writer::new();
        parameters
            .put(SM4_SESSION, [self.sm4_session as u8])
            .put(FIRST_SEQUENCE, self.sequence.to_be_bytes())
            .put(MAC2_TRIES, [self.mac2_tries]);
        Factory::<Psam>::issue(card, (PSAM_AID, PSAM_MODULE), parameters.as_bytes(), |factory| {
            for (kind, [levels, version], cipher, key) in &self.keys {
                require(*levels <= MAX_LEVELS, StatusWord::WRONG_DATA)?;
                let header = [levels << 5 | u8::from(*kind), *version, algorithm(*cipher)?];
                factory.write_key(0, 0, &[&header, key.expose_secret()])?;
            }
            factory
                .binary_file(CARD_FILE, &[&[0; 4], &self.terminal[..], &[1, 1, 0, 0]].concat())?;
            factory.binary_file(TERMINAL_FILE, &self.terminal)?;
            factory.binary_file(APPLICATION_FILE, &[self.key_index])
        })
    }
}
