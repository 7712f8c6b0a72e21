use chipwire_apdu::{Aid, Command};

use crate::LifeCycle;

/// SET STATUS: a change in the life cycle of the card or of an application.
#[derive(Clone, Copy, Debug)]
pub struct SetStatus {
    p1: u8,
    state: LifeCycle,
    aid: Aid,
}

impl SetStatus {
    /// Moves the card to `state`. Only [`CARD_LOCKED`](LifeCycle::CARD_LOCKED) can be undone.
    ///
    /// Cards of Open Platform 2.0.1 want the card manager's AID; later ones ignore it.
    pub fn card(card_manager: Aid, state: LifeCycle) -> Self {
        Self { p1: 0x80, state, aid: card_manager }
    }

    /// Moves an application or a security domain to `state`.
    pub fn application(aid: Aid, state: LifeCycle) -> Self {
        Self { p1: 0x40, state, aid }
    }

    /// Locks an application, so that it cannot be selected.
    pub fn lock(aid: Aid) -> Self {
        Self::application(aid, LifeCycle(0x80))
    }

    /// Returns a locked application to the state that it had.
    pub fn unlock(aid: Aid) -> Self {
        Self::application(aid, LifeCycle(0x00))
    }

    /// Chooses whether the locking or unlocking of a domain extends to its applications.
    #[must_use]
    pub fn with_associated(mut self, associated: bool) -> Self {
        if self.p1 != 0x80 {
            self.p1 = if associated { 0x60 } else { 0x40 };
        }
        self
    }

    /// The command.
    pub fn command(&self) -> Command {
        super::new("SET STATUS", 0xF0, self.p1, self.state.0)
            .with_data(self.aid.as_bytes())
            .with_ne(0)
    }
}
