use core::fmt;

use crate::Class;

/// The instruction byte, INS. The constants are the interindustry instructions of ISO/IEC 7816.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Instruction(pub u8);

macro_rules! instructions {
    ($($constant:ident = $code:literal, $name:literal;)*) => {
        impl Instruction {
            $(
                #[doc = concat!($name, ", `", stringify!($code), "`.")]
                pub const $constant: Self = Self($code);
            )*

            fn interindustry_name(self) -> Option<&'static str> {
                match self {
                    $(Self::$constant => Some($name),)*
                    _ => None,
                }
            }
        }
    };
}

instructions! {
    ERASE_BINARY = 0x0E, "ERASE BINARY";
    VERIFY = 0x20, "VERIFY";
    MANAGE_SECURITY_ENVIRONMENT = 0x22, "MANAGE SECURITY ENVIRONMENT";
    CHANGE_REFERENCE_DATA = 0x24, "CHANGE REFERENCE DATA";
    PERFORM_SECURITY_OPERATION = 0x2A, "PERFORM SECURITY OPERATION";
    RESET_RETRY_COUNTER = 0x2C, "RESET RETRY COUNTER";
    MANAGE_CHANNEL = 0x70, "MANAGE CHANNEL";
    EXTERNAL_AUTHENTICATE = 0x82, "EXTERNAL AUTHENTICATE";
    GET_CHALLENGE = 0x84, "GET CHALLENGE";
    GENERAL_AUTHENTICATE = 0x86, "GENERAL AUTHENTICATE";
    INTERNAL_AUTHENTICATE = 0x88, "INTERNAL AUTHENTICATE";
    SELECT = 0xA4, "SELECT";
    READ_BINARY = 0xB0, "READ BINARY";
    READ_RECORD = 0xB2, "READ RECORD";
    GET_RESPONSE = 0xC0, "GET RESPONSE";
    ENVELOPE = 0xC2, "ENVELOPE";
    GET_DATA = 0xCA, "GET DATA";
    UPDATE_BINARY = 0xD6, "UPDATE BINARY";
    PUT_DATA = 0xDA, "PUT DATA";
    UPDATE_RECORD = 0xDC, "UPDATE RECORD";
    CREATE_FILE = 0xE0, "CREATE FILE";
    APPEND_RECORD = 0xE2, "APPEND RECORD";
    DELETE_FILE = 0xE4, "DELETE FILE";
}

impl From<u8> for Instruction {
    fn from(byte: u8) -> Self {
        Self(byte)
    }
}

impl fmt::Debug for Instruction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Instruction({:02X})", self.0)
    }
}

/// The four bytes that start every command. They never hold a secret.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Header {
    /// CLA.
    pub class: Class,
    /// INS.
    pub instruction: Instruction,
    /// The first parameter.
    pub p1: u8,
    /// The second parameter.
    pub p2: u8,
}

impl Header {
    /// CLA, INS, P1 and P2.
    pub const fn to_bytes(self) -> [u8; 4] {
        [self.class.0, self.instruction.0, self.p1, self.p2]
    }

    /// The name that ISO/IEC 7816 gives the command, if its class is interindustry.
    pub(crate) fn interindustry_name(self) -> Option<&'static str> {
        self.instruction.interindustry_name().filter(|_| !self.class.is_proprietary())
    }
}

impl From<[u8; 4]> for Header {
    fn from([class, instruction, p1, p2]: [u8; 4]) -> Self {
        Self { class: Class(class), instruction: Instruction(instruction), p1, p2 }
    }
}

impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [class, instruction, p1, p2] = self.to_bytes();
        write!(f, "{class:02X} {instruction:02X} {p1:02X} {p2:02X}")
    }
}

impl fmt::Debug for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Header({self})")
    }
}
