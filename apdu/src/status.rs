use alloc::borrow::Cow;
use alloc::format;
use core::fmt;

/// SW1 and SW2. Any value is allowed; the constants are those of ISO/IEC 7816-4, 5.6.
///
/// `Display` shows four hex digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct StatusWord(pub u16);

macro_rules! status_words {
    ($($constant:ident = $code:literal, $meaning:literal;)*) => {
        impl StatusWord {
            $(
                #[doc = concat!("`", stringify!($code), "`: ", $meaning, ".")]
                pub const $constant: Self = Self($code);
            )*

            fn fixed_meaning(self) -> Option<&'static str> {
                match self {
                    $(Self::$constant => Some($meaning),)*
                    _ => None,
                }
            }
        }
    };
}

status_words! {
    SUCCESS = 0x9000, "success";
    DATA_CORRUPTED = 0x6281, "part of the data may be corrupted";
    END_OF_FILE = 0x6282, "the file or record ended before Ne bytes were read";
    DEACTIVATED = 0x6283, "the selected file or application is deactivated";
    VERIFICATION_FAILED = 0x6300, "verification failed";
    EXECUTION_ERROR = 0x6400, "execution error, memory unchanged";
    MEMORY_FAILURE = 0x6581, "memory failure";
    WRONG_LENGTH = 0x6700, "wrong length";
    CHANNEL_NOT_SUPPORTED = 0x6881, "logical channel not supported or not open";
    SECURE_MESSAGING_NOT_SUPPORTED = 0x6882, "secure messaging not supported";
    LAST_COMMAND_EXPECTED = 0x6883, "the last command of the chain was expected";
    CHAINING_NOT_SUPPORTED = 0x6884, "command chaining not supported";
    INCOMPATIBLE_FILE = 0x6981, "the command does not suit the file's structure";
    SECURITY_NOT_SATISFIED = 0x6982, "security status not satisfied";
    AUTHENTICATION_BLOCKED = 0x6983, "the PIN or key is blocked";
    REFERENCE_DATA_NOT_USABLE = 0x6984, "the PIN, key or challenge is not usable";
    CONDITIONS_NOT_SATISFIED = 0x6985, "conditions of use not satisfied";
    NO_CURRENT_FILE = 0x6986, "command not allowed: no file is selected";
    SECURE_MESSAGING_MISSING = 0x6987, "secure messaging data is missing";
    SECURE_MESSAGING_INCORRECT = 0x6988, "secure messaging data is wrong";
    WRONG_DATA = 0x6A80, "wrong parameters in the data";
    FUNCTION_NOT_SUPPORTED = 0x6A81, "function not supported, or the card is blocked";
    FILE_NOT_FOUND = 0x6A82, "file or application not found";
    RECORD_NOT_FOUND = 0x6A83, "record not found";
    NOT_ENOUGH_MEMORY = 0x6A84, "not enough memory";
    INCORRECT_P1_P2 = 0x6A86, "incorrect P1 or P2";
    DATA_NOT_FOUND = 0x6A88, "referenced data not found";
    FILE_EXISTS = 0x6A89, "the file already exists";
    NAME_EXISTS = 0x6A8A, "the name already exists";
    WRONG_P1_P2 = 0x6B00, "P1 or P2 is out of range";
    INSTRUCTION_NOT_SUPPORTED = 0x6D00, "instruction not supported";
    CLASS_NOT_SUPPORTED = 0x6E00, "class not supported";
    NO_DIAGNOSIS = 0x6F00, "the card failed and gave no reason";
}

impl StatusWord {
    /// SW1 and SW2.
    pub const fn to_bytes(self) -> [u8; 2] {
        self.0.to_be_bytes()
    }

    /// Whether this is 9000.
    pub const fn is_success(self) -> bool {
        matches!(self, Self::SUCCESS)
    }

    /// Whether this is 62xx or 63xx: the command ran, with a reservation.
    pub const fn is_warning(self) -> bool {
        matches!(self.to_bytes(), [0x62 | 0x63, _])
    }

    /// For 61xx, the number of bytes that GET RESPONSE can fetch. 256 stands for 256 or more.
    pub const fn bytes_available(self) -> Option<usize> {
        self.length_after(0x61)
    }

    /// For 6Cxx, the Ne that the command should have had.
    pub const fn correct_ne(self) -> Option<usize> {
        self.length_after(0x6C)
    }

    /// For 63Cx, the number of tries left.
    pub const fn tries_left(self) -> Option<u8> {
        match self.to_bytes() {
            [0x63, sw2 @ 0xC0..=0xCF] => Some(sw2 & 0x0F),
            _ => None,
        }
    }

    /// What the status usually means, in words.
    ///
    /// Besides ISO/IEC 7816-4 this knows the codes of GlobalPlatform, Java Card and PBOC.
    pub fn meaning(self) -> Option<Cow<'static, str>> {
        if let Some(count) = self.bytes_available() {
            return Some(format!("success, bytes waiting: {count}").into());
        }
        if let Some(ne) = self.correct_ne() {
            return Some(format!("wrong Le, the right length is {ne}").into());
        }
        if let Some(tries) = self.tries_left() {
            return Some(format!("verification failed, tries left: {tries}").into());
        }
        self.fixed_meaning().or_else(|| self.other_meaning()).map(Cow::Borrowed)
    }

    fn other_meaning(self) -> Option<&'static str> {
        Some(match self.0 {
            0x6310 => "more data is available",
            0x6901 => "command not accepted in this state",
            0x6999 => "the applet refused to be selected",
            0x9302 => "the transaction's MAC is wrong",
            0x9303 => "the application is locked for good",
            0x9401 => "not enough funds",
            0x9402 => "the transaction counter is at its maximum",
            0x9403 => "key index not supported",
            0x9406 => "no proof for that transaction",
            0x9484 => "algorithm not supported",
            0x9485 => "the key check value is wrong",
            0x6200..=0x62FF => "warning, memory unchanged",
            0x6301..=0x63FF => "warning, memory may have changed",
            0x6401..=0x64FF => "execution error, memory unchanged",
            0x6500..=0x65FF => "execution error, memory may have changed",
            0x6600..=0x66FF => "security error",
            0x6900..=0x69FF => "command not allowed",
            0x6A00..=0x6AFF => "wrong parameters",
            0x6F01..=0x6FFF => "the application failed",
            _ => return None,
        })
    }

    const fn length_after(self, sw1: u8) -> Option<usize> {
        match self.to_bytes() {
            [first, _] if first != sw1 => None,
            [_, 0] => Some(256),
            [_, length] => Some(length as usize),
        }
    }
}

impl From<[u8; 2]> for StatusWord {
    fn from(bytes: [u8; 2]) -> Self {
        Self(u16::from_be_bytes(bytes))
    }
}

impl fmt::Display for StatusWord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0)
    }
}

impl fmt::Debug for StatusWord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "StatusWord({self})")
    }
}
