//! Targets that give their input to a parser.

pub(crate) mod apdu;
pub(crate) mod card_data;
pub(crate) mod load_file;
pub(crate) mod scripts;
#[cfg(unix)]
pub(crate) mod serial;
pub(crate) mod tables;
