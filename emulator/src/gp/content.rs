//! Card content management (chapter 9): INSTALL, LOAD and DELETE.

mod delegation;
mod delete;
mod install;
mod load;
mod package;

use chipwire_apdu::hex::Hex;
use chipwire_apdu::{Aid, StatusWord};

pub(super) use delegation::confirmation_counter;
pub(super) use delete::delete;
pub(super) use install::install;
pub(super) use load::{Load, load};

use super::registry::{Registry, Stage};
use super::{Result, require};
use crate::storage::{ApplicationId, State};

/// The domain `aid`, if it can be given a load file or an application.
fn recipient(state: &State, aid: &Aid) -> Result<ApplicationId> {
    let id = state.named(aid)?;
    let entry = state.entry(id)?;
    let is_ready = entry.is_domain() && entry.stage == Stage::Personalized && !entry.locked;
    require(is_ready, StatusWord::CONDITIONS_NOT_SATISFIED).map(|()| id)
}

/// The name under which a load file's components are kept.
fn code_name(aid: &Aid) -> String {
    format!("code {}", Hex(aid.as_bytes()))
}
