//! The packets of a module (C.2.4).

use chipwire_apdu::{Aid, Command};
use chipwire_crypto::AnyKey;

use crate::inferred::{self, PREPARE_NUMBER, mac};
use crate::{Algorithm, Error, ManagementKey, commands};

/// A download, at the packet that is to be sent.
pub(crate) struct Download<'a> {
    algorithm: Algorithm,
    aid: Aid,
    session_key: AnyKey,
    packet_len: usize,
    number: u16,
    /// The code of this packet, and of those after it.
    unconfirmed: &'a [u8],
}

impl<'a> Download<'a> {
    /// Checks the card's answer to Prepare for module download.
    pub(crate) fn begin(
        algorithm: Algorithm,
        aid: Aid,
        key: &ManagementKey,
        code: &'a [u8],
        max_data: usize,
        answer: [u8; 10],
    ) -> Result<Self, Error> {
        let [s0, s1, r0, r1, r2, r3, card_mac @ ..] = answer;
        let key = inferred::cipher_key(algorithm, key)?;
        let session_key = inferred::session_key(&key, &[&[r0, r1, r2, r3], &[s0, s1]])?;
        let prepared = [aid.as_bytes(), &PREPARE_NUMBER.to_be_bytes()];
        if !mac(&session_key, &[], &prepared)?.verify(&card_mac) {
            return Err(Error::WrongKey(aid));
        }

        let packet_size = usize::from(u16::from_be_bytes([s0, s1]));
        let packet_len = inferred::code_per_packet(packet_size.min(max_data));
        if code.len() > packet_len.saturating_mul((u16::MAX - PREPARE_NUMBER).into()) {
            return Err(Error::ModuleTooLong(code.len()));
        }
        let number = PREPARE_NUMBER + 1;
        Ok(Self { algorithm, aid, session_key, packet_len, number, unconfirmed: code })
    }

    /// The number of bytes that the card has yet to confirm.
    pub(crate) fn remaining(&self) -> usize {
        self.unconfirmed.len()
    }

    pub(crate) fn is_last(&self) -> bool {
        self.remaining() <= self.packet_len
    }

    pub(crate) fn command(&self) -> Result<Command, Error> {
        let (code, _) = self.split();
        commands::packet(self.algorithm, &self.session_key, self.number, code, self.is_last())
    }

    /// Checks the packet's MAC2, and moves on to the next packet if there is one.
    pub(crate) fn confirm(self, mac2: [u8; 4]) -> Result<Option<Self>, Error> {
        let (number, (code, later)) = (self.number, self.split());
        let stored = [self.aid.as_bytes(), &number.to_be_bytes(), code, &inferred::length(code)];
        if !mac(&self.session_key, &[], &stored)?.verify(&mac2) {
            return Err(Error::WrongReceipt { number, is_last: later.is_empty() });
        }
        Ok((!later.is_empty()).then(|| Self { number: number + 1, unconfirmed: later, ..self }))
    }

    fn split(&self) -> (&'a [u8], &'a [u8]) {
        self.unconfirmed.split_at_checked(self.packet_len).unwrap_or((self.unconfirmed, &[]))
    }
}
