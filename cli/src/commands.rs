//! One module for each command.

mod apdu;
mod cap;
mod cmap;
mod completions;
mod demo;
pub(crate) mod emu;
mod gp;
mod issue;
mod keys;
mod purse;
mod readers;
mod run;
mod speed;
mod terminal;

use crate::failure::Result;
use crate::global::Global;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Issue a card and take a payment, on the built-in card
    Demo(demo::Args),
    /// List the PC/SC readers and their cards
    Readers(readers::Args),
    /// Send commands and print the responses
    Apdu(apdu::Args),
    /// Run an APDU script
    Run(run::Args),
    /// Look into Java Card load files
    Cap(cap::Args),
    /// Manage a GlobalPlatform card
    Gp(Box<gp::Args>),
    /// Issue, load, debit, read and clear PBOC purses
    Purse(Box<purse::Args>),
    /// Derive keys and compute check values
    Keys(keys::Args),
    /// Make key cards and user cards: the issuing station
    Issue(Box<issue::Args>),
    /// Read and write a user card beside a device card: the service terminal
    Terminal(Box<terminal::Args>),
    /// Manage a card of the GM/T multi-application platform
    Cmap(Box<cmap::Args>),
    /// Make and serve emulated cards
    Emu(Box<emu::Args>),
    /// Measure key derivation and MACs on this machine
    Speed(speed::Args),
    /// Print a script that lets a shell complete these commands
    Completions(completions::Args),
}

impl Command {
    pub(crate) async fn run(self, global: &Global) -> Result {
        match self {
            Self::Demo(args) => args.run(global).await,
            Self::Readers(args) => args.run(global).await,
            Self::Apdu(args) => args.run(global).await,
            Self::Run(args) => args.run(global).await,
            Self::Cap(args) => args.run(global).await,
            Self::Gp(args) => args.run(global).await,
            Self::Purse(args) => args.run(global).await,
            Self::Keys(args) => args.run(global).await,
            Self::Issue(args) => args.run(global).await,
            Self::Terminal(args) => args.run(global).await,
            Self::Cmap(args) => args.run(global).await,
            Self::Emu(args) => args.run(global).await,
            Self::Speed(args) => args.run(global).await,
            Self::Completions(args) => args.run(),
        }
    }
}
