//! The reader's answers to CCID requests (CCID 1.1, chapter 6).

use std::collections::VecDeque;
use std::mem;

use chipwire_apdu::{Atr, Protocol};
use chipwire_transport::Transport;
use zeroize::Zeroizing;

use super::MAX_COMMAND;
use super::blocks::{Blocks, Turn};
use super::frames::{HEADER, MAX_DATA, xor};
use crate::serve::run;

const SET_PARAMETERS: u8 = 0x61;
const POWER_ON: u8 = 0x62;
const POWER_OFF: u8 = 0x63;
const GET_STATUS: u8 = 0x65;
const ESCAPE: u8 = 0x6B;
const TRANSFER: u8 = 0x6F;

/// bError: a code, or the offset of the field that is wrong.
type Failure = u8;
const UNSUPPORTED: Failure = 0x00;
const BAD_SLOT: Failure = 5;
const BAD_PROTOCOL: Failure = 7;
const BAD_LEVEL: Failure = 8;
const MUTE: Failure = 0xFE;

/// The data of an answer, and the last byte of its header.
type Answer = Result<(Vec<u8>, u8), Failure>;

/// The values are those of bmICCStatus.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Presence {
    Active = 0,
    Inactive = 1,
    /// Until a host has asked, and so has seen it gone.
    Absent = 2,
}

pub(super) struct Slot<T> {
    card: T,
    is_tpdu_level: bool,
    presence: Presence,
    atr: Atr,
    /// A card takes a PPS only as the first thing after its ATR.
    is_negotiable: bool,
    blocks: Option<Blocks>,
    /// The pieces of an extended APDU, and those of its response.
    command: Zeroizing<Vec<u8>>,
    response: VecDeque<u8>,
}

impl<T: Transport> Slot<T> {
    pub(super) fn new(card: T, is_tpdu_level: bool) -> Self {
        Self {
            card,
            is_tpdu_level,
            presence: Presence::Inactive,
            atr: Atr::new([]),
            is_negotiable: false,
            blocks: None,
            command: Zeroizing::default(),
            response: VecDeque::new(),
        }
    }

    /// The message that answers `request`.
    pub(super) async fn answer(&mut self, request: &[u8]) -> Vec<u8> {
        let (header, data) = request.split_first_chunk::<HEADER>().unwrap_or((&[0; HEADER], &[]));
        let &[kind, .., slot, sequence, parameter, level, _] = header;
        let answer = match kind {
            ESCAPE if data == [0x02] => Ok((b"chipwire".to_vec(), 0)),
            ESCAPE => Ok((Vec::new(), 0)),
            _ if slot != 0 => Err(BAD_SLOT),
            GET_STATUS => Ok((Vec::new(), 0)),
            POWER_ON => self.power_on().await,
            POWER_OFF => {
                if self.presence == Presence::Active {
                    self.presence = Presence::Inactive;
                }
                Ok((Vec::new(), 0))
            }
            SET_PARAMETERS | TRANSFER if self.presence != Presence::Active => Err(MUTE),
            SET_PARAMETERS => self.choose(Protocol(parameter)).map(|()| (data.to_vec(), parameter)),
            TRANSFER if self.is_tpdu_level => self.transfer_tpdu(data).await.map(|data| (data, 0)),
            TRANSFER => self.transfer_piece(data, level).await,
            _ => Err(UNSUPPORTED),
        };

        let presence = if slot == 0 { self.presence } else { Presence::Absent } as u8;
        if (kind, slot, self.presence) == (GET_STATUS, 0, Presence::Absent) {
            self.presence = Presence::Inactive;
        }
        let (status, error, (data, last)) = match answer {
            Ok(answer) => (presence, 0, answer),
            Err(failure) => (0x40 | presence, failure, (Vec::new(), 0)),
        };
        let kind = match kind {
            POWER_ON | TRANSFER => 0x80,
            SET_PARAMETERS => 0x82,
            ESCAPE => 0x83,
            _ => 0x81,
        };
        let [low, high, ..] = data.len().to_le_bytes();
        [&[kind, low, high, 0, 0, slot, sequence, status, error, last], data.as_slice()].concat()
    }

    async fn power_on(&mut self) -> Answer {
        self.presence = Presence::Absent;
        self.atr = self.card.reset().await.map_err(|_| MUTE)?;
        (self.presence, self.is_negotiable, self.blocks) = (Presence::Active, true, None);
        self.command.clear();
        self.response.clear();
        if let Ok(protocol) = self.atr.parse().map(|atr| atr.default_protocol()) {
            let _ = self.choose(protocol);
        }
        Ok((self.atr.as_bytes().iter().copied().take(MAX_DATA).collect(), 0))
    }

    fn choose(&mut self, protocol: Protocol) -> Result<(), Failure> {
        let atr = self.atr.parse().ok();
        if protocol.0 > 1 || atr.as_ref().is_some_and(|atr| !atr.protocols().contains(&protocol)) {
            return Err(BAD_PROTOCOL);
        }
        let (size, uses_crc) = atr.map_or((32, false), |atr| (atr.ifsc(), atr.uses_crc()));
        self.blocks = (protocol == Protocol::T1).then(|| Blocks::new(size, uses_crc));
        Ok(())
    }

    async fn transfer_tpdu(&mut self, data: &[u8]) -> Result<Vec<u8>, Failure> {
        if let (true, &[0xFF, format, ref rest @ ..]) = (mem::take(&mut self.is_negotiable), data)
            && xor(data) == 0
            && u32::try_from(rest.len()) == Ok((format & 0x70).count_ones() + 1)
        {
            return self.choose(Protocol(format & 0x0F)).map(|()| data.to_vec()).map_err(|_| MUTE);
        }
        let Some(blocks) = &mut self.blocks else { return self.run(data).await };
        match blocks.receive(data) {
            Turn::Reply(block) => Ok(block),
            Turn::Run(command) => {
                let response = self.run(&command).await?;
                self.blocks.as_mut().map(|blocks| blocks.respond(response)).ok_or(MUTE)
            }
        }
    }

    /// `level` is 0 for a whole APDU, 1, 3 and 2 for its first, middle and last piece, and 10 for
    /// "go on". Answers are marked likewise.
    async fn transfer_piece(&mut self, data: &[u8], level: u8) -> Answer {
        const GO_ON: u8 = 0x10;
        match level {
            0 | 1 => self.command = Zeroizing::new(data.to_vec()),
            2 | 3 if (1..MAX_COMMAND).contains(&self.command.len()) => self.command.extend(data),
            GO_ON if !self.response.is_empty() => {}
            _ => return Err(BAD_LEVEL),
        }
        match level {
            1 | 3 => return Ok((Vec::new(), GO_ON)),
            0 | 2 => {
                let command = mem::take(&mut self.command);
                self.response = self.run(&command).await?.into();
            }
            _ => {}
        }
        let piece = self.response.drain(..self.response.len().min(MAX_DATA)).collect();
        Ok((piece, 2 * u8::from(level == GO_ON) + u8::from(!self.response.is_empty())))
    }

    async fn run(&mut self, command: &[u8]) -> Result<Vec<u8>, Failure> {
        // The one message that T=0 has for a response holds no more than a short one.
        let is_t0_tpdu = self.is_tpdu_level && self.blocks.is_none();
        let max_ne = if is_t0_tpdu { 256 } else { usize::MAX };
        run(&mut self.card, command, max_ne).await.map_err(|error| {
            tracing::warn!("the card has left the reader: {error}");
            self.presence = Presence::Absent;
            MUTE
        })
    }
}
