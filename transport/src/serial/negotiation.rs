//! From an ATR to the PPS and the reader's parameters (ISO/IEC 7816-3, 6.3.1 and 9).

use chipwire_apdu::atr::{AtrError, Parameters};
use chipwire_apdu::{Atr, Protocol};

use super::framing::lrc;
use super::t1::{Check, T1};
use crate::{Error, ErrorKind};

const DEFAULT_FI_DI: u8 = 0x11;
/// At 4 MHz this is 344,086 bit/s, the most that a GemPC Twin does.
const MIN_CYCLES_PER_BIT: u16 = 11;

/// What host and card are to agree on.
pub(super) struct Terms<'a> {
    card: Parameters<'a>,
    pub(super) protocol: Protocol,
    fi_di: u8,
}

impl<'a> Terms<'a> {
    /// The fastest terms that `atr` offers, in the `wanted` protocol or else in T=1 if it can be.
    pub(super) fn best(atr: &'a Atr, wanted: Option<Protocol>) -> Result<Self, Error> {
        let card = atr.parse().map_err(|error| Error::not_sent(ErrorKind::Protocol, error))?;
        let offered = card.specific_protocol().map_or_else(|| card.protocols(), |only| vec![only]);
        let usable = |protocol: &Protocol| {
            offered.contains(protocol) && wanted.is_none_or(|wanted| wanted == *protocol)
        };
        let protocol = [Protocol::T1, Protocol::T0].into_iter().find(usable).ok_or_else(|| {
            let wanted = wanted.map_or("T=0 or T=1".to_owned(), |wanted| wanted.to_string());
            let cause = format!("the card offers {offered:?}, and not {wanted}");
            Error::not_sent(ErrorKind::Unsupported, cause)
        })?;
        let fi_di = if card.specific_protocol().is_some() { card.fi_di() } else { fastest(&card) };
        Ok(Self { card, protocol, fi_di })
    }

    /// The terms that hold without a PPS, unless they are not in the `wanted` protocol.
    pub(super) fn unnegotiated(self, wanted: Option<Protocol>) -> Option<Self> {
        let protocol = self.card.default_protocol();
        let usable = protocol == wanted.unwrap_or(protocol) && protocol.0 <= Protocol::T1.0;
        usable.then_some(Self { protocol, fi_di: DEFAULT_FI_DI, ..self })
    }

    /// The PPS request, if the terms need one.
    pub(super) fn pps(&self) -> Option<Vec<u8>> {
        let is_default =
            self.fi_di == DEFAULT_FI_DI && self.protocol == self.card.default_protocol();
        (!is_default && self.card.specific_protocol().is_none()).then(|| self.pps_for(self.fi_di))
    }

    /// Takes the card's PPS response, and says whether it agreed. It may keep the default speed.
    pub(super) fn confirm(&mut self, response: &[u8]) -> bool {
        if response == self.pps_for(DEFAULT_FI_DI) {
            self.fi_di = DEFAULT_FI_DI;
        }
        response == self.pps_for(self.fi_di)
    }

    fn pps_for(&self, fi_di: u8) -> Vec<u8> {
        let mut pps = match fi_di {
            DEFAULT_FI_DI => vec![0xFF, self.protocol.0],
            _ => vec![0xFF, 0x10 | self.protocol.0, fi_di],
        };
        pps.push(lrc(&pps));
        pps
    }

    /// The data of SetParameters. The clock is never stopped, and T=1 uses no addresses.
    pub(super) fn parameters(&self) -> Vec<u8> {
        let card = &self.card;
        let (convention, guard) = (u8::from(card.is_inverse()) << 1, card.extra_guard_time());
        if self.protocol == Protocol::T0 {
            return vec![self.fi_di, convention, guard, card.waiting_integer(), 0];
        }
        let flags = 0x10 | convention | u8::from(card.uses_crc());
        vec![self.fi_di, flags, guard, card.bwi() << 4 | card.cwi(), 0, self.ifsc(), 0]
    }

    /// The block protocol's state, if that was chosen.
    pub(super) fn t1(&self) -> Option<T1> {
        let check = if self.card.uses_crc() { Check::Crc } else { Check::Lrc };
        (self.protocol == Protocol::T1).then(|| T1::new(check, self.ifsc()))
    }

    /// Real cards announce the reserved sizes 0 and 255.
    fn ifsc(&self) -> u8 {
        match self.card.ifsc() {
            0 => 32,
            size => size.min(254),
        }
    }
}

/// The card's TA1, with a smaller D if that is too fast for a reader.
fn fastest(card: &Parameters<'_>) -> u8 {
    const D_AND_CODE: [(u8, u8); 8] =
        [(64, 7), (32, 6), (20, 9), (16, 5), (12, 8), (8, 4), (4, 3), (2, 2)];
    let (Some(fi), Some(di)) = (card.fi(), card.di()) else { return DEFAULT_FI_DI };
    let suits = |&(d, _): &(u8, u8)| {
        let is_allowed = d == di || d < di && d.is_power_of_two();
        is_allowed && (MIN_CYCLES_PER_BIT..372).contains(&(fi / u16::from(d)))
    };
    D_AND_CODE.into_iter().find(suits).map_or(DEFAULT_FI_DI, |(_, code)| card.fi_di() & 0xF0 | code)
}

/// `atr` with the faults mended that working cards have: in its length and its check byte.
pub(super) fn mended(atr: &Atr) -> Atr {
    let mut bytes = atr.as_bytes().to_vec();
    for _ in 0..Atr::MAX_LEN {
        match Atr::new(bytes.as_slice()).parse() {
            Err(AtrError::Truncated | AtrError::MissingCheckByte) => bytes.push(0),
            Err(AtrError::TrailingBytes(extra)) => bytes.truncate(bytes.len() - extra),
            Err(AtrError::TooLong(_)) => bytes.truncate(Atr::MAX_LEN),
            Err(AtrError::WrongCheckByte { expected, .. }) => {
                bytes.pop();
                bytes.push(expected);
            }
            _ => break,
        }
    }
    Atr::new(bytes)
}
