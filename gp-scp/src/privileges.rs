use alloc::format;
use alloc::vec::Vec;
use core::fmt;
use core::ops::BitOr;
use core::str::FromStr;

use chipwire_apdu::hex::{self, Hex};

use crate::Error;

/// What an application or a security domain may do (Card Specification, 11.1.2).
///
/// ```
/// # use chipwire_gp_scp::Privileges;
/// let privileges = Privileges::CARD_LOCK | Privileges::DEFAULT_SELECTED;
/// assert_eq!(privileges.encode(), [0x14]);
/// assert_eq!(privileges, "card-lock,default-selected".parse()?);
/// # Ok::<(), chipwire_gp_scp::Error>(())
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Privileges(u32);

/// Defines each constant, and lists it with its name.
macro_rules! privileges {
    ($($(#[$doc:meta])* $constant:ident = $bits:literal, $name:literal;)*) => {
        impl Privileges {
            $($(#[$doc])* pub const $constant: Self = Self($bits);)*
        }

        const NAMED: &[(Privileges, &str)] = &[$((Privileges::$constant, $name)),*];
    };
}

privileges! {
    /// It is a security domain.
    SECURITY_DOMAIN = 0x80_0000, "security-domain";
    /// A domain that verifies the DAP blocks of its own load files.
    DAP_VERIFICATION = 0xC0_0000, "dap-verification";
    /// A domain that manages content with the issuer's tokens.
    DELEGATED_MANAGEMENT = 0xA0_0000, "delegated-management";
    /// It may lock the card.
    CARD_LOCK = 0x10_0000, "card-lock";
    /// It may terminate the card.
    CARD_TERMINATE = 0x08_0000, "card-terminate";
    /// It is selected after a reset. Later versions call this Card Reset.
    DEFAULT_SELECTED = 0x04_0000, "default-selected";
    /// It may manage the card's global PIN.
    CVM_MANAGEMENT = 0x02_0000, "cvm-management";
    /// A domain whose DAP block every load file must have.
    MANDATED_DAP_VERIFICATION = 0xC1_0000, "mandated-dap-verification";
    /// It is a trusted path between applications.
    TRUSTED_PATH = 0x8000, "trusted-path";
    /// A domain that manages content without tokens.
    AUTHORIZED_MANAGEMENT = 0x4000, "authorized-management";
    /// A domain that verifies tokens.
    TOKEN_VERIFICATION = 0x2000, "token-verification";
    /// It may delete any content.
    GLOBAL_DELETE = 0x1000, "global-delete";
    /// It may lock any application.
    GLOBAL_LOCK = 0x0800, "global-lock";
    /// It may read the whole registry.
    GLOBAL_REGISTRY = 0x0400, "global-registry";
    /// It is the only application that a locked or terminated card selects.
    FINAL_APPLICATION = 0x0200, "final-application";
    /// It serves other applications.
    GLOBAL_SERVICE = 0x0100, "global-service";
    /// A domain that makes receipts.
    RECEIPT_GENERATION = 0x80, "receipt-generation";
    /// A domain whose load files must be encrypted.
    CIPHERED_LOAD_FILE = 0x40, "ciphered-load-file";
    /// It may activate any application on the contactless interface.
    CONTACTLESS_ACTIVATION = 0x20, "contactless-activation";
    /// It may activate itself on the contactless interface.
    CONTACTLESS_SELF_ACTIVATION = 0x10, "contactless-self-activation";
}

impl Privileges {
    /// No privilege.
    pub const NONE: Self = Self(0);

    /// Reads one to three bytes. Missing bytes are zero, and unknown bits are kept.
    pub fn parse(bytes: &[u8]) -> Self {
        let byte = |index| bytes.get(index).copied().unwrap_or(0);
        Self(u32::from_be_bytes([0, byte(0), byte(1), byte(2)]))
    }

    /// One byte where that is enough, since cards before version 2.2 take no more; else three.
    pub fn encode(self) -> Vec<u8> {
        match self.0.to_be_bytes() {
            [_, first, 0, 0] => [first].into(),
            [_, all @ ..] => all.into(),
        }
    }

    /// Whether all of `other` is among these.
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// The names of the privileges that are set, such as `card-lock`.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        NAMED.iter().filter(move |(one, _)| self.contains(*one)).map(|(_, name)| *name)
    }
}

impl BitOr for Privileges {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Debug for Privileges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Privileges({})", Hex(&self.encode()))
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
        text.split(',').try_fold(Self::NONE, |all, name| {
            let wanted = name.trim().to_ascii_lowercase().replace('_', "-");
            let (one, _) = NAMED.iter().find(|(_, known)| *known == wanted).ok_or_else(|| {
                let known = Self(u32::MAX).names().collect::<Vec<_>>().join(", ");
                Error::Invalid(format!("{name:?} is not a privilege; give hex or any of {known}"))
            })?;
            Ok(all | *one)
        })
    }
}
