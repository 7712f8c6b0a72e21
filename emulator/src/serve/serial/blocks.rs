//! The card's side of T=1 (ISO/IEC 7816-3, 11).

use std::collections::VecDeque;
use std::mem;

use zeroize::Zeroizing;

use super::MAX_COMMAND;
use super::frames::xor;

const CHECK_ERROR: u8 = 1;
const OTHER_ERROR: u8 = 2;

pub(super) enum Turn {
    Reply(Vec<u8>),
    /// A command is complete. Its response goes to [`Blocks::respond`].
    Run(Zeroizing<Vec<u8>>),
}

pub(super) struct Blocks {
    card_size: u8,
    host_size: u8,
    uses_crc: bool,
    /// The numbers, 0 or 1, of the next I-block in each direction.
    to_receive: u8,
    to_send: u8,
    command: Zeroizing<Vec<u8>>,
    response: VecDeque<u8>,
    /// Our last I-block, until the host acknowledges it.
    unacknowledged: Option<Vec<u8>>,
}

impl Blocks {
    pub(super) fn new(card_size: u8, uses_crc: bool) -> Self {
        Self {
            card_size,
            host_size: 32,
            uses_crc,
            to_receive: 0,
            to_send: 0,
            command: Zeroizing::default(),
            response: VecDeque::new(),
            unacknowledged: None,
        }
    }

    pub(super) fn receive(&mut self, block: &[u8]) -> Turn {
        let &[_, pcb, length, ref rest @ ..] = block else { return self.ready(OTHER_ERROR) };
        let Some((data, check)) = rest.split_at_checked(length.into()) else {
            return self.ready(OTHER_ERROR);
        };
        if block.strip_suffix(check).is_none_or(|body| self.check(body) != check) {
            return self.ready(CHECK_ERROR);
        }
        match (pcb, data) {
            (0x00..=0x7F, _) if length <= self.card_size => self.on_information(pcb, data),
            (0x80..=0x9F, []) => self.on_ready(pcb >> 4 & 1),
            (0xC0, []) => {
                *self = Self::new(self.card_size, self.uses_crc);
                Turn::Reply(self.block(0xE0, data))
            }
            (0xC1, &[size @ 1..=254]) => {
                self.host_size = size;
                Turn::Reply(self.block(0xE1, data))
            }
            (0xC2, []) => {
                self.command.clear();
                self.response.clear();
                Turn::Reply(self.block(0xE2, data))
            }
            _ => self.ready(OTHER_ERROR),
        }
    }

    /// Starts to send `response`, and returns its first block.
    pub(super) fn respond(&mut self, response: Vec<u8>) -> Vec<u8> {
        self.response = response.into();
        self.next_information()
    }

    fn on_information(&mut self, pcb: u8, data: &[u8]) -> Turn {
        let is_welcome = self.response.is_empty() && self.command.len() < MAX_COMMAND;
        if pcb >> 6 != self.to_receive || !is_welcome {
            return self.ready(OTHER_ERROR);
        }
        self.to_receive ^= 1;
        self.unacknowledged = None;
        self.command.extend_from_slice(data);
        if pcb & 0x20 == 0 { Turn::Run(mem::take(&mut self.command)) } else { self.ready(0) }
    }

    fn on_ready(&mut self, wanted: u8) -> Turn {
        match &self.unacknowledged {
            Some(block) if wanted != self.to_send => Turn::Reply(block.clone()),
            Some(_) if !self.response.is_empty() => Turn::Reply(self.next_information()),
            _ => self.ready(0),
        }
    }

    fn next_information(&mut self) -> Vec<u8> {
        let length = self.response.len().min(self.host_size.into());
        let data: Vec<u8> = self.response.drain(..length).collect();
        let more = if self.response.is_empty() { 0 } else { 0x20 };
        let block = self.block(self.to_send << 6 | more, &data);
        self.to_send ^= 1;
        self.unacknowledged.insert(block).clone()
    }

    fn ready(&self, error: u8) -> Turn {
        Turn::Reply(self.block(0x80 | self.to_receive << 4 | error, &[]))
    }

    fn block(&self, pcb: u8, data: &[u8]) -> Vec<u8> {
        let mut block = vec![0, pcb, u8::try_from(data.len()).unwrap_or(u8::MAX)];
        block.extend_from_slice(data);
        block.extend(self.check(&block));
        block
    }

    fn check(&self, body: &[u8]) -> Vec<u8> {
        if !self.uses_crc {
            return vec![xor(body)];
        }
        // The polynomial x^16 + x^12 + x^5 + 1, a byte at a time, least significant bit first.
        let mut crc = u16::MAX;
        for &byte in body {
            let [low, high] = crc.to_le_bytes();
            let mixed = u16::from((low ^ byte) ^ (low ^ byte) << 4);
            crc = u16::from(high) ^ mixed << 8 ^ mixed << 3 ^ mixed >> 4;
        }
        crc.to_be_bytes().to_vec()
    }
}
