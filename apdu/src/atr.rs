//! The answer to reset (ISO/IEC 7816-3, 8.2).

use alloc::vec::Vec;
use core::{fmt, str::FromStr};

use crate::hex::{self, Hex, HexError};

/// A transmission protocol, by its number T.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Protocol(pub u8);

impl Protocol {
    /// The byte protocol: a command carries data or asks for it, never both.
    pub const T0: Self = Self(0);
    /// The block protocol, which carries whole APDUs. Contactless links behave like it.
    pub const T1: Self = Self(1);
    /// Not a protocol: it marks interface bytes that concern the whole card.
    const GLOBAL: Self = Self(15);
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "T={}", self.0)
    }
}

impl fmt::Debug for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The bytes that a card sends after a reset, sound or not.
///
/// Working cards have faulty ATRs, so a link hands them on as they came, and only
/// [`parse`](Self::parse) judges them.
///
/// ```
/// # use chipwire_apdu::{Atr, Protocol};
/// let atr: Atr = "3B 95 13 81 01 80 73 FF 01 00 0B".parse()?;
/// let parameters = atr.parse()?;
/// assert_eq!(parameters.default_protocol(), Protocol::T1);
/// assert_eq!(parameters.historical_bytes(), [0x80, 0x73, 0xFF, 0x01, 0x00]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Atr(Vec<u8>);

impl Atr {
    /// The length of the longest ATR.
    pub const MAX_LEN: usize = 33;

    /// The ATR with these bytes.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        Self(bytes.into())
    }

    /// The ATR's bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Checks the ATR's structure and check byte, and reads what it says.
    pub fn parse(&self) -> Result<Parameters<'_>, AtrError> {
        let mut rest = self.as_bytes();
        if rest.len() > Self::MAX_LEN {
            return Err(AtrError::TooLong(rest.len()));
        }
        let inverse = match take(&mut rest)? {
            0x3B => false,
            0x3F => true,
            other => return Err(AtrError::BadConvention(other)),
        };
        let checked = rest;
        let format = take(&mut rest)?;
        let groups = read_groups(format, &mut rest)?;
        let historical = rest.split_off(..usize::from(format & 0x0F)).ok_or(AtrError::Truncated)?;

        let needs_check = groups.iter().any(|group| group.protocol.is_some_and(|t| t.0 != 0));
        match (needs_check, rest) {
            (false, []) => {}
            (false, extra) | (true, [_, extra @ ..]) if !extra.is_empty() => {
                return Err(AtrError::TrailingBytes(extra.len()));
            }
            (_, []) => return Err(AtrError::MissingCheckByte),
            (_, &[found, ..]) => {
                let expected = checked.iter().fold(found, |sum, byte| sum ^ byte);
                if expected != found {
                    return Err(AtrError::WrongCheckByte { expected, found });
                }
            }
        }
        Ok(Parameters { inverse, groups, historical })
    }
}

fn take(rest: &mut &[u8]) -> Result<u8, AtrError> {
    rest.split_off_first().copied().ok_or(AtrError::Truncated)
}

/// Reads TAi to TDi for each i. The top bits of T0 and of each TD say which bytes come next.
fn read_groups(format: u8, rest: &mut &[u8]) -> Result<Vec<Group>, AtrError> {
    let mut groups = Vec::new();
    let mut next = Some((format, None));
    while let Some((present, protocol)) = next {
        let mut byte = |bit: u8| (present & bit != 0).then(|| take(rest)).transpose();
        groups.push(Group { protocol, ta: byte(0x10)?, tb: byte(0x20)?, tc: byte(0x40)? });
        next = byte(0x80)?.map(|td| (td, Some(Protocol(td & 0x0F))));
    }
    Ok(groups)
}

impl FromStr for Atr {
    type Err = HexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        hex::decode(text).map(Self)
    }
}

impl fmt::Display for Atr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Hex(&self.0).fmt(f)
    }
}

impl fmt::Debug for Atr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Atr({self})")
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Group {
    /// What the TD before this group named. The first group has none.
    protocol: Option<Protocol>,
    ta: Option<u8>,
    tb: Option<u8>,
    tc: Option<u8>,
}

/// What a sound ATR says. Where it is silent, the methods give the standard's default.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameters<'a> {
    inverse: bool,
    groups: Vec<Group>,
    historical: &'a [u8],
}

impl<'a> Parameters<'a> {
    /// Whether the card uses the inverse convention.
    pub fn is_inverse(&self) -> bool {
        self.inverse
    }

    /// The protocols that the card offers, in its order.
    pub fn protocols(&self) -> Vec<Protocol> {
        let mut protocols = Vec::new();
        for protocol in self.groups.iter().filter_map(|group| group.protocol) {
            if protocol != Protocol::GLOBAL && !protocols.contains(&protocol) {
                protocols.push(protocol);
            }
        }
        if protocols.is_empty() {
            protocols.push(Protocol::T0);
        }
        protocols
    }

    /// The protocol that the card speaks unless another is negotiated.
    pub fn default_protocol(&self) -> Protocol {
        let first_offered = || self.protocols().first().copied();
        self.specific_protocol().or_else(first_offered).unwrap_or(Protocol::T0)
    }

    /// The protocol that TA2 imposes. Such a card takes no PPS.
    pub fn specific_protocol(&self) -> Option<Protocol> {
        self.group(1).ta.map(|ta2| Protocol(ta2 & 0x0F))
    }

    /// TA1: the codes of Fi and Di, as PPS and CCID carry them.
    pub fn fi_di(&self) -> u8 {
        self.group(0).ta.unwrap_or(0x11)
    }

    /// The clock rate conversion Fi, unless its code is reserved.
    pub fn fi(&self) -> Option<u16> {
        const FI: [u16; 14] =
            [372, 372, 558, 744, 1116, 1488, 1860, 0, 0, 512, 768, 1024, 1536, 2048];
        FI.get(usize::from(self.fi_di() >> 4)).copied().filter(|&fi| fi != 0)
    }

    /// The baud rate adjustment Di, unless its code is reserved.
    pub fn di(&self) -> Option<u8> {
        const DI: [u8; 10] = [0, 1, 2, 4, 8, 16, 32, 64, 12, 20];
        DI.get(usize::from(self.fi_di() & 0x0F)).copied().filter(|&di| di != 0)
    }

    /// TC1: the extra guard time N.
    pub fn extra_guard_time(&self) -> u8 {
        self.group(0).tc.unwrap_or(0)
    }

    /// TC2: the waiting time integer WI of T=0.
    pub fn waiting_integer(&self) -> u8 {
        self.group(1).tc.unwrap_or(10)
    }

    /// The most bytes that the card takes in a T=1 block, IFSC.
    pub fn ifsc(&self) -> u8 {
        self.t1_byte(|group| group.ta).unwrap_or(32)
    }

    /// The block waiting time integer BWI of T=1.
    pub fn bwi(&self) -> u8 {
        self.t1_byte(|group| group.tb).map_or(4, |tb| tb >> 4)
    }

    /// The character waiting time integer CWI of T=1.
    pub fn cwi(&self) -> u8 {
        self.t1_byte(|group| group.tb).map_or(13, |tb| tb & 0x0F)
    }

    /// Whether T=1 blocks end in a CRC and not in an LRC.
    pub fn uses_crc(&self) -> bool {
        self.t1_byte(|group| group.tc).is_some_and(|tc| tc & 1 != 0)
    }

    /// The historical bytes, in which the card describes itself.
    pub fn historical_bytes(&self) -> &'a [u8] {
        self.historical
    }

    fn group(&self, index: usize) -> Group {
        self.groups.get(index).copied().unwrap_or_default()
    }

    /// The bytes for T=1 are the first of their kind from the third group on.
    fn t1_byte(&self, byte: impl FnMut(&Group) -> Option<u8>) -> Option<u8> {
        let groups = self.groups.iter().skip(2);
        groups.filter(|group| group.protocol == Some(Protocol::T1)).find_map(byte)
    }
}

/// Why an ATR is not sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AtrError {
    /// The first byte is neither `3B` nor `3F`.
    #[error("an ATR starts with 3B or 3F, and this starts with {0:02X}")]
    BadConvention(u8),
    /// Bytes that the ATR announces are missing.
    #[error("the ATR ends before the bytes that it announces")]
    Truncated,
    /// So many bytes follow the ATR's end.
    #[error("the ATR has bytes after its end: {0}")]
    TrailingBytes(usize),
    /// The ATR has more than 33 bytes.
    #[error("an ATR has at most 33 bytes, and this has {0}")]
    TooLong(usize),
    /// The ATR names a protocol other than T=0, yet has no TCK.
    #[error("the ATR's check byte is missing")]
    MissingCheckByte,
    /// TCK does not match the bytes before it.
    #[error("the ATR's check byte is {found:02X} and should be {expected:02X}")]
    WrongCheckByte {
        /// The XOR of the bytes from T0 on.
        expected: u8,
        /// The card's TCK.
        found: u8,
    },
}
