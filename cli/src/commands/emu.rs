//! `chipwire emu`.

mod new;
mod profiles;
mod serve;

use std::path::Path;

use chipwire_emulator::Error;
pub(crate) use profiles::fresh_card;

use crate::failure::{Failure, Result};
use crate::global::Global;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Write a new card image
    New(Box<new::Args>),
    /// Serve a card to other programs
    Serve(serve::Args),
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        match self.command {
            Command::New(args) => args.run(global),
            Command::Serve(args) => args.run(global).await,
        }
    }
}

/// An image that is in use is a busy reader; anything else is a bad file.
pub(crate) fn image_failure(path: &Path, error: Error) -> Failure {
    match error {
        Error::InUse => Failure::link(format_args!("{error} (not sent)")).context(path.display()),
        _ => Failure::file(path, error),
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::input(error)
    }
}
