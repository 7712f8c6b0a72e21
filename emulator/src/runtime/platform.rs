use chipwire_apdu::{Channel, Command, StatusWord};
use serde::{Deserialize, Serialize};

use super::Kernel;
use crate::Reply;
use crate::storage::{Application, ApplicationId, State};

/// Which [`Platform`] a card has. The names are part of the image format.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum PlatformKind {
    Bare,
    GlobalPlatform,
    Cmap,
}

impl PlatformKind {
    pub(crate) fn rules(self) -> &'static dyn Platform {
        match self {
            Self::Bare => &Bare,
            Self::GlobalPlatform => &crate::gp::Rules,
            Self::Cmap => &crate::cmap::Rules,
        }
    }
}

/// The rules of a card operating system, where systems differ. Its state is in the [`Kernel`].
///
/// An application installed with [`Card::install`](crate::Card::install) has an empty registry
/// entry, which a platform reads as an ordinary, selectable application.
pub(crate) trait Platform: Sync {
    /// The number of logical channels, the basic one included.
    fn channels(&self) -> u8 {
        20
    }

    /// What is selected on a channel that has just come into being.
    fn default_application(&self, state: &State, channel: Channel) -> Option<ApplicationId> {
        let _ = (state, channel);
        None
    }

    /// Whether `application` may be selected now. With 6A82 the search passes it over.
    fn may_select(&self, state: &State, application: &Application) -> Result<(), StatusWord> {
        let _ = (state, application);
        Ok(())
    }

    /// Sees each command before anything else does, and may answer it.
    fn intercept(&self, kernel: &mut Kernel, command: &Command) -> Option<Reply> {
        let _ = (kernel, command);
        None
    }

    /// May answer a command that no applet was selected for, or that it did not know.
    fn fall_back(&self, kernel: &mut Kernel, command: &Command) -> Option<Reply> {
        let _ = (kernel, command);
        None
    }

    /// The answer when an applet panics.
    fn failure(&self) -> StatusWord {
        StatusWord::NO_DIAGNOSIS
    }

    /// Blocks the card if the application `by` has the right to.
    fn block_card(&self, kernel: &mut Kernel, by: ApplicationId) -> Result<(), StatusWord> {
        let _ = (kernel, by);
        Err(StatusWord::SECURITY_NOT_SATISFIED)
    }

    fn is_blocked(&self, state: &State) -> bool {
        let _ = state;
        false
    }
}

/// A card with no card manager, whose first application is selected by default.
struct Bare;

impl Platform for Bare {
    fn default_application(&self, state: &State, channel: Channel) -> Option<ApplicationId> {
        state.applications().first().filter(|_| channel == Channel::BASIC).map(|first| first.id)
    }
}
