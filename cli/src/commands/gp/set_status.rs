//! `chipwire gp set-status`.

use chipwire_apdu::Aid;
use chipwire_gp_scp::{LifeCycle, SetStatus};
use serde_json::json;

use super::channel::domain_aid;
use super::{Connection, confirm};
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::{output, parse};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// initialized, secured, locked, unlocked or terminated, or a state in hex
    #[arg(value_parser = state)]
    state: State,

    /// The application or security domain to change [default: the card]
    #[arg(long, value_name = "AID")]
    application: Option<Aid>,

    /// Lock or unlock a domain's applications with it
    #[arg(long, requires = "application")]
    associated: bool,

    /// Agree to a change that cannot be undone: any but locking, and unlocking an application
    #[arg(long)]
    yes: bool,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Locked,
    Unlocked,
    /// A state that only a card has.
    Card(LifeCycle),
    Code(LifeCycle),
}

fn state(text: &str) -> Result<State, &'static str> {
    Ok(match text.to_ascii_lowercase().as_str() {
        "locked" | "card_locked" | "card-locked" => State::Locked,
        "unlocked" => State::Unlocked,
        "initialized" => State::Card(LifeCycle::INITIALIZED),
        "secured" => State::Card(LifeCycle::SECURED),
        "terminated" => State::Card(LifeCycle::TERMINATED),
        code => parse::byte(code).map(|code| State::Code(LifeCycle(code))).map_err(
            |_| "expected initialized, secured, locked, unlocked, terminated or a byte of hex",
        )?,
    })
}

impl Args {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        let state = match (self.state, self.application) {
            (State::Locked, None) => LifeCycle::CARD_LOCKED,
            (State::Locked, Some(_)) => LifeCycle(0x80),
            (State::Unlocked, Some(_)) => LifeCycle(0x00),
            (State::Unlocked, None) => {
                return Err(Failure::input("a locked card is unlocked by setting it to secured"));
            }
            (State::Card(_), Some(_)) => {
                return Err(Failure::input("an application can be locked, unlocked or set in hex"));
            }
            (State::Card(state), None) if state == LifeCycle::TERMINATED => {
                confirm(self.yes, "terminating destroys the card for good").map(|()| state)?
            }
            (State::Card(state) | State::Code(state), _) => {
                confirm(self.yes, "there is no way back to an earlier state").map(|()| state)?
            }
        };
        let mut manager = card.manager().await?;
        let aid = self.application.unwrap_or(domain_aid(&manager));
        let change = match self.application {
            Some(_) => SetStatus::application(aid, state).with_associated(self.associated),
            None => SetStatus::card(aid, state),
        };
        manager.set_status(&change).await?;

        let name = match (self.state, self.application) {
            (State::Unlocked, _) => "unlocked",
            (_, Some(_)) => state.name(chipwire_gp_scp::Kind::Application),
            (_, None) => state.name(chipwire_gp_scp::Kind::CardManager),
        };
        if global.json {
            output::json(&json!({ "aid": aid.to_string(), "life_cycle": name }));
        } else if self.application.is_none() {
            output::line(format_args!("the card is now {name}"));
        } else {
            output::line(format_args!("{aid} is now {name}"));
        }
        Ok(())
    }
}
