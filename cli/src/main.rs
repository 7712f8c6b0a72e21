//! The `chipwire` command: arguments, files and printing. The protocols are in the libraries.

#![forbid(unsafe_code)]

mod commands;
mod failure;
mod global;
mod output;
mod parse;
mod reader;
mod secret;
mod trace;

use std::process::ExitCode;

use clap::Parser;
use clap::error::{ContextKind, ContextValue, ErrorKind};

use crate::failure::Failure;
use crate::global::Global;

/// Talk to smart cards: APDUs, GlobalPlatform, the PBOC purse, and an emulator to try them on.
#[derive(Debug, Parser)]
#[command(name = "chipwire", version, after_help = failure::EXIT_CODES)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    #[command(flatten)]
    global: Global,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| without_stray_values(error).exit());
    let result = cli.command.run(&cli.global).await;
    result.and_then(|()| output::finish()).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

/// A key typed with spaces and no quotes becomes stray arguments, which clap would quote.
fn without_stray_values(mut error: clap::Error) -> clap::Error {
    if error.kind() == ErrorKind::UnknownArgument
        && let Some(ContextValue::String(stray)) = error.get(ContextKind::InvalidArg)
        && chipwire_apdu::hex::decode(stray).is_ok()
    {
        let shown = "<HEX> (put quotes around hex that has spaces)".to_owned();
        error.insert(ContextKind::InvalidArg, ContextValue::String(shown));
    }
    error
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_options_are_consistent() {
        super::Cli::command().debug_assert();
    }
}
