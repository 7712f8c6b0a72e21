//! `chipwire purse`.

mod clear;
mod issue;
mod issuer;
mod journal;
mod read;
mod report;
pub(super) mod scheme;
mod transact;
mod upkeep;

use chipwire_purse::{Error, TransactionType};
use chipwire_transport::ErrorKind;
pub(super) use report::transaction_json;
pub(super) use scheme::{is_typed, now};

use crate::failure::{Failure, Result};
use crate::global::Global;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Show a card's number, balance and log, without keys and without changing it
    Read(read::Args),
    /// Personalise an empty purse: its files, keys and PIN
    Issue(issue::Args),
    /// Add money, as the issuer's host
    Load(transact::LoadArgs),
    /// Take a payment
    Purchase(transact::PurchaseArgs),
    /// Pay cash out of the deposit
    Withdraw(transact::Args),
    /// Move money from the deposit back to the bank account
    Unload(transact::Args),
    /// Set the deposit's overdraft limit to the amount
    Limit(transact::Args),
    /// Settle the card's torn transactions
    Recover(transact::RecoverArgs),
    /// List a journal's entries
    Journal(journal::ListArgs),
    /// Decide on an entry that is pending, unknown or marked for review
    Resolve(journal::ResolveArgs),
    /// Write a journal's transactions as a clearing file
    Export(journal::ExportArgs),
    /// Check the TACs of a day's transactions
    Clear(clear::Args),
    /// Write a clearing file of made-up transactions
    SampleDay(clear::SampleArgs),
    #[command(flatten)]
    Upkeep(upkeep::Command),
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        match self.command {
            Command::Read(args) => args.run(global).await,
            Command::Issue(args) => args.run(global).await,
            Command::Load(args) => args.run(global).await,
            Command::Purchase(args) => args.run(global).await,
            Command::Withdraw(args) => args.run(global, TransactionType::CASH_WITHDRAWAL).await,
            Command::Unload(args) => args.run(global, TransactionType::UNLOAD).await,
            Command::Limit(args) => args.run(global, TransactionType::UPDATE_LIMIT).await,
            Command::Recover(args) => args.run(global).await,
            Command::Journal(args) => args.run(global).await,
            Command::Resolve(args) => args.run(global).await,
            Command::Export(args) => args.run(global).await,
            Command::Clear(args) => args.run(global).await,
            Command::SampleDay(args) => args.run(global).await,
            Command::Upkeep(command) => command.run(global).await,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        failure(&error, error.to_string())
    }
}

/// `message`, with the exit code of `error`.
fn failure(error: &Error, message: String) -> Failure {
    match error {
        Error::Psam(cause) => failure(cause, message),
        Error::Transport(error) if error.kind() == ErrorKind::Security => Failure::refused(message),
        Error::Transport(_) | Error::Torn { .. } | Error::Journal(_) => Failure::link(message),
        Error::Invalid(_) | Error::UnsuitableKey { .. } | Error::BlockList(_) => {
            Failure::input(message)
        }
        _ => Failure::refused(message),
    }
}
