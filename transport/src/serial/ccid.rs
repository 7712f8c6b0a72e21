//! CCID's requests and answers (CCID 1.1, chapter 6), paired by sequence number. It does no I/O.

use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

use chipwire_apdu::Protocol;
use zeroize::Zeroizing;

use super::framing::{Decoder, HEADER_LEN, Item};
use super::{Framing, Voltage};
use crate::{Error, ErrorKind};

/// How often a reader is asked for one answer again.
const MAX_REPEATS: u8 = 2;

#[derive(Clone, Copy)]
pub(super) enum Request<'a> {
    PowerOn(Voltage),
    PowerOff,
    Status,
    SetParameters(Protocol, &'a [u8]),
    Escape(&'a [u8]),
    /// XfrBlock. `wait` multiplies the card's waiting time, unless it is 0.
    Transfer {
        data: &'a [u8],
        wait: u8,
        part: Part,
    },
}

/// Where a message stands in an extended APDU: wLevelParameter and bChainParameter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Part(u8);

impl Part {
    pub(super) const WHOLE: Self = Self(0x00);
    /// An empty message that asks for the next part.
    pub(super) const CONTINUE: Self = Self(0x10);

    pub(super) fn new(first: bool, last: bool) -> Self {
        Self(u8::from(!first) << 1 | u8::from(!last))
    }
}

impl<'a> Request<'a> {
    pub(super) fn transfer(data: &'a [u8]) -> Self {
        Self::Transfer { data, wait: 0, part: Part::WHOLE }
    }

    fn encode(self, slot: u8, sequence: u8) -> Zeroizing<Vec<u8>> {
        let (kind, [first, second], data): (u8, _, &[u8]) = match self {
            Self::SetParameters(protocol, data) => (0x61, [protocol.0, 0], data),
            Self::PowerOn(Voltage::Automatic) => (0x62, [0, 0], &[]),
            Self::PowerOn(Voltage::V5) => (0x62, [1, 0], &[]),
            Self::PowerOn(Voltage::V3) => (0x62, [2, 0], &[]),
            Self::PowerOn(Voltage::V1_8) => (0x62, [3, 0], &[]),
            Self::PowerOff => (0x63, [0, 0], &[]),
            Self::Status => (0x65, [0, 0], &[]),
            Self::Escape(data) => (0x6B, [0, 0], data),
            Self::Transfer { data, wait, part } => (0x6F, [wait, part.0], data),
        };
        let [low, high, ..] = data.len().to_le_bytes();
        Zeroizing::new([&[kind, low, high, 0, 0, slot, sequence, first, second, 0], data].concat())
    }

    fn answer_kind(self) -> u8 {
        match self {
            Self::PowerOn(_) | Self::Transfer { .. } => 0x80,
            Self::PowerOff | Self::Status => 0x81,
            Self::SetParameters(..) => 0x82,
            Self::Escape(_) => 0x83,
        }
    }
}

/// The reader's last word on a request.
pub(super) struct Answer {
    status: u8,
    error: u8,
    pub(super) part: Part,
    data: Zeroizing<Vec<u8>>,
}

const CARD_STATE: u8 = 0x03;
const INACTIVE: u8 = 0x01;
const ABSENT: u8 = 0x02;
const FAILED: u8 = 0x40;
const MORE_TIME: u8 = 0x80;

impl Answer {
    /// The data, if the request succeeded on a card that is there.
    pub(super) fn into_data(self) -> Result<Zeroizing<Vec<u8>>, Fault> {
        let failed = self.status & FAILED != 0;
        match (self.status & CARD_STATE, self.error) {
            // An error below 80 is the offset of the byte that the reader did not like.
            (_, 5) if failed => Err(Fault::BadSlot),
            // A card that left just after it answered has still answered.
            (ABSENT, _) if failed || self.data.is_empty() => Err(Fault::NoCard),
            _ if !failed => Ok(self.data),
            (INACTIVE, 0xFE) => Err(Fault::Unpowered),
            (_, 0xFE) => Err(Fault::Mute),
            (_, 0xFD) => Err(Fault::Parity),
            (_, code) => Err(Fault::Reader(code)),
        }
    }
}

/// Why a request brought no data.
#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("the serial line failed: {0}; check the cable")]
    Io(#[from] io::Error),
    #[error("the card did not answer within {0:?}")]
    Silent(Duration),
    #[error("the reader's answer was damaged on the line; check the cable")]
    Garbled,
    /// It carries no sequence number, so it may have been caused by noise just before our frame.
    #[error("the reader could not read a frame; check the cable")]
    Rejected,
    #[error("the reader has no such slot")]
    BadSlot,
    #[error("there is no card in the reader; present one")]
    NoCard,
    #[error("the card has no power: it was removed, or does not start; present it again")]
    Unpowered,
    #[error("the card is mute; reset it")]
    Mute,
    #[error("the card's bytes have parity errors; clean its contacts")]
    Parity,
    #[error("the reader reports error {0:02X}: {meaning}", meaning = meaning(*.0))]
    Reader(u8),
}

fn meaning(code: u8) -> &'static str {
    match code {
        0x00 => "it does not know the request",
        0x01..=0x7F => "it does not take a field of the request",
        0xE0 => "it is busy",
        0xF4 => "the card sent a wrong procedure byte",
        0xF5 => "the card needs another voltage",
        0xF6 => "it does not speak the card's protocol",
        0xF7 | 0xF8 => "the card's ATR is not sound",
        0xFB => "its hardware failed",
        0xFC => "it was overrun",
        _ => "see its manual",
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        let kind = match fault {
            Fault::Io(_) => ErrorKind::Io,
            Fault::Silent(_) | Fault::Mute => ErrorKind::Timeout,
            Fault::NoCard | Fault::Unpowered => ErrorKind::Removed,
            Fault::BadSlot => ErrorKind::NoReader,
            _ => ErrorKind::Protocol,
        };
        Self::unknown(kind, fault)
    }
}

/// What the line's driver does next.
pub(super) enum Step {
    /// Read more.
    Wait,
    /// Start the timeout again, multiplied by this.
    Extend(u8),
    Send(Zeroizing<Vec<u8>>),
    Done(Result<Answer, Fault>),
}

struct Pending {
    slot: u8,
    sequence: u8,
    answer_kind: u8,
    /// Whether a damaged answer was seen. It may have been noise, with the answer still to come.
    garbled: bool,
    repeats: u8,
}

/// The host's side of a line to one reader.
pub(super) struct Session {
    framing: Framing,
    decoder: Decoder,
    next_sequence: u8,
    pending: Option<Pending>,
    /// The slots whose card was reported gone since it was powered up.
    vacated: BTreeSet<u8>,
}

impl Session {
    pub(super) fn new(framing: Framing) -> Self {
        let decoder = Decoder::new(framing);
        Self { framing, decoder, next_sequence: 0, pending: None, vacated: BTreeSet::new() }
    }

    /// Starts `request` and returns its frame. Answers to earlier ones no longer count.
    pub(super) fn begin(&mut self, slot: u8, request: Request<'_>) -> Zeroizing<Vec<u8>> {
        let sequence = self.next_sequence;
        self.next_sequence = sequence.wrapping_add(1);
        let answer_kind = request.answer_kind();
        self.pending = Some(Pending { slot, sequence, answer_kind, garbled: false, repeats: 0 });
        self.decoder.restart();
        if matches!(request, Request::PowerOn(_)) {
            self.vacated.remove(&slot);
        }
        self.framing.encode(&request.encode(slot, sequence))
    }

    pub(super) fn is_owed_an_answer(&self) -> bool {
        self.pending.is_some()
    }

    pub(super) fn was_vacated(&self, slot: u8) -> bool {
        self.vacated.contains(&slot)
    }

    /// Whether a pause on the line would now mean that something was lost.
    pub(super) fn minds_a_pause(&self) -> bool {
        self.decoder.is_within_frame() || self.pending.as_ref().is_some_and(|p| p.garbled)
    }

    pub(super) fn receive(&mut self, bytes: &[u8]) {
        self.decoder.push(bytes);
    }

    /// Works through what was received. `quiet` says that the line has paused since.
    pub(super) fn poll(&mut self, quiet: bool) -> Step {
        while let Some(item) = self.decoder.next(quiet) {
            match (item, &mut self.pending) {
                (Item::SlotChange(state), _) => {
                    const CHANGED_AND_ABSENT: u8 = 0b10;
                    let left = |slot: &u8| state >> (2 * slot) & 0b11 == CHANGED_AND_ABSENT;
                    self.vacated.extend((0..4).filter(left));
                }
                (_, None) => {}
                (Item::Garbled, Some(pending)) => pending.garbled = true,
                (Item::Rejected, _) => return self.finish(Err(Fault::Rejected)),
                (Item::BadSlot, _) => return self.finish(Err(Fault::BadSlot)),
                (Item::MoreTime, _) => return Step::Extend(1),
                (Item::Message(header, data), _) => match self.on_message(header, data) {
                    Step::Wait => {}
                    step => return step,
                },
            }
        }
        let Some(pending) = self.pending.as_mut().filter(|pending| quiet && pending.garbled) else {
            return Step::Wait;
        };
        match self.framing.repeat_request() {
            Some(frame) if pending.repeats < MAX_REPEATS => {
                (pending.garbled, pending.repeats) = (false, pending.repeats + 1);
                self.decoder.restart();
                Step::Send(frame)
            }
            _ => self.finish(Err(Fault::Garbled)),
        }
    }

    fn on_message(&mut self, header: [u8; HEADER_LEN], data: Zeroizing<Vec<u8>>) -> Step {
        let [kind, .., slot, sequence, status, error, part] = header;
        // Anything else is an echo, or the answer to a request that was given up.
        let is_ours = |p: &&mut Pending| kind >= 0x80 && (p.slot, p.sequence) == (slot, sequence);
        let Some(pending) = self.pending.as_mut().filter(is_ours) else { return Step::Wait };
        pending.garbled = false;
        if status & MORE_TIME != 0 {
            Step::Extend(error)
        } else if kind == pending.answer_kind || status & FAILED != 0 {
            self.finish(Ok(Answer { status, error, part: Part(part), data }))
        } else {
            self.finish(Err(Fault::Garbled))
        }
    }

    fn finish(&mut self, answer: Result<Answer, Fault>) -> Step {
        self.pending = None;
        Step::Done(answer)
    }
}

#[cfg(test)]
mod tests {
    use chipwire_testkit::{bytes, to_hex};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn the_acs_frame_is_that_of_the_manual() {
        let frame = Session::new(Framing::Acs).begin(1, Request::Escape(&[0x44, 0x04]));
        assert_eq!(to_hex(&frame), "026B02000000010000000044042803");
        assert_eq!(*Framing::Acs.repeat_request().unwrap(), bytes("02 0000000000000000000000 03"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_answer_is_found_behind_any_noise(
            noise in prop::collection::vec(
                prop::sample::select(&[0, 0, 1, 2, 3, 3, 6, 6, 0x50, 0x80, 0x81][..]), 0..40),
            framing in prop::sample::select(&[Framing::GemPc, Framing::Acs][..]),
            piece in 1..20_usize,
        ) {
            let mut session = Session::new(framing);
            session.next_sequence = 0x77;
            session.begin(0, Request::transfer(&[0; 4]));
            let answer = framing.encode(&bytes("80 02000000 00 77 000000 9000"));
            let line = [noise, answer.to_vec()].concat();
            let mut data = None;
            for (bytes, quiet) in line.chunks(piece).map(|b| (b, false)).chain([(&[][..], true)]) {
                session.receive(bytes);
                loop {
                    match session.poll(quiet) {
                        Step::Wait => break,
                        Step::Done(answer) => data = Some(answer.unwrap().into_data().unwrap()),
                        Step::Extend(_) | Step::Send(_) => {}
                    }
                }
            }
            prop_assert_eq!(data.map(to_hex), Some("9000".to_owned()));
        }
    }
}
