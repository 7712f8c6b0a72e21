//! The options that describe a card scheme, and those that hold its keys.

use chipwire_apdu::iso7816::Sfi;
use chipwire_apdu::{Aid, hex};
use chipwire_crypto::Pin;
use chipwire_purse::commands::pin_bytes;
use chipwire_purse::psam::{Psam, PsamApplication};
use chipwire_purse::{
    Date, Dialect, Diversification, KeyUsage, Level, Money, Profile, PurseKey, Sm4Session,
    Sm4TacKey, Timestamp,
};
use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::reader::Reader;
use crate::secret::SecretArg;

#[derive(Debug, clap::Args)]
pub(in crate::commands) struct CipherArgs {
    /// The cipher of the keys
    #[arg(long, value_enum, ignore_case = true, default_value_t = CipherName::Des)]
    cipher: CipherName,

    /// What fills the block of an SM4 session key. No real card confirms either
    #[arg(long, value_enum, value_name = "RULE", default_value_t = SessionRule::Complement)]
    sm4_session: SessionRule,

    /// Which SM4 key makes a TAC. No real card confirms either
    #[arg(long, value_enum, value_name = "RULE", default_value_t = TacRule::Whole)]
    sm4_tac_key: TacRule,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum CipherName {
    #[value(alias = "3des")]
    Des,
    Sm4,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum SessionRule {
    Complement,
    ZeroFilled,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum TacRule {
    Whole,
    FoldedTwice,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum DialectName {
    Standard,
    Report,
}

impl CipherArgs {
    pub(in crate::commands) fn profile(&self) -> Profile {
        let profile = match self.cipher {
            CipherName::Des => Profile::TRIPLE_DES,
            CipherName::Sm4 => Profile::SM4,
        };
        let session = match self.sm4_session {
            SessionRule::Complement => Sm4Session::Complement,
            SessionRule::ZeroFilled => Sm4Session::ZeroFilled,
        };
        profile.with_sm4_session(session).with_sm4_tac_key(match self.sm4_tac_key {
            TacRule::Whole => Sm4TacKey::Whole,
            TacRule::FoldedTwice => Sm4TacKey::FoldedTwice,
        })
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Card scheme")]
pub(super) struct SchemeArgs {
    /// The name of the purse
    #[arg(long, value_name = "HEX", default_value_t = Profile::PBOC_AID)]
    aid: Aid,

    /// Where the purse keeps its files [default: report for AID 153520080101, else standard]
    #[arg(long, value_enum)]
    dialect: Option<DialectName>,

    #[command(flatten)]
    cipher: CipherArgs,

    /// A level of diversification above the serial, root first: 8 bytes of hex, `issuer` or `region`
    #[arg(long = "factor", value_name = "FACTOR", value_parser = level)]
    levels: Vec<Level>,

    /// How a PIN's digits become bytes
    #[arg(long, value_enum, value_name = "CODING", default_value_t = PinCoding::Packed)]
    pin_coding: PinCoding,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum PinCoding {
    Packed,
    Ascii,
}

impl PinCoding {
    pub(super) fn pin(self, secret: &SecretArg, option: &str) -> Result<Pin> {
        let pin = match self {
            Self::Packed => Pin::packed(&secret.text(option)?),
            Self::Ascii => Pin::ascii(&secret.text(option)?),
        };
        let pin = pin.map_err(|error| Failure::input(error).context(option))?;
        pin_bytes(&pin).map_err(|error| Failure::input(error).context(option))?;
        Ok(pin)
    }
}

impl SchemeArgs {
    pub(super) fn profile(&self) -> Profile {
        self.cipher.profile().with_aid(self.aid).with_dialect(match self.dialect {
            Some(DialectName::Report) => Dialect::Report,
            None if self.aid == Profile::REPORT_AID => Dialect::Report,
            _ => Dialect::Standard,
        })
    }

    pub(super) fn diversification(&self) -> Diversification {
        self.levels.iter().copied().fold(Diversification::new(), Diversification::with_level)
    }

    /// Whether a level takes its factor from the card's issuer identifier.
    pub(super) fn needs_issuer(&self) -> bool {
        self.levels.iter().any(|level| !matches!(level, Level::Fixed(_)))
    }

    /// Where the dialect keeps the key for `usage`, if not in the usual place.
    pub(super) fn key_index(&self, usage: KeyUsage) -> Option<u8> {
        let index = match usage {
            KeyUsage::Tac => 6,
            KeyUsage::Purchase => 7,
            KeyUsage::Load => 8,
            _ => return None,
        };
        (self.profile().dialect() == Dialect::Report).then_some(index)
    }

    /// The value of `option` as a master key, or as one card's.
    pub(super) async fn key(
        &self,
        secret: &SecretArg,
        option: &str,
        is_master: bool,
    ) -> Result<PurseKey> {
        let profile = self.profile();
        let key = match is_master {
            true => PurseKey::master(
                secret.handle(option, profile.cipher()).await?,
                self.diversification(),
            ),
            false => PurseKey::card(secret.key(option, profile.cipher())?),
        };
        key.check(profile).map_err(|error| Failure::input(error).context(option))?;
        Ok(key)
    }

    pub(super) fn pin(&self, secret: &SecretArg, option: &str) -> Result<Pin> {
        self.pin_coding.pin(secret, option)
    }

    pub(super) fn optional_pin(&self, secret: Option<&SecretArg>) -> Result<Option<Pin>> {
        secret.map(|secret| self.pin(secret, "--pin")).transpose()
    }
}

/// Three ways to the key that a command works under. One that is typed wins over the environment.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Key (give one of the first three)")]
pub(super) struct KeyArgs {
    /// The card's own key for this command
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_CARD_KEY", hide_env_values = true)]
    card_key: Option<SecretArg>,

    /// The master key that the card's key is diversified from
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_MASTER_KEY", hide_env_values = true)]
    master_key: Option<SecretArg>,

    /// The reader of a PSAM that holds the master key
    #[arg(long, value_name = "READER")]
    psam: Option<Reader>,

    /// The PSAM's application: a file id such as DF01, or an AID
    #[arg(long, value_name = "HEX", requires = "psam", value_parser = psam_application)]
    psam_app: Option<PsamApplication>,
}

pub(super) enum Key<'a> {
    Software(PurseKey),
    Psam(PsamPlace<'a>),
}

pub(super) struct PsamPlace<'a> {
    reader: &'a Reader,
    application: PsamApplication,
    diversification: Diversification,
}

impl KeyArgs {
    pub(super) async fn required(&self, scheme: &SchemeArgs) -> Result<Key<'_>> {
        let missing = || Failure::input("give the key with --card-key, --master-key or --psam");
        self.optional(scheme).await?.ok_or_else(missing)
    }

    pub(super) async fn optional(&self, scheme: &SchemeArgs) -> Result<Option<Key<'_>>> {
        let any_typed = ["card_key", "master_key", "psam"].into_iter().any(is_typed);
        let card_key = self.card_key.as_ref().filter(|_| !any_typed || is_typed("card_key"));
        let master_key = self.master_key.as_ref().filter(|_| !any_typed || is_typed("master_key"));
        Ok(Some(match (card_key, master_key, &self.psam) {
            (None, None, None) => return Ok(None),
            (Some(key), None, None) => Key::Software(scheme.key(key, "--card-key", false).await?),
            (None, Some(key), None) => Key::Software(scheme.key(key, "--master-key", true).await?),
            (None, None, Some(_)) if scheme.levels.len() > 2 => {
                return Err(Failure::input("a PSAM takes at most two --factor above the serial"));
            }
            (None, None, Some(reader)) => Key::Psam(PsamPlace {
                reader,
                application: self.psam_app.unwrap_or(PsamApplication::Default),
                diversification: scheme.diversification(),
            }),
            _ => {
                return Err(Failure::input("give only one of --card-key, --master-key and --psam"));
            }
        }))
    }
}

impl Key<'_> {
    /// Whether the key is diversified for the card.
    pub(super) fn is_master(&self) -> bool {
        !matches!(self, Self::Software(key) if !key.is_master())
    }
}

impl PsamPlace<'_> {
    pub(super) async fn open(self, global: &Global) -> Result<Psam<Card>> {
        let psam = Psam::open(global.other_card(self.reader, "psam").await?, self.application);
        Ok(psam.await?.with_diversification(self.diversification))
    }
}

/// Whether the option `id` is on the command line, and not only in the environment.
pub(in crate::commands) fn is_typed(id: &str) -> bool {
    use clap::CommandFactory;
    let matches = crate::Cli::command().try_get_matches().unwrap_or_default();
    std::iter::successors(Some(&matches), |matches| Some(matches.subcommand()?.1))
        .filter(|matches| matches.ids().any(|present| present == id))
        .any(|matches| matches.value_source(id) == Some(clap::parser::ValueSource::CommandLine))
}

/// The local time.
pub(in crate::commands) fn now() -> Result<Timestamp> {
    let now = jiff::ZonedDateTime::now().strftime("%Y%m%d%H%M%S").to_string();
    now.parse().map_err(|error| Failure::input(error).context("the system's clock"))
}

pub(super) fn today() -> Result<Date> {
    now().map(Timestamp::date)
}

/// The parser of a library's enum, by the names that the library gives it.
pub(super) fn one_of<T: Copy + Send + Sync + 'static>(
    all: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let named = move |text: String| all.iter().copied().find(|&value| name(value) == text);
    PossibleValuesParser::new(all.iter().copied().map(name))
        .try_map(move |text| named(text).ok_or("no such name"))
}

pub(super) fn fen(text: &str) -> Result<Money, &'static str> {
    text.parse()
        .map(Money::from_fen)
        .map_err(|_| "expected whole fen, 0 to 4294967295: 1.50 yuan is 150")
}

pub(super) fn sfi(text: &str) -> Result<Sfi, String> {
    let number = crate::parse::byte(text).map_err(|error| error.to_string())?;
    Sfi::new(number).map_err(|_| "a short file identifier is 01 to 1E, in hex".to_owned())
}

/// `FILE:HEX`.
pub(super) fn record(text: &str) -> Result<(Sfi, Vec<u8>), String> {
    let (file, data) = text.split_once(':').ok_or("expected FILE:HEX, as in 19:AA020001")?;
    Ok((sfi(file)?, hex::decode(data).map_err(|error| error.to_string())?))
}

fn level(text: &str) -> Result<Level, String> {
    match text {
        "issuer" => Ok(Level::Issuer),
        "region" => Ok(Level::Region),
        _ => hex::decode_array(text).map(Level::Fixed).map_err(|error| error.to_string()),
    }
}

fn psam_application(text: &str) -> Result<PsamApplication, chipwire_apdu::AidError> {
    let aid: Aid = text.parse()?;
    Ok(match *aid.as_bytes() {
        [high, low] => PsamApplication::File(u16::from_be_bytes([high, low])),
        _ => PsamApplication::Name(aid),
    })
}
