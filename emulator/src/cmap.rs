//! The card side of the GM/T multi-application platform.
//!
//! ```
//! use chipwire_apdu::{StatusWord, iso7816};
//! use chipwire_emulator::cmap;
//!
//! let mut card = cmap::Profile::new().with_capacity(64 << 10).build()?;
//! let response = card.process(&iso7816::select(cmap::SYSTEM_SERVICE))?;
//! assert_eq!(response.status(), StatusWord::SUCCESS);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! **Bytecode is not executed.** A downloaded module is stored, and acts through the applet that is
//! [bound](Card::bind) to its name, or else to its application's AID. A native application acts
//! through the applet that is bound to its AID, or to the first five or more bytes of it.
//!
//! The platform's draft standard has no worked example, so its cryptograms and status words are
//! inferred. No real card has confirmed them.

mod cryptograms;
mod download;
mod registry;
mod rules;
pub mod samples;
mod system;

use chipwire_apdu::{Aid, StatusWord};
pub use registry::{Identity, Kind, Right};
pub(crate) use rules::Rules;

use crate::runtime::{Catalog, PlatformKind};
use crate::{Card, Context, Error};

/// The name of the card system service, which manages the card and its applications.
pub const SYSTEM_SERVICE: Aid = Aid::from_array(*br"SCard:\Sys\Srv");

/// A new card: in the Build state, with the default key and the system service alone.
#[derive(Clone, Debug)]
#[must_use]
pub struct Profile {
    capacity: usize,
}

impl Profile {
    /// A card with [`Card::DEFAULT_CAPACITY`].
    pub fn new() -> Self {
        Self { capacity: Card::DEFAULT_CAPACITY }
    }

    /// Gives the card this many bytes of persistent memory.
    pub fn with_capacity(self, capacity: usize) -> Self {
        Self { capacity }
    }

    /// Makes the card.
    pub fn build(&self) -> Result<Card, Error> {
        Card::manufacture(PlatformKind::Cmap, self.capacity, |kernel| {
            kernel.install(SYSTEM_SERVICE, SYSTEM_SERVICE.as_bytes(), &[])?;
            registry::CardFramework::new().store(kernel.state_mut())
        })
    }
}

impl Default for Profile {
    fn default() -> Self {
        Self::new()
    }
}

/// What the registry says of the running application. It cannot change that.
pub fn identity(cx: &Context<'_>) -> Result<Identity, StatusWord> {
    let state = cx.kernel.state();
    Identity::of(state, state.application(cx.id)?)
}

/// The module that was downloaded for the running application. A native one has an empty module.
pub fn module(cx: &Context<'_>) -> Result<Vec<u8>, StatusWord> {
    registry::module(cx.kernel.state().application(cx.id)?)
}

/// The whole registry, oldest first; 6982 unless the running application has the System right.
pub fn applications(cx: &Context<'_>) -> Result<Vec<Identity>, StatusWord> {
    let state = cx.kernel.state();
    registry::require_system(state, cx.id)?;
    state.applications().iter().map(|application| Identity::of(state, application)).collect()
}

pub(crate) fn bind(catalog: &mut Catalog) {
    catalog.bind(SYSTEM_SERVICE.as_bytes().to_vec(), system::SystemService::default);
    samples::bind(catalog);
}

/// Reads the fields of a command's data from the front. One that is not all there gives 6A80.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8], StatusWord> {
        self.0.split_off(..len).ok_or(StatusWord::WRONG_DATA)
    }

    fn byte(&mut self) -> Result<u8, StatusWord> {
        self.0.split_off_first().copied().ok_or(StatusWord::WRONG_DATA)
    }

    fn number(&mut self) -> Result<u16, StatusWord> {
        Ok(u16::from_be_bytes([self.byte()?, self.byte()?]))
    }

    /// A length of one byte, and then that many bytes.
    fn counted(&mut self) -> Result<&'a [u8], StatusWord> {
        let len = self.byte()?;
        self.take(len.into())
    }
}

fn parse_aid(bytes: &[u8]) -> Result<Aid, StatusWord> {
    Aid::new(bytes).map_err(|_| StatusWord::WRONG_DATA)
}
