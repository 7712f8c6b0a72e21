//! The length fields of the seven command cases (ISO/IEC 7816-3, 12.1.3).

use core::fmt;

use crate::hex::HexError;
use crate::{Command, Header};

/// A command decoded in place.
#[derive(Clone, Copy)]
pub struct CommandRef<'a> {
    header: Header,
    data: &'a [u8],
    ne: usize,
    extended: bool,
}

impl<'a> CommandRef<'a> {
    /// Decodes a command of any case, short or extended.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, CommandError> {
        let (header, body) =
            bytes.split_first_chunk::<4>().ok_or(CommandError::NoHeader(bytes.len()))?;
        let (nc, rest, extended) = match *body {
            [] | [_] => (0, body, false),
            [0, _, _] => (0, body.get(1..).unwrap_or_default(), true),
            [0, _] | [0, 0, 0, ..] => return Err(CommandError::ZeroLc),
            [0, high, low, ref rest @ ..] => (u16::from_be_bytes([high, low]).into(), rest, true),
            [lc, ref rest @ ..] => (lc.into(), rest, false),
        };
        let mismatch = CommandError::LengthMismatch { announced: nc, found: rest.len() };
        let (data, le) = rest.split_at_checked(nc).ok_or(mismatch)?;
        let ne = match (le, extended) {
            ([], _) => 0,
            ([0], false) => Command::MAX_SHORT_NE,
            (&[le], false) => le.into(),
            ([0, 0], true) => Command::MAX_EXTENDED_NE,
            (&[high, low], true) => u16::from_be_bytes([high, low]).into(),
            _ => return Err(mismatch),
        };
        Ok(Self { header: Header::from(*header), data, ne, extended })
    }

    /// CLA, INS, P1 and P2.
    pub fn header(&self) -> Header {
        self.header
    }

    /// The data field.
    pub fn data(&self) -> &'a [u8] {
        self.data
    }

    /// The most response data that the command asks for; 0 if it has no Le.
    pub fn ne(&self) -> usize {
        self.ne
    }

    /// Whether the lengths were extended.
    pub fn is_extended(&self) -> bool {
        self.extended
    }
}

/// Leaves the data out, since it may hold a PIN.
impl fmt::Debug for CommandRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CommandRef({}, Nc {}, Ne {})", self.header, self.data.len(), self.ne)
    }
}

/// The encoded Lc and Le fields: each is the last so many of its three bytes.
pub(super) struct Lengths {
    lc: ([u8; 3], usize),
    le: ([u8; 3], usize),
}

impl Lengths {
    pub(super) fn new(nc: usize, ne: usize, force_extended: bool) -> Result<Self, CommandError> {
        if nc > Command::MAX_EXTENDED_DATA {
            return Err(CommandError::DataTooLong(nc));
        }
        if ne > Command::MAX_EXTENDED_NE {
            return Err(CommandError::NeTooLarge(ne));
        }
        // Dropping the top bit turns the largest Ne into its code, which is zero.
        let field = |value: usize, width: usize| {
            let [low, high, ..] = value.to_le_bytes();
            ([0, high, low], if value == 0 { 0 } else { width })
        };
        let (lc_width, le_width) = match (Self::are_extended(nc, ne, force_extended), nc) {
            (false, _) => (1, 1),
            (true, 0) => (3, 3),
            (true, _) => (3, 2),
        };
        Ok(Self { lc: field(nc, lc_width), le: field(ne, le_width) })
    }

    pub(super) fn are_extended(nc: usize, ne: usize, forced: bool) -> bool {
        nc > Command::MAX_SHORT_DATA || ne > Command::MAX_SHORT_NE || forced && (nc > 0 || ne > 0)
    }

    pub(super) fn lc(&self) -> &[u8] {
        self.lc.0.get(3 - self.lc.1..).unwrap_or_default()
    }

    pub(super) fn le(&self) -> &[u8] {
        self.le.0.get(3 - self.le.1..).unwrap_or_default()
    }
}

/// Bytes that are not a command, or a command that has no encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// The text is not hex.
    #[error(transparent)]
    Hex(#[from] HexError),
    /// There are fewer than four bytes.
    #[error("a command has at least 4 bytes, and this has {0}")]
    NoHeader(usize),
    /// An Lc of zero is followed by more bytes.
    #[error("Lc is zero; leave it out when there is no data")]
    ZeroLc,
    /// The bytes after Lc are neither its data, nor its data and an Le.
    #[error("Lc announces {announced} bytes of data, but {found} bytes follow it")]
    LengthMismatch {
        /// The value of Lc.
        announced: usize,
        /// The number of bytes after Lc.
        found: usize,
    },
    /// The data does not fit an extended command.
    #[error("{0} bytes of data are more than the 65535 that a command can carry")]
    DataTooLong(usize),
    /// Ne does not fit an extended command.
    #[error("{0} bytes are more than the 65536 that a command can ask for")]
    NeTooLarge(usize),
}
