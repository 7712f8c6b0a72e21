//! The reader's side of the two serial framings.

use chipwire_transport::serial::Framing;
use zeroize::Zeroizing;

pub(super) const HEADER: usize = 10;
pub(super) const MAX_DATA: usize = 261;

pub(super) enum Incoming {
    /// A CCID message: its header and data.
    Request(Zeroizing<Vec<u8>>),
    /// The host wants the last answer again.
    Repeat,
    Damaged,
}

pub(super) struct Frames {
    is_acs: bool,
    received: Zeroizing<Vec<u8>>,
}

pub(super) fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().copied().reduce(|a, b| a ^ b).unwrap_or(0)
}

impl Frames {
    pub(super) fn new(framing: Framing) -> Self {
        Self { is_acs: framing == Framing::Acs, received: Zeroizing::default() }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.received.extend_from_slice(bytes);
    }

    pub(super) fn is_within_frame(&self) -> bool {
        !self.received.is_empty()
    }

    pub(super) fn discard(&mut self) {
        self.received.clear();
    }

    /// The next frame, once it is whole. Bytes that start none are skipped.
    pub(super) fn next(&mut self) -> Option<Incoming> {
        let start: &[u8] = if self.is_acs { &[0x02] } else { &[0x03, 0x06] };
        let could_start =
            |at: &usize| self.received.iter().skip(*at).zip(start).all(|(a, b)| a == b);
        let noise = (0..=self.received.len()).find(could_start)?;
        self.received.drain(..noise);

        let message = self.received.get(start.len()..)?;
        let length = u32::from_le_bytes(*message.get(1..)?.first_chunk()?);
        let Some(length) = usize::try_from(length).ok().filter(|&length| length <= MAX_DATA) else {
            self.discard();
            return Some(Incoming::Damaged);
        };
        let message = Zeroizing::new(message.get(..HEADER + length)?.to_vec());
        let sound = Zeroizing::new(self.wrap(&message));
        let is_sound = self.received.get(..sound.len())? == *sound;
        self.received.drain(..sound.len());
        Some(match is_sound {
            false => Incoming::Damaged,
            true if self.is_acs && *message == [0; HEADER] => Incoming::Repeat,
            true => Incoming::Request(message),
        })
    }

    pub(super) fn wrap(&self, message: &[u8]) -> Vec<u8> {
        match self.is_acs {
            true => [&[0x02], message, &[xor(message), 0x03]].concat(),
            false => [&[0x03, 0x06], message, &[0x05 ^ xor(message)]].concat(),
        }
    }

    /// What the reader sends as soon as it has `request`: a status frame, or the echo.
    pub(super) fn receipt(&self, request: &[u8]) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(if self.is_acs { vec![0x02, 0x00, 0x00, 0x03] } else { self.wrap(request) })
    }

    pub(super) fn rejection(&self) -> &'static [u8] {
        if self.is_acs { &[0x02, 0xFF, 0xFF, 0x03] } else { &[0x03, 0x15, 0x16] }
    }
}
