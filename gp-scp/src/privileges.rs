use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::str::FromStr;

use chipwire_apdu::hex;

use crate::Error;

bitflags::bitflags! {
    /// What an application or a security domain may do (Card Specification, 11.1.2).
    ///
    /// The three bytes of the encoding are the number's low 24 bits.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Privileges: u32 {
        /// It is a security domain.
        const SECURITY_DOMAIN = 0x80_0000;
        /// A domain that verifies the DAP blocks of its own load files.
        const DAP_VERIFICATION = 0xC0_0000;
        /// A domain that manages content with the issuer's tokens.
        const DELEGATED_MANAGEMENT = 0xA0_0000;
        /// It may lock the card.
        const CARD_LOCK = 0x10_0000;
        /// It may terminate the card.
        const CARD_TERMINATE = 0x08_0000;
        /// It is selected after a reset. Later versions call this Card Reset.
        const DEFAULT_SELECTED = 0x04_0000;
        /// It may manage the card's global PIN.
        const CVM_MANAGEMENT = 0x02_0000;
        /// A domain whose DAP block every load file must have.
        const MANDATED_DAP_VERIFICATION = 0xC1_0000;
        /// It is a trusted path between applications.
        const TRUSTED_PATH = 0x8000;
        /// A domain that manages content without tokens.
        const AUTHORIZED_MANAGEMENT = 0x4000;
        /// A domain that verifies tokens.
        const TOKEN_VERIFICATION = 0x2000;
        /// It may delete any content.
        const GLOBAL_DELETE = 0x1000;
        /// It may lock any application.
        const GLOBAL_LOCK = 0x0800;
        /// It may read the whole registry.
        const GLOBAL_REGISTRY = 0x0400;
        /// It is the only application that a locked or terminated card selects.
        const FINAL_APPLICATION = 0x0200;
        /// It serves other applications.
        const GLOBAL_SERVICE = 0x0100;
        /// A domain that makes receipts.
        const RECEIPT_GENERATION = 0x80;
        /// A domain whose load files must be encrypted.
        const CIPHERED_LOAD_FILE = 0x40;
        /// It may activate any application on the contactless interface.
        const CONTACTLESS_ACTIVATION = 0x20;
        /// It may activate itself on the contactless interface.
        const CONTACTLESS_SELF_ACTIVATION = 0x10;
    }
}

impl Privileges {
    /// Reads one to three bytes. Missing bytes are zero, and unknown bits are kept.
    pub fn parse(bytes: &[u8]) -> Self {
        let byte = |index| bytes.get(index).copied().unwrap_or(0);
        Self::from_bits_retain(u32::from_be_bytes([0, byte(0), byte(1), byte(2)]))
    }

    /// One byte where that is enough, since cards before version 2.2 take no more; else three.
    pub fn encode(self) -> Vec<u8> {
        match self.bits().to_be_bytes() {
            [_, first, 0, 0] => [first].into(),
            [_, all @ ..] => all.into(),
        }
    }

    /// The names of the privileges that are set, such as `card-lock`.
    pub fn names(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.to_ascii_lowercase().replace('_', "-"))
    }
}

/// Reads names parted by commas, or one or three bytes of hex.
impl FromStr for Privileges {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if let Ok(bytes) = hex::decode(text)
            && matches!(bytes.len(), 1 | 3)
        {
            return Ok(Self::parse(&bytes));
        }
        let named = |name: &str| {
            Self::from_name(&name.trim().to_ascii_uppercase().replace('-', "_")).ok_or_else(|| {
                let known = Self::all().names().collect::<Vec<_>>().join(", ");
                Error::Invalid(format!("{name:?} is not a privilege; give hex or any of {known}"))
            })
        };
        text.split(',').map(named).collect()
    }
}
