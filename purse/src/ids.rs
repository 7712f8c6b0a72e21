//! Values of a fixed number of bytes, which are read and shown as hex.

use alloc::string::ToString;
use core::{fmt, str::FromStr};

use chipwire_apdu::hex::{self, Hex, HexError};
use chipwire_keysys::pboc::Factor;

macro_rules! hex_values {
    ($($(#[$doc:meta])* $name:ident[$len:literal];)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $len]);

        impl FromStr for $name {
            type Err = HexError;

            fn from_str(text: &str) -> Result<Self, HexError> {
                hex::decode_array(text).map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&Hex(&self.0).to_string())
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({self})", stringify!($name))
            }
        }
    )*};
}

hex_values! {
    /// The application serial number, which identifies a purse.
    Serial[10];
    /// The number of a terminal. A PSAM holds that of the terminal it sits in.
    TerminalId[6];
    /// A transaction authentication cryptogram: the card's proof, to its issuer, that money moved.
    Tac[4];
    /// MAC1 or MAC2, with which a card and its counterpart prove a transaction to each other.
    TransactionMac[4];
}

impl Serial {
    /// Zeros, which stand in for the serial of a card that was not asked for it.
    pub const UNKNOWN: Self = Self([0; 10]);

    /// The right 8 bytes, which diversify the card's keys.
    pub const fn factor(self) -> Factor {
        let [_, _, factor @ ..] = self.0;
        factor
    }
}
