//! The options that several subcommands take.

use chipwire_apdu::{Aid, AidError};
use chipwire_cmap::{ManagementKey, SYSTEM_SERVICE};

use crate::failure::{Failure, Result};
use crate::secret::SecretArg;

pub(super) const CARD_KEY: &str = "CHIPWIRE_CMAP_CARD_KEY";
pub(super) const NEW_KEY: &str = "CHIPWIRE_CMAP_NEW_KEY";
pub(super) const APP_KEY: &str = "CHIPWIRE_CMAP_APP_KEY";
pub(super) const DOMAIN_KEY: &str = "CHIPWIRE_CMAP_DOMAIN_KEY";

pub(super) fn key(secret: &SecretArg, option: &str) -> Result<ManagementKey> {
    ManagementKey::new(&secret.bytes(option)?).map_err(|error| Failure::from(error).context(option))
}

/// An AID in hex, or `card` for the card's own.
pub(super) fn aid_or_card(text: &str) -> Result<Aid, AidError> {
    if text.eq_ignore_ascii_case("card") { Ok(SYSTEM_SERVICE) } else { text.parse() }
}

#[derive(Debug, clap::Args)]
pub(super) struct CardKey {
    /// The card's management key, or @FILE
    #[arg(long, value_name = "HEX", env = CARD_KEY, hide_env_values = true)]
    card_key: SecretArg,
}

impl CardKey {
    pub(super) fn read(&self) -> Result<ManagementKey> {
        key(&self.card_key, "--card-key")
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct AppKey {
    /// The application's management key, or @FILE. For a native one, the card's
    #[arg(long, value_name = "HEX", env = APP_KEY, hide_env_values = true)]
    app_key: SecretArg,
}

impl AppKey {
    pub(super) fn read(&self) -> Result<ManagementKey> {
        key(&self.app_key, "--app-key")
    }
}

/// Guards a key that goes onto the card: a short one is more often a slip than a choice.
#[derive(Debug, clap::Args)]
pub(super) struct ShortKey {
    /// Accept a new key of fewer than 16 bytes
    #[arg(long)]
    allow_short_key: bool,
}

impl ShortKey {
    pub(super) fn check(&self, key: ManagementKey, option: &str) -> Result<ManagementKey> {
        match key.expose_secret().len() {
            len if len < ManagementKey::LEN && !self.allow_short_key => {
                Err(Failure::input(format_args!(
                    "{option} has {len} bytes, not 16; add --allow-short-key if you mean it"
                )))
            }
            _ => Ok(key),
        }
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Consent {
    /// Go ahead, although this cannot be undone
    #[arg(long)]
    yes: bool,
}

impl Consent {
    pub(super) fn require(&self, effect: &str) -> Result {
        if self.yes {
            return Ok(());
        }
        Err(Failure::input(format_args!(
            "this {effect}, and cannot be undone; add --yes to go ahead"
        )))
    }
}
