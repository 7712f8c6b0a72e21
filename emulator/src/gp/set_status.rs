//! SET STATUS (11.10).

use chipwire_apdu::{Command, Header, Response, StatusWord};

use super::registry::{LifeCycle, Privileges, Registry, Stage};
use super::{Result, fields, require};
use crate::storage::{ApplicationId, State};
use crate::{Context, Reply};

const CARD: u8 = 0x80;
const APPLICATION: u8 = 0x40;
const DOMAIN_AND_ITS_APPLICATIONS: u8 = 0x60;

const LOCKED: u8 = 0x80;
const PERSONALIZED: u8 = 0x0F;

pub(super) fn process(cx: &mut Context<'_>, command: &Command) -> Reply {
    let Header { p1, p2, .. } = command.header();
    let (by, state) = (cx.id, cx.kernel.state_mut());
    let target = || state.named(&fields::aid(command.data())?);
    match p1 {
        CARD => of_card(state, by, LifeCycle(p2)),
        APPLICATION => target().and_then(|id| of_application(state, by, id, p2)),
        DOMAIN_AND_ITS_APPLICATIONS => target().and_then(|id| of_family(state, by, id, p2)),
        _ => Err(StatusWord::INCORRECT_P1_P2),
    }?;
    Ok(Response::ok([]))
}

/// Moves the card to the state `to`, if the application `by` may.
pub(super) fn of_card(state: &mut State, by: ApplicationId, to: LifeCycle) -> Result {
    let from = state.life_cycle()?;
    let privileges = state.entry(by)?.privileges;
    let is_issuer = by == state.issuer()?.id;
    let may_lock = privileges.has(Privileges::CARD_LOCK);
    let (is_entitled, is_next) = match to {
        LifeCycle::OP_READY => (is_issuer, false),
        LifeCycle::INITIALIZED => (is_issuer, from == LifeCycle::OP_READY),
        LifeCycle::SECURED if from == LifeCycle::CARD_LOCKED => (may_lock, true),
        LifeCycle::SECURED => (is_issuer, from == LifeCycle::INITIALIZED),
        LifeCycle::CARD_LOCKED => (may_lock, from == LifeCycle::SECURED),
        LifeCycle::TERMINATED => (privileges.has(Privileges::CARD_TERMINATE), true),
        _ => return Err(StatusWord::INCORRECT_P1_P2),
    };
    require(is_entitled, StatusWord::SECURITY_NOT_SATISFIED)?;
    require(is_next, StatusWord::CONDITIONS_NOT_SATISFIED)?;
    state.set_life_cycle(to)
}

/// Of another application's state, only the lock can be set.
fn of_application(state: &mut State, by: ApplicationId, id: ApplicationId, to: u8) -> Result {
    require(id != state.issuer()?.id, StatusWord::CONDITIONS_NOT_SATISFIED)?;
    require(state.reaches(by, id, Privileges::GLOBAL_LOCK), StatusWord::SECURITY_NOT_SATISFIED)?;
    let (locked, lock) = (state.entry(id)?.locked, to & LOCKED != 0);
    if id == by && to == PERSONALIZED && !locked {
        return state.update(id, |entry| entry.stage = Stage::Personalized);
    }
    require(lock != locked && (lock || id != by), StatusWord::CONDITIONS_NOT_SATISFIED)?;
    state.update(id, |entry| entry.locked = lock)
}

fn of_family(state: &mut State, by: ApplicationId, domain: ApplicationId, to: u8) -> Result {
    require(state.entry(domain)?.is_domain(), StatusWord::WRONG_DATA)?;
    of_application(state, by, domain, to)?;
    let mut family: Vec<_> = state.applications().iter().map(|member| member.id).collect();
    family.retain(|&id| state.lineage(id).contains(&domain));
    family.into_iter().try_for_each(|id| state.update(id, |entry| entry.locked = to & LOCKED != 0))
}
