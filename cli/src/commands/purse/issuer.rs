//! The way from the options to a purse and one of the issuer's keys for it.

use chipwire_apdu::hex;
use chipwire_crypto::AnyKey;
use chipwire_purse::psam::{Psam, PsamKeyUsage};
use chipwire_purse::secure::MessageKey;
use chipwire_purse::{ApplicationData, Date, Error, Purse, Serial};

use super::scheme::{Key, KeyArgs, SchemeArgs};
use crate::failure::{Failure, Result};
use crate::global::{Card, Global};

/// The options of what needs one of the issuer's keys.
#[derive(Debug, clap::Args)]
pub(super) struct Issuer {
    /// The card's serial, for a blocked card that does not show it
    #[arg(long, value_name = "HEX")]
    serial: Option<Serial>,
    /// Likewise its issuer's identifier, for `--factor issuer` or `region`
    #[arg(long, value_name = "HEX", requires = "serial", value_parser = hex::decode_array::<8>)]
    issuer: Option<[u8; 8]>,
    /// Which of the PSAM's keys to use: its usage and version
    #[arg(long, value_name = "HEX", default_value = "0501", value_parser = psam_key_id)]
    psam_key_id: [u8; 2],
    #[command(flatten)]
    pub(super) key: KeyArgs,
    #[command(flatten)]
    pub(super) scheme: SchemeArgs,
}

/// A selected purse, and the key that it takes the command under.
pub(super) struct Visit {
    pub(super) purse: Purse<Card>,
    pub(super) card: Option<ApplicationData>,
    pub(super) key: CardKey,
}

pub(super) enum CardKey {
    Software(AnyKey),
    Psam(Box<Psam<Card>>, Vec<[u8; 8]>),
}

impl Issuer {
    pub(super) async fn visit(&self, global: &Global) -> Result<Visit> {
        self.visit_with(global, self.key.required(&self.scheme).await?).await
    }

    pub(super) async fn visit_with(&self, global: &Global, key: Key<'_>) -> Result<Visit> {
        // A wrong factor is a wrong key, and three of those lock a purse for good.
        if self.serial.is_some() && self.issuer.is_none() && self.scheme.needs_issuer() {
            return Err(Failure::input("with this --factor, --serial needs --issuer beside it"));
        }
        let mut purse = Purse::select_blocked(global.card().await?, self.scheme.profile()).await?;
        let card = if key.is_master() { Some(self.identify(&mut purse).await?) } else { None };
        let key = match key {
            Key::Software(key) => CardKey::Software(key.card_key(card.as_ref()).await?),
            Key::Psam(place) => {
                let factors =
                    card.iter().flat_map(|card| self.scheme.diversification().factors(card));
                CardKey::Psam(Box::new(place.open(global).await?), factors.collect())
            }
        };
        Ok(Visit { purse, card, key })
    }

    async fn identify(&self, purse: &mut Purse<Card>) -> Result<ApplicationData> {
        match (purse.application().await, self.serial) {
            (Ok(card), Some(serial)) if card.serial != serial => {
                Err(Failure::refused(format!("this is card {}, and not {serial}", card.serial)))
            }
            (Ok(card), _) => Ok(card.clone()),
            (Err(Error::Blocked(_)), Some(serial)) => Ok(ApplicationData {
                issuer: self.issuer.unwrap_or_default(),
                application_type: 0,
                version: 0,
                serial,
                start: Date::from_bytes([0; 4]),
                expiry: Date::from_bytes([0; 4]),
                issuer_data: Vec::new(),
            }),
            (Err(Error::Blocked(_)), None) => Err(Failure::refused(
                "the card is blocked, and does not show its serial; give --serial",
            )),
            (Err(error), _) => Err(error.into()),
        }
    }
}

impl CardKey {
    pub(super) fn usable(&mut self, issuer: &Issuer) -> Result<Box<dyn MessageKey + '_>> {
        let ([usage, version], cipher) = (issuer.psam_key_id, issuer.scheme.profile().cipher());
        Ok(match self {
            Self::Software(key) => Box::new(key.clone()),
            Self::Psam(psam, factors) => {
                Box::new(psam.key(cipher, PsamKeyUsage(usage), version, factors)?)
            }
        })
    }
}

fn psam_key_id(text: &str) -> Result<[u8; 2], &'static str> {
    let key = hex::decode_array(text).ok().filter(|&[usage, _]| usage < 0x20);
    key.ok_or("expected 2 bytes of hex: a usage of 00 to 1F, and a version")
}
