//! The blocks of T=1 (ISO/IEC 7816-3, 11.3).

use zeroize::Zeroizing;

use crate::serial::framing::lrc;

/// What ends a block.
#[derive(Clone, Copy, Debug)]
pub(in crate::serial) enum Check {
    Lrc,
    Crc,
}

/// What is wrong with a block, by its code in an R-block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::serial) enum Damage {
    Check = 1,
    Other = 2,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Block<'a> {
    Information {
        number: bool,
        more: bool,
        data: &'a [u8],
    },
    /// The sender waits for the I-block with the number `next`.
    Ready {
        next: bool,
        damage: Option<Damage>,
    },
    Request(Control),
    Response(Control),
}

/// The subject of an S-block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Control {
    Resynch,
    Size(u8),
    Abort,
    MoreTime(u8),
}

impl<'a> Block<'a> {
    pub(super) fn parse(bytes: &'a [u8], check: Check) -> Result<Self, Damage> {
        let &[_, pcb, length @ 0..=254, ref rest @ ..] = bytes else { return Err(Damage::Other) };
        let (data, found) = rest.split_at_checked(length.into()).ok_or(Damage::Other)?;
        if found != check.of(bytes.get(..3 + data.len()).unwrap_or_default()) {
            return Err(Damage::Check);
        }
        let bit = |mask: u8| pcb & mask != 0;
        let control = match (pcb & !0x20, data) {
            (0x00 | 0x40, _) => {
                return Ok(Self::Information { number: bit(0x40), more: bit(0x20), data });
            }
            // Whatever the card found wrong, the number says what it wants.
            (0x80..=0x82 | 0x90..=0x92, []) if !bit(0x20) => {
                return Ok(Self::Ready { next: bit(0x10), damage: None });
            }
            (0xC0, []) => Control::Resynch,
            (0xC1, &[size @ 1..=254]) => Control::Size(size),
            (0xC2, []) => Control::Abort,
            (0xC3, &[multiplier]) => Control::MoreTime(multiplier),
            _ => return Err(Damage::Other),
        };
        Ok(if bit(0x20) { Self::Response(control) } else { Self::Request(control) })
    }

    pub(super) fn encode(&self, check: Check) -> Zeroizing<Vec<u8>> {
        let (pcb, data) = match self {
            Self::Information { number, more, data } => {
                (u8::from(*number) << 6 | u8::from(*more) << 5, *data)
            }
            Self::Ready { next, damage } => {
                (0x80 | u8::from(*next) << 4 | damage.map_or(0, |damage| damage as u8), &[][..])
            }
            Self::Request(control) => control.encode(0xC0),
            Self::Response(control) => control.encode(0xE0),
        };
        let [length, ..] = data.len().to_le_bytes();
        let body = Zeroizing::new([&[0, pcb, length], data].concat());
        Zeroizing::new([body.as_slice(), &check.of(&body)].concat())
    }
}

impl Control {
    fn encode(&self, pcb: u8) -> (u8, &[u8]) {
        match self {
            Self::Resynch => (pcb, &[]),
            Self::Size(size) => (pcb | 1, std::slice::from_ref(size)),
            Self::Abort => (pcb | 2, &[]),
            Self::MoreTime(multiplier) => (pcb | 3, std::slice::from_ref(multiplier)),
        }
    }
}

impl Check {
    fn of(self, bytes: &[u8]) -> Vec<u8> {
        let shift = |crc: u16, _| crc >> 1 ^ if crc & 1 == 0 { 0 } else { 0x8408 };
        let absorb = |crc: u16, &byte: &u8| (0..8).fold(crc ^ u16::from(byte), shift);
        match self {
            Self::Lrc => vec![lrc(bytes)],
            Self::Crc => bytes.iter().fold(0xFFFF, absorb).to_be_bytes().to_vec(),
        }
    }
}
