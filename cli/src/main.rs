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
mod usage;

use std::process::ExitCode;

use clap::Parser;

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
    let cli = Cli::try_parse().unwrap_or_else(|error| usage::without_secrets(error).exit());
    let result = cli.command.run(&cli.global).await;
    result.and_then(|()| output::finish()).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_options_are_consistent() {
        super::Cli::command().debug_assert();
    }
}
