use chipwire_apdu::{Channel, Command, Instruction, StatusWord};

use super::registry::{Entry, LifeCycle, Privileges, Registry, Stage};
use super::{Result, require, set_status};
use crate::Reply;
use crate::runtime::{Kernel, Platform};
use crate::storage::{Application, ApplicationId, State};

/// Selection, as life cycles and privileges govern it (6.4).
pub(crate) struct Rules;

impl Platform for Rules {
    fn default_application(&self, state: &State, channel: Channel) -> Option<ApplicationId> {
        let is_open = channel == Channel::BASIC && !self.is_blocked(state);
        let chosen = state.entries().ok()?.into_iter().find(|(application, entry)| {
            is_open
                && entry.privileges.has(Privileges::DEFAULT_SELECTED)
                && self.may_select(state, application).is_ok()
        });
        Some(chosen.map_or(state.issuer().ok()?, |(application, _)| application).id)
    }

    fn may_select(&self, state: &State, application: &Application) -> Result {
        let entry = Entry::of(application)?;
        require(entry.stage != Stage::Installed && !entry.locked, StatusWord::FILE_NOT_FOUND)?;
        let is_final = entry.privileges.has(Privileges::FINAL_APPLICATION);
        require(is_final || !self.is_blocked(state), StatusWord::FUNCTION_NOT_SUPPORTED)
    }

    fn intercept(&self, kernel: &mut Kernel, command: &Command) -> Option<Reply> {
        let is_dead = kernel.state().life_cycle() == Ok(LifeCycle::TERMINATED);
        (is_dead && command.header().instruction != Instruction::GET_DATA)
            .then_some(Err(StatusWord::FUNCTION_NOT_SUPPORTED))
    }

    fn block_card(&self, kernel: &mut Kernel, by: ApplicationId) -> Result {
        set_status::of_card(kernel.state_mut(), by, LifeCycle::CARD_LOCKED)
    }

    fn is_blocked(&self, state: &State) -> bool {
        state.life_cycle().is_ok_and(LifeCycle::is_blocked)
    }
}
