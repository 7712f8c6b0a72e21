//! `chipwire issue`.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use chipwire_crypto::{Pin, SecretKey, TripleDes};
use chipwire_terminal::{Error, IssuingKeys, KeyCard, KeyCardKind, Scheme, Station};
use serde_json::json;

use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::output;
use crate::reader::Reader;
use crate::secret::SecretArg;

mod key_cards;
mod manage;
mod user_cards;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    setup: Setup,
    #[command(subcommand)]
    command: Command,
}

/// What stays the same from one card to the next. The card at hand is in `--reader`.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Station options")]
struct Setup {
    /// The scheme file
    #[arg(long, global = true, value_name = "FILE", env = "CHIPWIRE_SCHEME")]
    scheme: Option<PathBuf>,

    /// The reader with the root key card or the issuer card
    #[arg(long, global = true, value_name = "READER", env = "CHIPWIRE_KEY_CARD")]
    key_card: Option<Reader>,

    /// That card's PIN
    #[arg(long, global = true, value_name = "DIGITS")]
    #[arg(env = "CHIPWIRE_KEY_CARD_PIN", hide_env_values = true)]
    key_card_pin: Option<SecretArg>,

    /// The 16-byte key under which keys travel between the scheme's cards
    #[arg(long, global = true, value_name = "HEX")]
    #[arg(env = "CHIPWIRE_TRANSPORT_KEY", hide_env_values = true)]
    transport_key: Option<SecretArg>,

    /// The card-manager key of blank cards, or their ENC, MAC and KEK keys in a row
    #[arg(long, global = true, value_name = "HEX")]
    #[arg(env = "CHIPWIRE_FACTORY_KEY", hide_env_values = true)]
    factory_key: Option<SecretArg>,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Write a scheme file to start from
    Init {
        /// The file to write. An existing one is never replaced
        file: PathBuf,
    },
    #[command(flatten)]
    KeyCards(key_cards::Command),
    #[command(flatten)]
    UserCards(user_cards::Command),
    #[command(flatten)]
    Manage(manage::Command),
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        match self.command {
            Command::Init { file } => init(&file, global),
            Command::KeyCards(command) => command.run(&self.setup, global).await,
            Command::UserCards(command) => command.run(&self.setup, global).await,
            Command::Manage(command) => command.run(&self.setup, global).await,
        }
    }
}

fn init(path: &Path, global: &Global) -> Result {
    let written = File::create_new(path).and_then(|mut it| it.write_all(Scheme::SAMPLE.as_bytes()));
    written.map_err(|error| Failure::new_file(path, error))?;
    let file = path.display().to_string();
    report(global, format_args!("Wrote {file}. Use it with --scheme"), &json!({ "file": file }));
    Ok(())
}

impl Setup {
    fn scheme(&self) -> Result<Scheme> {
        open_scheme(self.scheme.as_deref())
    }

    fn issuing_keys(&self) -> Result<IssuingKeys> {
        let (Some(transport), Some(factory)) = (&self.transport_key, &self.factory_key) else {
            return Err(Failure::input("a blank card needs --transport-key and --factory-key"));
        };
        let factory = match factory.bytes("--factory-key")?.as_chunks() {
            ([only], []) => [only; 3].map(SecretKey::<TripleDes>::new),
            ([enc, mac, kek], []) => [enc, mac, kek].map(SecretKey::<TripleDes>::new),
            _ => {
                return Err(Failure::input(
                    "--factory-key: expected 16 bytes, or 48 for three keys",
                ));
            }
        };
        Ok(IssuingKeys::new(scheme_key(transport, "--transport-key")?, factory)?)
    }

    /// Connects to the key card, and sends nothing yet.
    async fn connect(&self, global: &Global) -> Result<Connected> {
        let (Some(reader), Some(digits)) = (&self.key_card, &self.key_card_pin) else {
            return Err(Failure::input("name the key card with --key-card and --key-card-pin"));
        };
        let pin = pin(digits, "--key-card-pin")?;
        Ok(Connected { card: global.other_card(reader, "key-card").await?, pin })
    }
}

struct Connected {
    card: Card,
    pin: Pin,
}

impl Connected {
    /// Opens the card if it is of one of `kinds`. No other card gets the PIN.
    async fn open(mut self, kinds: &[KeyCardKind]) -> Result<KeyCard<Card>> {
        for &kind in kinds {
            if kind.is_in(&mut self.card).await.map_err(sent)? {
                return KeyCard::open(self.card, kind, self.pin).await.map_err(sent);
            }
        }
        let wanted: Vec<_> = kinds.iter().map(ToString::to_string).collect();
        let wanted = wanted.join(" or ");
        Err(Failure::refused(format_args!("the reader of --key-card holds no {wanted}")))
    }

    async fn station(self, kinds: &[KeyCardKind], scheme: Scheme) -> Result<Station<Card>> {
        Ok(Station::new(self.open(kinds).await?, scheme))
    }
}

fn report(global: &Global, text: impl std::fmt::Display, json: &serde_json::Value) {
    if global.json { output::json(json) } else { output::line(text) }
}

pub(super) fn open_scheme(path: Option<&Path>) -> Result<Scheme> {
    let missing = "name the scheme file with --scheme; `chipwire issue init FILE` writes one";
    let path = path.ok_or_else(|| Failure::input(missing))?;
    Scheme::open(path).map_err(|error| Failure::file(path, error))
}

/// Every PIN of the scheme has six digits.
pub(super) fn pin(digits: &SecretArg, option: &str) -> Result<Pin> {
    let pin = Pin::ascii(&digits.text(option)?).ok().filter(|pin| pin.expose_secret().len() == 6);
    pin.ok_or_else(|| Failure::input("expected six digits").context(option))
}

/// Every key of the scheme is two-key 3DES.
pub(super) fn scheme_key(key: &SecretArg, option: &str) -> Result<SecretKey<TripleDes>> {
    let key = key.bytes(option)?.as_slice().try_into().map(SecretKey::<TripleDes>::new).ok();
    key.ok_or_else(|| Failure::input("expected a key of 16 bytes").context(option))
}

/// A failure once a card has been spoken to.
pub(super) fn sent(error: impl Into<Error>) -> Failure {
    match error.into() {
        error @ Error::Invalid(_) => Failure::refused(error),
        error => Failure::from(error).after_sending(),
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Transport(error) => error.into(),
            Error::File(_) | Error::Invalid(_) => Self::input(error),
            Error::Ledger(_) => Self::link(error),
            _ => Self::refused(error),
        }
    }
}
