use std::fmt;

use zeroize::Zeroizing;

use crate::{Error, ErrorKind};

/// How APDUs are put on a TCP stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// That of vsmartcard's vpcd, which vicc, jCardSim and our emulator speak: a 16-bit length.
    #[default]
    Vpcd,
    /// That of Oracle's Java Card simulator: a type and a 24-bit length.
    Oracle,
    /// That of NXP's JCOP simulator: a type, a node and a 16-bit length.
    Jcop,
}

/// The header, an extended Lc and an extended Le.
const MAX_OVERHEAD: usize = 9;
/// The most data and a status word.
const MAX_ANSWER: usize = 65_538;

impl Framing {
    /// What powers the card up and asks for its ATR.
    pub(super) fn power_up(self) -> &'static [u8] {
        match self {
            Self::Vpcd => &[0, 1, 0x01, 0, 1, 0x04],
            Self::Oracle => &[0xF0, 0, 0, 0],
            Self::Jcop => &[0x00, 0x21, 0, 4, 0, 0, 0, 0],
        }
    }

    /// What resets the card and asks for its ATR. The simulators are reset by connecting again.
    pub(super) fn reset(self) -> Option<&'static [u8]> {
        (self == Self::Vpcd).then_some(&[0, 1, 0x02, 0, 1, 0x04])
    }

    /// The most data that fits a frame whatever the command's case.
    pub(super) fn max_data(self) -> usize {
        match self {
            Self::Oracle => usize::MAX,
            Self::Vpcd | Self::Jcop => usize::from(u16::MAX) - MAX_OVERHEAD,
        }
    }

    /// The frame that carries `apdu`.
    pub(super) fn command(self, apdu: &[u8]) -> Result<Zeroizing<Vec<u8>>, Error> {
        let [low, middle, high, ..] = apdu.len().to_le_bytes();
        let header: &[u8] = match self {
            Self::Oracle => &[0x00, high, middle, low],
            Self::Vpcd if high == 0 => &[middle, low],
            Self::Jcop if high == 0 => &[0x01, 0x00, middle, low],
            Self::Vpcd | Self::Jcop => {
                let cause = format!(
                    "the {self} framing carries 65535 bytes and this command has {}; \
                     turn command chaining on",
                    apdu.len()
                );
                return Err(Error::not_sent(ErrorKind::InvalidCommand, cause));
            }
        };
        Ok(Zeroizing::new([header, apdu].concat()))
    }

    /// Takes the first frame out of `received` once it is whole, and returns its payload.
    ///
    /// Where frames have a type, an answer has that of its request, which is `kind`.
    pub(super) fn answer(self, kind: u8, received: &mut Vec<u8>) -> Result<Option<Vec<u8>>, Error> {
        let (header, found, length) = match (self, received.as_slice()) {
            (Self::Vpcd, &[middle, low, ..]) => (2, kind, [0, middle, low]),
            (Self::Oracle, &[found, high, middle, low, ..]) => (4, found, [high, middle, low]),
            (Self::Jcop, &[found, _, middle, low, ..]) => (4, found, [0, middle, low]),
            _ => return Ok(None),
        };
        let length = length.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
        if found != kind || length > MAX_ANSWER {
            let cause = format!("the emulator's answer is not in the {self} framing");
            return Err(Error::unknown(ErrorKind::Protocol, cause));
        }
        let end = header + length;
        Ok((received.len() >= end).then(|| received.drain(..end).skip(header).collect()))
    }
}

impl fmt::Display for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Vpcd => "vpcd",
            Self::Oracle => "Oracle",
            Self::Jcop => "JCOP",
        })
    }
}
