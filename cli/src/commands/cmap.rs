//! `chipwire cmap`.

mod applications;
mod card;
mod options;

use chipwire_apdu::Aid;
use chipwire_cmap::{Error, Flow, Manager};
use chipwire_crypto::Cipher;
use chipwire_transport::Outcome;
use serde_json::json;

use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::output;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "The platform's cryptograms are inferred from a draft standard, and no real \
                        card has confirmed them."
)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,

    /// The cipher of the flow. A card takes either with the same keys
    #[arg(long, global = true, value_enum, ignore_case = true, default_value = "sm4")]
    cipher: CipherName,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Replace the card's key, which activates a new card
    SetKey(card::SetKey),
    /// Get an access token, and say which key made it. This changes nothing
    #[command(visible_alias = "which-key")]
    Token(card::Token),
    /// Delete every application, and go back to the default key
    Clear(card::Clear),
    /// Create an application from native code that the card has
    Create(applications::Create),
    /// Create a bytecode application and download its module
    Install(applications::Install),
    /// Replace an application's module
    Update(applications::Update),
    /// Delete an application with its data and its security domains
    Delete(applications::Delete),
    /// Give an application the System right, with which it can block the card
    Promote(applications::Promote),
    /// Make a security domain filter an application's commands
    Attach(applications::Attach),
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum CipherName {
    /// Two-key 3DES
    #[value(alias = "3des")]
    Des,
    /// SM4
    Sm4,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let cipher = match self.cipher {
            CipherName::Des => Cipher::TripleDes,
            CipherName::Sm4 => Cipher::Sm4,
        };
        let job = Job { global, cipher };
        match self.command {
            Command::SetKey(args) => args.run(job).await,
            Command::Token(args) => args.run(job).await,
            Command::Clear(args) => args.run(job).await,
            Command::Create(args) => args.run(job).await,
            Command::Install(args) => args.run(job).await,
            Command::Update(args) => args.run(job).await,
            Command::Delete(args) => args.run(job).await,
            Command::Promote(args) => args.run(job).await,
            Command::Attach(args) => args.run(job).await,
        }
    }
}

/// What the subcommands share.
#[derive(Clone, Copy)]
struct Job<'a> {
    global: &'a Global,
    cipher: Cipher,
}

impl Job<'_> {
    /// Opens the card and runs `flow`. `if_lost` says what to do if an answer never comes.
    async fn run(self, flow: Flow<'_>, if_lost: &str) -> Result<Manager<Card>> {
        let mut manager = Manager::new(self.global.card().await?);
        let mut bar = None;
        let show = |done: usize, total: usize| {
            if total > 0 {
                bar.get_or_insert_with(|| output::progress("Downloading", total as u64))
                    .set_position(done as u64);
            }
        };
        match manager.run_with_progress(flow, show).await {
            Ok(()) => Ok(manager),
            Err(Error::Transport(error)) if error.outcome() == Outcome::Unknown => {
                Err(Failure::link(format_args!("{error}. {if_lost}")))
            }
            Err(error) => Err(Failure::from(error).after_sending()),
        }
    }

    /// Reports that `done`, a past participle, happened to the application `aid`.
    fn report(self, done: &str, aid: Aid) {
        if self.global.json {
            output::json(&json!({ "result": done.to_lowercase(), "aid": aid.to_string() }));
        } else {
            output::line(format_args!("{done} {aid}"));
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Transport(error) => error.into(),
            Error::UnsupportedCipher(_)
            | Error::KeyLength(_)
            | Error::EmptyModule
            | Error::FrameworkTooLong(_) => Self::input(error),
            _ => Self::refused(error),
        }
    }
}
