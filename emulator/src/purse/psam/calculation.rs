//! INIT FOR DESCRYPT and DES CRYPT: one encryption or MAC under a diversified key.

use chipwire_apdu::{Response, StatusWord};
use chipwire_crypto::{AnyKey, Padding};

use super::{PsamKeyKind, card_key, split_usage};
use crate::Context;
use crate::purse::cryptogram::message_mac;
use crate::purse::keys::Key;
use crate::purse::request::{Request, require};
use crate::purse::status::WRONG_STATE;

/// The bit of P1 that announces more blocks.
const MORE: u8 = 0x02;

/// The most bytes that one MAC covers.
const MAX_MESSAGE: usize = 4096;

pub(super) struct Calculation {
    kind: u8,
    key: AnyKey,
    /// The initial value and the blocks of a MAC that is under way.
    message: Vec<u8>,
}

impl Calculation {
    pub(super) fn begin(cx: &Context<'_>, request: &Request<'_>) -> Result<Self, StatusWord> {
        let (kind, levels) = split_usage(request.p1);
        // With these keys it would give away card keys, or forge commands to the PSAM itself.
        require(kind > u8::from(PsamKeyKind::Purchase), StatusWord::CONDITIONS_NOT_SATISFIED)?;
        let master = Key::find(cx, kind, |key| (key.version, key.levels) == (request.p2, levels))?;
        Ok(Self { kind, key: card_key(&master, request.data)?, message: Vec::new() })
    }

    /// Answers DES CRYPT, and returns the calculation unless this was its last step.
    pub(super) fn step(
        mut self,
        request: &Request<'_>,
    ) -> Result<(Response, Option<Self>), StatusWord> {
        let block_len = self.key.cipher().block_len();
        require(request.p2 == 0, StatusWord::INCORRECT_P1_P2)?;
        let is_whole = !request.data.is_empty() && request.data.len().is_multiple_of(block_len);
        require(is_whole, StatusWord::WRONG_LENGTH)?;

        let is_last = request.p1 & MORE == 0;
        let answer = match request.p1 & !MORE {
            0x00 => self.transform(request.data, AnyKey::encrypt_ecb)?,
            0x80 => self.transform(request.data, AnyKey::decrypt_ecb)?,
            0x05 => self.sign(request.data, true, is_last)?,
            0x01 => self.sign(request.data, false, is_last)?,
            _ => return Err(StatusWord::INCORRECT_P1_P2),
        };
        Ok((Response::ok(answer), (!is_last).then_some(self)))
    }

    fn transform(
        &self,
        data: &[u8],
        operation: fn(&AnyKey, &mut [u8]) -> Result<(), chipwire_crypto::Error>,
    ) -> Result<Vec<u8>, StatusWord> {
        require(self.kind != u8::from(PsamKeyKind::Mac), StatusWord::CONDITIONS_NOT_SATISFIED)?;
        require(self.message.is_empty(), WRONG_STATE)?;
        let mut data = data.to_vec();
        operation(&self.key, &mut data).or(Err(StatusWord::WRONG_LENGTH)).map(|()| data)
    }

    /// The host pads the message, and puts the initial value before its first block.
    fn sign(&mut self, data: &[u8], is_first: bool, is_last: bool) -> Result<Vec<u8>, StatusWord> {
        require(
            self.kind != u8::from(PsamKeyKind::Encryption),
            StatusWord::CONDITIONS_NOT_SATISFIED,
        )?;
        require(is_first == self.message.is_empty(), WRONG_STATE)?;
        self.message.extend(data);
        require(self.message.len() <= MAX_MESSAGE, StatusWord::WRONG_LENGTH)?;
        if !is_last {
            return Ok(Vec::new());
        }
        match self.message.split_at_checked(self.key.cipher().block_len()) {
            Some((iv, blocks @ [_, ..])) => {
                Ok(message_mac(&self.key, iv, Padding::Method1, &[blocks])?.as_bytes().to_vec())
            }
            _ => Err(StatusWord::WRONG_LENGTH),
        }
    }
}
