//! `chipwire gp`.

use chipwire_gp_scp::Error;

use super::apdu;
use crate::failure::{Failure, Result};
use crate::global::Global;

mod channel;
mod content;
mod delegation;
mod info;
mod install;
mod keys;
mod list;
mod put_key;
mod scp11;
mod set_status;
mod store_data;

use channel::Connection;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,

    #[command(flatten)]
    channel: channel::Args,

    #[command(flatten)]
    scp11: scp11::Args,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Show what the card says about itself; needs no key
    Info(info::Args),
    /// List the card's domains, applications and packages
    List,
    /// Load a package and make instances of its applets
    Install(Box<install::Args>),
    /// Delete applications, packages or a key set
    Delete(content::Delete),
    /// Replace or add keys, and prove that the new ones work
    PutKey(put_key::Args),
    /// Personalise the domain or an application
    StoreData(store_data::Args),
    /// Change the life cycle state of the card or of an application
    SetStatus(set_status::Args),
    /// Make a supplementary security domain
    CreateDomain(content::CreateDomain),
    /// Hand an application or a package over to another security domain
    Extradite(content::Extradite),
    /// Make an installed application selectable
    MakeSelectable(content::MakeSelectable),
    /// Change an application's privileges or parameters in the registry
    Update(content::Update),
    /// Open the secure channel and send commands in it
    Send(apdu::Commands),
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let mut card = Connection::new(global, &self.channel, self.scp11.options()?)?;
        let result = match self.command {
            Command::Info(args) => args.run(&mut card, global).await,
            Command::List => list::run(&mut card, global).await,
            Command::Install(args) => args.run(&mut card, global).await,
            Command::Delete(args) => args.run(&mut card, global).await,
            Command::PutKey(args) => args.run(&mut card, global).await,
            Command::StoreData(args) => args.run(&mut card, global).await,
            Command::SetStatus(args) => args.run(&mut card, global).await,
            Command::CreateDomain(args) => args.run(&mut card, global).await,
            Command::Extradite(args) => args.run(&mut card, global).await,
            Command::MakeSelectable(args) => args.run(&mut card, global).await,
            Command::Update(args) => args.run(&mut card, global).await,
            Command::Send(commands) => send(&commands, &mut card, global).await,
        };
        card.close().await;
        result
    }
}

async fn send(commands: &apdu::Commands, card: &mut Connection<'_>, global: &Global) -> Result {
    let (commands, limit) = (commands.parse()?, card.max_data());
    for (number, command) in (1..).zip(&commands) {
        let found = command.data().len();
        if found > limit {
            let error = Error::TooLong { found, limit };
            return Err(Failure::input(error).context(format_args!("command {number}")));
        }
    }
    let mut manager = card.manager().await?;
    apdu::send(manager.get_mut(), &commands, global).await.map_err(Failure::after_sending)
}

/// Stops a step that cannot be undone, unless `--yes` was given.
fn confirm(yes: bool, consequence: &str) -> Result {
    if yes { Ok(()) } else { Err(Failure::input(format!("{consequence}; add --yes to go on"))) }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let cure = match &error {
            Error::WrongKdf { fits: Some(kdf) } => format!("give --key-kdf {kdf}"),
            Error::WrongKdf { fits: None } => "give --key-kdf none".to_owned(),
            Error::NeedsS16 => "give --s16".to_owned(),
            Error::WrongChallenge { .. } => "if all three keys are certain, the card makes its \
                challenge another way: give its --scp-i, and no --strict-challenge"
                .to_owned(),
            Error::NoCardManager => "the option is --domain".to_owned(),
            _ => {
                return match error {
                    Error::Transport(error) => Self::from(error).after_sending(),
                    Error::LoadFile(_) => Self::input(error),
                    _ => Self::refused(error),
                };
            }
        };
        Self::refused(format_args!("{error}; {cure}"))
    }
}
