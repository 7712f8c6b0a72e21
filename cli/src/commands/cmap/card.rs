//! The subcommands about the card's security framework and its keys.

use chipwire_apdu::Aid;
use chipwire_apdu::hex::Hex;
use chipwire_cmap::{Flow, ManagementKey, Manager, SYSTEM_SERVICE};
use serde_json::json;

use super::Job;
use super::options::{self, APP_KEY, CARD_KEY, CardKey, Consent, NEW_KEY, ShortKey, aid_or_card};
use crate::failure::{Failure, Result};
use crate::output;
use crate::secret::SecretArg;

const WHICH_KEY: &str = "Keep every key: `chipwire cmap which-key` with the same key options \
                         says which one the card has";

#[derive(Debug, clap::Args)]
pub(super) struct SetKey {
    /// The card's present key, or @FILE. Without it, the default key of a new card
    #[arg(long, value_name = "HEX", env = CARD_KEY, hide_env_values = true)]
    card_key: Option<SecretArg>,

    /// The key that takes its place, or @FILE. Nothing recovers a card whose key is lost
    #[arg(long, value_name = "HEX", env = NEW_KEY, hide_env_values = true)]
    new_key: SecretArg,

    #[command(flatten)]
    short_key: ShortKey,
}

impl SetKey {
    pub(super) async fn run(self, job: Job<'_>) -> Result {
        let current = self.card_key.map(|key| options::key(&key, "--card-key")).transpose()?;
        let current = current.unwrap_or_else(ManagementKey::initial);
        let new = self.short_key.check(options::key(&self.new_key, "--new-key")?, "--new-key")?;

        let mut card = job.run(Flow::set_card_key(job.cipher, &current, &new)?, WHICH_KEY).await?;
        // The card's 9000 carries no MAC, and its token does.
        let confirmed = match card.token(job.cipher, SYSTEM_SERVICE).await {
            Ok(token) if token.is_made_with(&new) => true,
            Ok(_) => {
                let finding = "the card accepted the new key, but its token is not made with it";
                return Err(Failure::refused(format_args!("{finding}. {WHICH_KEY}")));
            }
            Err(error) => {
                output::warn(format_args!("the card accepted the key, but gave no token: {error}"));
                false
            }
        };
        if job.global.json {
            output::json(&json!({ "result": "key set", "confirmed": confirmed }));
        } else {
            output::line("Set the card's key");
        }
        Ok(())
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Token {
    /// The application, or `card` for the card itself
    #[arg(default_value = "card", value_parser = aid_or_card)]
    aid: Aid,

    /// A key to try, or @FILE. The default key is always tried
    #[arg(long, value_name = "HEX", env = CARD_KEY, hide_env_values = true)]
    card_key: Option<SecretArg>,

    /// Another key to try, or @FILE
    #[arg(long, value_name = "HEX", env = NEW_KEY, hide_env_values = true)]
    new_key: Option<SecretArg>,

    /// Another key to try, or @FILE
    #[arg(long, value_name = "HEX", env = APP_KEY, hide_env_values = true)]
    app_key: Option<SecretArg>,
}

impl Token {
    pub(super) async fn run(self, job: Job<'_>) -> Result {
        let given =
            [("new-key", self.new_key), ("card-key", self.card_key), ("app-key", self.app_key)];
        let mut keys = Vec::new();
        for (name, secret) in given.into_iter().filter_map(|(name, key)| Some((name, key?))) {
            keys.push((name, options::key(&secret, &format!("--{name}"))?));
        }
        let expects_match = !keys.is_empty();
        keys.push(("default", ManagementKey::initial()));

        let token = Manager::new(job.global.card().await?).token(job.cipher, self.aid).await?;
        let key = keys.iter().find(|(_, key)| token.is_made_with(key)).map(|(name, _)| *name);
        let [random, mac] = [token.random(), token.mac()].map(|bytes| Hex(&bytes).to_string());
        if job.global.json {
            let aid = self.aid.to_string();
            output::json(&json!({ "aid": aid, "random": random, "mac": mac, "key": key }));
        } else {
            output::field("AID", self.aid);
            output::field("Random", random);
            output::field("MAC", mac);
            output::field("Key", key.unwrap_or("unknown"));
        }
        match key {
            None if expects_match => {
                Err(Failure::refused("none of the keys made the card's token"))
            }
            _ => Ok(()),
        }
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Clear {
    #[command(flatten)]
    card_key: CardKey,
    #[command(flatten)]
    consent: Consent,
}

impl Clear {
    pub(super) async fn run(self, job: Job<'_>) -> Result {
        let key = self.card_key.read()?;
        self.consent.require("deletes every application on the card")?;
        let card = job.run(Flow::clear_card(job.cipher, &key)?, WHICH_KEY).await?;
        if card.into_inner().reset().await.is_err() {
            output::note("Take the card out and present it again before its next use");
        }
        if job.global.json {
            output::json(&json!({ "result": "cleared" }));
        } else {
            output::line("Cleared the card. It has the default key again");
        }
        Ok(())
    }
}
