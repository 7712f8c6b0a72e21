//! The card side of the PBOC purse (JR/T 0025): the purse and deposit, and the PSAM.
//!
//! An instance of [`MODULE`] or [`PSAM_MODULE`] starts empty and is personalised with the commands
//! of `docs/purse-applet.md`. A [`Profile`] or [`PsamProfile`] makes one that is ready for use.
//!
//! ```
//! use chipwire_crypto::{SecretKey, TripleDes};
//! use chipwire_emulator::purse::{Account, KeyKind, Profile};
//!
//! let mut card = Profile::new([0, 0, 0x20, 0x26, 0, 0, 0, 0, 0, 1])
//!     .with_key(KeyKind::Purchase, 1, 1, &SecretKey::<TripleDes>::new(b"the purchase key"))
//!     .with_key(KeyKind::Tac, 0, 1, &SecretKey::<TripleDes>::new(b"the key for TACs"))
//!     .with_purse(Account::new().with_balance(2500))
//!     .build()?;
//!
//! let balance = card.process(&"805C000204".parse()?)?;
//! assert_eq!(balance.data(), 2500_u32.to_be_bytes());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod account;
mod applet;
mod compound;
mod cryptogram;
mod directory;
mod factory;
mod keys;
mod pin;
mod profile;
mod psam;
mod report;
mod request;
mod settings;
mod transaction;

pub use account::Account;
use chipwire_apdu::Aid;
pub use keys::KeyKind;
pub use profile::Profile;
pub use psam::{PsamKeyKind, PsamProfile};
pub use report::ReportProfile;
pub use settings::{LogCounter, Settings, Sm4Session, Sm4TacKey};

use crate::runtime::Catalog;

/// The package of [`MODULE`] and [`PSAM_MODULE`].
pub const PACKAGE: Aid = Aid::from_array(*b"\xF0CWP\x01");
/// The module that the purse applet is bound to.
pub const MODULE: Aid = Aid::from_array(*b"\xF0CWP\x01\x01");
/// The module that the PSAM applet is bound to.
pub const PSAM_MODULE: Aid = Aid::from_array(*b"\xF0CWP\x01\x02");
/// The usual AID of a PBOC purse.
pub const AID: Aid = Aid::from_array([0xA0, 0, 0, 0, 0x03, 0x86, 0x98, 0x07, 0x01]);
/// The AID that a [`PsamProfile`] gives its PSAM.
pub const PSAM_AID: Aid = Aid::from_array(*b"\xF0CWPPSAM");
/// The module and the instance of the dialect that a [`ReportProfile`] describes.
pub const REPORT_AID: Aid = Aid::from_array([0x15, 0x35, 0x20, 0x08, 0x01, 0x01]);

/// The status words that PBOC adds to those of ISO/IEC 7816-4.
mod status {
    use chipwire_apdu::StatusWord;

    pub(super) const WRONG_STATE: StatusWord = StatusWord(0x6901);
    pub(super) const WRONG_MAC: StatusWord = StatusWord(0x9302);
    pub(super) const LOCKED: StatusWord = StatusWord(0x9303);
    pub(super) const NOT_ENOUGH_FUNDS: StatusWord = StatusWord(0x9401);
    pub(super) const COUNTER_EXHAUSTED: StatusWord = StatusWord(0x9402);
    pub(super) const NO_SUCH_KEY: StatusWord = StatusWord(0x9403);
    pub(super) const NO_PROOF: StatusWord = StatusWord(0x9406);
    pub(super) const RECORD_LOCKED: StatusWord = StatusWord(0x9407);
    pub(super) const BALANCE_OVERFLOW: StatusWord = StatusWord(0x9501);
}

pub(crate) fn bind(catalog: &mut Catalog) {
    catalog.bind(MODULE.as_bytes(), applet::Purse::default);
    catalog.bind(PSAM_MODULE.as_bytes(), psam::Psam::default);
    catalog.bind(REPORT_AID.as_bytes(), report::Report::default);
}
