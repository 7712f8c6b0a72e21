use chipwire_apdu::{Aid, Refused};
use chipwire_crypto::Cipher;

/// A flow could not begin, or did not end. It never holds secret bytes.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The link failed. The error says whether the card may have run the command.
    #[cfg(feature = "std")]
    #[error(transparent)]
    Transport(#[from] chipwire_transport::Error),
    /// The card refused a command.
    #[error(transparent)]
    Refused(#[from] Refused),
    /// An answer has the wrong length.
    #[error("the answer to {command} has {found} bytes, not {expected}; is this the right card?")]
    #[non_exhaustive]
    Malformed {
        /// The command's name.
        command: &'static str,
        /// The number of bytes that it should have.
        expected: usize,
        /// The number of bytes that it has.
        found: usize,
    },
    /// The card's first MAC is not that of the key given for this application, so the flow stopped.
    #[error("the card's MAC does not match the key for {0}; check the key. Nothing was changed")]
    WrongKey(Aid),
    /// The card's MAC2 for a packet is wrong, so the download stopped.
    #[error("the card's MAC for packet {number} is wrong, and {}", match is_last {
        true => "the card may have stored the module; download it again as an update",
        false => "the module was not stored; check the link and try again",
    })]
    #[non_exhaustive]
    WrongReceipt {
        /// The packet's number.
        number: u16,
        /// Whether it ended the download, so that the card may hold the module.
        is_last: bool,
    },
    /// The platform does not have this cipher.
    #[error("the platform has no {0}; choose SM4 or 3DES")]
    UnsupportedCipher(Cipher),
    /// A management key has this many bytes.
    #[error("a management key has 1 to 16 bytes, and this has {0}")]
    KeyLength(usize),
    /// A module has no name or no code.
    #[error("a module needs a name and at least one byte of code")]
    EmptyModule,
    /// A framework is longer than one command by this many bytes.
    #[error("the module's name and the parameters are {0} bytes too long for one command")]
    FrameworkTooLong(usize),
    /// The packets that the card and the link take cannot carry a module of this many bytes.
    #[error("a module of {0} bytes does not fit in 65,535 packets of the size that the card takes")]
    ModuleTooLong(usize),
    /// A cipher refused its input.
    #[error(transparent)]
    Crypto(#[from] chipwire_crypto::Error),
}
