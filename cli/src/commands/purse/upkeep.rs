//! The commands that look after an issued purse: its balance, PIN, files and keys, and blocking.

use chipwire_apdu::iso7816::{self, Sfi};
use chipwire_purse::commands::Block;
use chipwire_purse::secure::Protection;
use chipwire_purse::{Account, KeyRecord, KeyUsage, Purse, TransactionType};
use serde_json::json;

use super::issuer::{CardKey, Issuer};
use super::scheme::{self, Key, SchemeArgs, is_typed};
use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::secret::SecretArg;
use crate::{output, parse};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Show the balance of the purse, or of the deposit
    Balance {
        /// Show the deposit's, which includes its overdraft limit
        #[arg(long)]
        deposit: bool,
        #[command(flatten)]
        holder: Holder,
    },
    /// Ask the card again for the MAC2 and TAC of a transaction
    Proof {
        /// The transaction's type
        #[arg(long = "type", value_name = "HEX", default_value = "06", value_parser = parse::byte)]
        kind: u8,
        /// The card's counter before the transaction
        #[arg(long, value_name = "N")]
        counter: u16,
        #[command(flatten)]
        holder: Holder,
    },
    /// Check, change, reload or unblock the PIN
    #[command(subcommand)]
    Pin(PinCommand),
    /// Block the purse, under the maintenance key
    Block {
        /// Block it so that it can never be unblocked
        #[arg(long)]
        for_good: bool,
        /// Block the whole card
        #[arg(long, requires = "for_good")]
        card: bool,
        #[command(flatten)]
        issuer: Issuer,
    },
    /// Unblock the purse. Three tries with a wrong maintenance key lock it for good
    Unblock(Issuer),
    /// Write to a file, under the maintenance key
    Update {
        /// The file's short identifier
        #[arg(long, value_name = "HEX", value_parser = scheme::sfi)]
        file: Sfi,
        /// Where to write in a binary file
        #[arg(long, value_name = "N", default_value_t = 0)]
        offset: u8,
        /// Replace the record with this number instead
        #[arg(long, value_name = "N", conflicts_with = "offset")]
        number: Option<u8>,
        /// The bytes to write
        #[arg(long, value_name = "HEX", value_parser = parse::bytes)]
        data: Box<[u8]>,
        /// Encrypt them, for a file that demands it. Any other file would keep the ciphertext
        #[arg(long)]
        encrypt: bool,
        #[command(flatten)]
        issuer: Issuer,
    },
    /// Add or replace a key, under the application key
    PutKey {
        /// What the new key is for
        #[arg(long, value_parser = scheme::one_of(KeyUsage::ALL, KeyUsage::name))]
        usage: KeyUsage,
        /// The new key: the card's own beside --card-key, else a master key
        #[arg(long, value_name = "HEX", env = "CHIPWIRE_NEW_KEY", hide_env_values = true)]
        new_key: SecretArg,
        /// Its index [default: 01 for the keys of transactions, else 00]
        #[arg(long, value_name = "HEX", value_parser = parse::byte)]
        key_index: Option<u8>,
        /// Its version
        #[arg(long, value_name = "HEX", default_value = "01", value_parser = parse::byte)]
        key_version: u8,
        #[command(flatten)]
        issuer: Issuer,
    },
}

#[derive(Debug, clap::Subcommand)]
pub(super) enum PinCommand {
    /// Present the PIN. A wrong one uses up a try
    Verify(Holder),
    /// Replace the PIN, given the old one
    Change {
        #[command(flatten)]
        new: NewPin,
        #[command(flatten)]
        holder: Holder,
    },
    /// Replace the PIN, under the PIN reload key
    Reload {
        #[command(flatten)]
        new: NewPin,
        #[command(flatten)]
        issuer: Issuer,
    },
    /// Give a blocked PIN its tries back, under the PIN unblock key
    Unblock {
        /// The cardholder's PIN
        #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_PIN", hide_env_values = true)]
        pin: SecretArg,
        #[command(flatten)]
        issuer: Issuer,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct NewPin {
    /// The new PIN
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_NEW_PIN", hide_env_values = true)]
    new_pin: SecretArg,
}

/// The options of what a cardholder may do.
#[derive(Debug, clap::Args)]
pub(super) struct Holder {
    /// The cardholder's PIN
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_PIN", hide_env_values = true)]
    pin: Option<SecretArg>,
    #[command(flatten)]
    scheme: SchemeArgs,
}

impl Command {
    pub(super) async fn run(self, global: &Global) -> Result {
        let done = match self {
            Self::Balance { deposit, holder } => return holder.balance(global, deposit).await,
            Self::Proof { kind, counter, holder } => {
                return holder.proof(global, TransactionType(kind), counter).await;
            }
            Self::Pin(command) => command.run(global).await?,
            Self::Block { for_good, card, issuer } => {
                let (what, done) = match (card, for_good) {
                    (true, _) => (Block::Card, "The card is blocked for good."),
                    (false, true) => (Block::ApplicationForGood, "The purse is blocked for good."),
                    (false, false) => (Block::Application, "The purse is blocked."),
                };
                let mut visit = issuer.visit(global).await?;
                visit.purse.block(what, &mut *visit.key.usable(&issuer)?).await?;
                done
            }
            Self::Unblock(issuer) => {
                let mut visit = issuer.visit(global).await?;
                visit.purse.unblock(&mut *visit.key.usable(&issuer)?).await?;
                "The purse is unblocked."
            }
            Self::Update { file, offset, number, data, encrypt, issuer } => {
                let most = if encrypt { 239 } else { 251 };
                if !(1..=most).contains(&data.len()) {
                    return Err(Failure::input(format!("--data takes 1 to {most} bytes")));
                }
                let command = match number {
                    Some(number) => iso7816::update_record(Some(file), number, data),
                    None => iso7816::update_binary(Some(file), offset.into(), data)
                        .map_err(Failure::input)?,
                };
                let protection = if encrypt { Protection::Encrypted } else { Protection::Mac };
                let mut visit = issuer.visit(global).await?;
                visit
                    .purse
                    .send_secure(&command, protection, &mut *visit.key.usable(&issuer)?)
                    .await?;
                "The file is updated."
            }
            Self::PutKey { usage, new_key, key_index, key_version, issuer } => {
                let key = issuer.key.required(&issuer.scheme).await?;
                let new = issuer.scheme.key(&new_key, "--new-key", key.is_master()).await?;
                let mut visit = issuer.visit_with(global, key).await?;
                let record = KeyRecord::new(usage, new.card_key(visit.card.as_ref()).await?);
                let record = key_index
                    .into_iter()
                    .fold(record.with_version(key_version), KeyRecord::with_index);
                visit.purse.write_key(&record, &mut *visit.key.usable(&issuer)?).await?;
                "The key is written."
            }
        };
        if global.json {
            output::json(&json!({ "done": true }));
        } else {
            output::line(done);
        }
        Ok(())
    }
}

impl PinCommand {
    async fn run(self, global: &Global) -> Result<&'static str> {
        let required = |holder: &Holder| {
            holder
                .scheme
                .optional_pin(holder.pin.as_ref())?
                .ok_or_else(|| Failure::input("give --pin"))
        };
        match self {
            Self::Verify(holder) => {
                let pin = required(&holder)?;
                holder.select(global, false).await?.verify_pin(&pin).await?;
                return Ok("The PIN is right.");
            }
            Self::Change { new, holder } => {
                let (old, new) =
                    (required(&holder)?, holder.scheme.pin(&new.new_pin, "--new-pin")?);
                holder.select(global, false).await?.change_pin(&old, &new).await?;
            }
            Self::Reload { new, issuer } => {
                let new = issuer.scheme.pin(&new.new_pin, "--new-pin")?;
                let no_psam = || {
                    Failure::input("a PSAM cannot reload a PIN: give --card-key or --master-key")
                };
                let key @ Key::Software(_) = issuer.key.required(&issuer.scheme).await? else {
                    return Err(no_psam());
                };
                let mut visit = issuer.visit_with(global, key).await?;
                let CardKey::Software(key) = &visit.key else { return Err(no_psam()) };
                visit.purse.reload_pin(&new, key).await?;
            }
            Self::Unblock { pin, issuer } => {
                let pin = issuer.scheme.pin(&pin, "--pin")?;
                let mut visit = issuer.visit(global).await?;
                visit.purse.unblock_pin(&pin, &mut *visit.key.usable(&issuer)?).await?;
                return Ok("The PIN is unblocked.");
            }
        }
        Ok("The PIN is replaced.")
    }
}

impl Holder {
    async fn select(&self, global: &Global, needs_pin: bool) -> Result<Purse<Card>> {
        let pin = self.scheme.optional_pin(self.pin.as_ref())?.filter(|_| needs_pin);
        let mut purse = Purse::select(global.card().await?, self.scheme.profile()).await?;
        if let Some(pin) = pin {
            purse.verify_pin(&pin).await?;
        }
        Ok(purse)
    }

    async fn balance(&self, global: &Global, is_deposit: bool) -> Result {
        let account = if is_deposit { Account::Deposit } else { Account::Purse };
        let balance =
            self.select(global, is_deposit || is_typed("pin")).await?.balance(account).await?;
        if global.json {
            output::json(&json!({ "balance": balance.fen() }));
        } else {
            output::field("Balance", balance);
        }
        Ok(())
    }

    async fn proof(&self, global: &Global, kind: TransactionType, counter: u16) -> Result {
        let needs_pin = kind.account() == Some(Account::Deposit) || is_typed("pin");
        let mut purse = self.select(global, needs_pin).await?;
        let proof = purse.proof(kind, counter).await?.ok_or_else(|| {
            Failure::refused("the card has no such proof; most keep their last transaction's only")
        })?;
        if global.json {
            output::json(&json!({ "mac2": proof.mac2.to_string(), "tac": proof.tac.to_string() }));
        } else {
            output::field("MAC2", proof.mac2);
            output::field("TAC", proof.tac);
        }
        Ok(())
    }
}
