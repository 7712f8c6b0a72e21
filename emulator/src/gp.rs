//! The card side of GlobalPlatform: a card manager with SCP01, SCP02, SCP03 and SCP11.
//!
//! ```
//! use chipwire_emulator::gp::{LifeCycle, Profile};
//!
//! let mut card = Profile::scp03()
//!     .with_key(&[0x2A; 32])
//!     .with_key_version(0x30)
//!     .with_life_cycle(LifeCycle::SECURED)
//!     .build()?;
//!
//! // GET DATA for the keys: three of AES-256, in version 30.
//! let keys = card.process(&"80CA00E000".parse()?)?;
//! assert_eq!(keys.data()[2..8], [0xC0, 0x04, 0x01, 0x30, 0x88, 0x20]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! An application acts through the Rust applet that is [bound](crate::Card::bind) to the AID of
//! its module, whose [`install`](crate::Applet::install) gets the value of the parameter `C9`.
//!
//! Clause numbers are those of the GlobalPlatform Card Specification 2.3.

mod certificate;
mod channel;
mod content;
mod credentials;
mod curve;
mod domain;
mod fields;
mod get_data;
mod get_status;
mod keys;
mod profile;
mod put_key;
mod registry;
mod rules;
mod set_status;
mod store_data;

use chipwire_apdu::StatusWord;

pub use credentials::Credentials;
pub use curve::Curve;
pub use profile::Profile;
pub use registry::LifeCycle;
pub(crate) use rules::Rules;

use crate::runtime::Catalog;

/// What the card refuses with is a status word.
type Result<T = (), E = StatusWord> = std::result::Result<T, E>;

pub(crate) fn bind(catalog: &mut Catalog) {
    for module in &domain::MODULES {
        catalog.bind(module.as_bytes(), domain::SecurityDomain::default);
    }
}

fn require(condition: bool, refusal: StatusWord) -> Result {
    if condition { Ok(()) } else { Err(refusal) }
}
