//! `chipwire purse`.

mod clear;
mod read;

use chipwire_purse::Error;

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
    /// Check the TACs of a day's transactions
    Clear(clear::Args),
    /// Write a clearing file of made-up transactions
    SampleDay(clear::SampleArgs),
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        match self.command {
            Command::Read(args) => args.run(global).await,
            Command::Clear(args) => args.run(global).await,
            Command::SampleDay(args) => args.run(global).await,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Transport(error) => error.into(),
            Error::UnsuitableKey { .. } => Self::input(error),
            _ => Self::refused(error),
        }
    }
}
