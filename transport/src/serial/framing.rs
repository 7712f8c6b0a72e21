//! CCID messages as bytes on a line, and the way back through noise.

use std::fmt;

use zeroize::{Zeroize, Zeroizing};

/// How CCID messages are put on a serial line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// That of the GemPC Twin and its relatives, with or without echo: `03 06`, message, LRC.
    #[default]
    GemPc,
    /// That of ACS readers: `02`, message, LRC, `03`.
    Acs,
}

pub(super) const HEADER_LEN: usize = 10;
/// The data of the longest message: a short APDU of case 4.
pub(super) const MAX_DATA: usize = 261;

const SYNC: u8 = 0x03;
const ACK: u8 = 0x06;
const NAK: u8 = 0x15;
const STX: u8 = 0x02;
const ETX: u8 = 0x03;
const SLOT_CHANGE: u8 = 0x50;

pub(super) fn lrc(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

impl Framing {
    pub(super) fn default_baud(self) -> u32 {
        match self {
            Self::GemPc => 115_200,
            Self::Acs => 9600,
        }
    }

    pub(super) fn encode(self, message: &[u8]) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(match self {
            Self::GemPc => [&[SYNC, ACK], message, &[SYNC ^ ACK ^ lrc(message)]].concat(),
            Self::Acs => [&[STX], message, &[lrc(message), ETX]].concat(),
        })
    }

    /// The frame that asks the reader for its last answer again, where there is one.
    pub(super) fn repeat_request(self) -> Option<Zeroizing<Vec<u8>>> {
        (self == Self::Acs).then(|| self.encode(&[0; HEADER_LEN]))
    }
}

impl fmt::Display for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::GemPc => "GemPC",
            Self::Acs => "ACS",
        })
    }
}

/// Something that a reader sent.
pub(super) enum Item {
    /// A message whose LRC is right: an answer, or the echo of a request.
    Message([u8; HEADER_LEN], Zeroizing<Vec<u8>>),
    /// What started like an answer, and was damaged or cut short.
    Garbled,
    /// The reader could not read a frame.
    Rejected,
    /// The reader has no such slot.
    BadSlot,
    /// A T=0 card asks for more time.
    MoreTime,
    /// Two bits for each slot: a card is present, and that has changed.
    SlotChange(u8),
}

/// What the start of the buffer holds.
enum Scan {
    Incomplete,
    Noise,
    Damaged,
    /// So many bytes, which may mean something.
    Whole(usize, Option<Item>),
}

/// Finds the items in the bytes that a reader sends.
pub(super) struct Decoder {
    framing: Framing,
    buffer: Zeroizing<Vec<u8>>,
    /// Inside a damaged frame any byte may look like a signal, so only whole messages count.
    hunting: bool,
}

impl Decoder {
    pub(super) fn new(framing: Framing) -> Self {
        // Room for an echo and its answer, so that growing leaves no copy of a PIN behind.
        Self { framing, buffer: Zeroizing::new(Vec::with_capacity(1024)), hunting: false }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// Whether a frame has started and not ended.
    pub(super) fn is_within_frame(&self) -> bool {
        !self.buffer.is_empty()
    }

    /// Expects the next byte to start something, unless a frame is under way.
    pub(super) fn restart(&mut self) {
        if self.buffer.is_empty() {
            self.buffer.zeroize();
            self.hunting = false;
        }
    }

    /// The next item. Once the line has gone `quiet`, a frame that has not ended never will.
    pub(super) fn next(&mut self, quiet: bool) -> Option<Item> {
        while !self.buffer.is_empty() {
            let (scan, kind) = match self.framing {
                Framing::GemPc => (scan_gempc(&self.buffer), self.buffer.get(2)),
                Framing::Acs => (scan_acs(&self.buffer), self.buffer.get(1)),
            };
            let (length, item) = match scan {
                Scan::Incomplete if !quiet => return None,
                Scan::Whole(length, message @ Some(Item::Message(..))) => {
                    self.hunting = false;
                    (length, message)
                }
                Scan::Whole(length, item) if !self.hunting => (length, item),
                Scan::Whole(..) | Scan::Noise => (1, None),
                Scan::Incomplete | Scan::Damaged => {
                    self.hunting = true;
                    (1, matches!(kind, Some(0x80..=0x84)).then_some(Item::Garbled))
                }
            };
            self.buffer.drain(..length);
            if item.is_some() {
                return item;
            }
        }
        None
    }
}

fn scan_gempc(bytes: &[u8]) -> Scan {
    match *bytes {
        [SYNC] | [SYNC, NAK] | [SLOT_CHANGE] => Scan::Incomplete,
        [SYNC, NAK, check, ..] if check == SYNC ^ NAK => Scan::Whole(3, Some(Item::Rejected)),
        [SYNC, ACK, ref rest @ ..] => scan_message(rest, 2, |check| [check ^ SYNC ^ ACK]),
        // A lone `50` may be noise, and the `03` after it the start of a frame.
        [SLOT_CHANGE, SYNC] => Scan::Incomplete,
        [SLOT_CHANGE, SYNC, ACK, ..] => Scan::Noise,
        [SLOT_CHANGE, state, ..] => Scan::Whole(2, Some(Item::SlotChange(state))),
        [0x80..=0xFF, ..] => Scan::Whole(1, Some(Item::MoreTime)),
        _ => Scan::Noise,
    }
}

fn scan_acs(bytes: &[u8]) -> Scan {
    match *bytes {
        [STX, 0x80..=0x84, ..] => {
            scan_message(bytes.get(1..).unwrap_or_default(), 1, |check| [check, ETX])
        }
        [STX] | [STX, _] | [STX, _, _] | [STX, SLOT_CHANGE, _, _] => Scan::Incomplete,
        [STX, SLOT_CHANGE, state, check, ETX, ..] if check == SLOT_CHANGE ^ state => {
            Scan::Whole(5, Some(Item::SlotChange(state)))
        }
        [STX, status, again, ETX, ..] if status == again => match status {
            0xFB => Scan::Whole(4, Some(Item::BadSlot)),
            0x99 | 0xFC..=0xFF => Scan::Whole(4, Some(Item::Rejected)),
            _ => Scan::Whole(4, None),
        },
        _ => Scan::Noise,
    }
}

/// Scans the message that follows `lead` bytes, and ends in what `trailer` makes of its LRC.
fn scan_message<const N: usize>(bytes: &[u8], lead: usize, trailer: fn(u8) -> [u8; N]) -> Scan {
    let Some((header, rest)) = bytes.split_first_chunk::<HEADER_LEN>() else {
        return Scan::Incomplete;
    };
    let length = match *header {
        [_, low, high, 0, 0, ..] => usize::from(u16::from_le_bytes([low, high])),
        _ => usize::MAX,
    };
    if length > MAX_DATA {
        return Scan::Damaged;
    }
    match (rest.get(..length), rest.get(length..length + N)) {
        (Some(data), Some(end)) if end == trailer(lrc(header) ^ lrc(data)) => {
            let message = Item::Message(*header, Zeroizing::new(data.to_vec()));
            Scan::Whole(lead + HEADER_LEN + length + N, Some(message))
        }
        (_, Some(_)) => Scan::Damaged,
        (_, None) => Scan::Incomplete,
    }
}
