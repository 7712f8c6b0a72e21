//! An entry as bytes, so that a user's journal keeps fields that it has never heard of.

use alloc::vec::Vec;
use core::str;

use chipwire_apdu::Aid;

use super::{Entry, Intent, Resolution, State};
use crate::fields::Fields;
use crate::{Error, Proposal, Serial, Tac, TerminalId, Timestamp, TransactionMac, TransactionType};

const VERSION: u8 = 1;

impl Entry {
    /// All of the entry, in a form that later versions of this crate will still [`parse`](Self::parse).
    pub fn encode(&self) -> Vec<u8> {
        let Self { id, intent, state, resolution } = self;
        let proposal = &intent.proposal;
        [
            &[VERSION][..],
            &id.to_be_bytes(),
            &[proposal.kind.0],
            &proposal.amount.to_bytes(),
            &proposal.terminal.0,
            &proposal.time.to_bytes(),
            &proposal.balance.to_bytes(),
            &proposal.counter.to_be_bytes(),
            &proposal.overdraft_limit.to_bytes(),
            &[proposal.key_version, proposal.algorithm],
            &proposal.random,
            &optional(proposal.mac1.map(|mac1| mac1.0)),
            &optional(Some(intent.aid.as_bytes())),
            &intent.issuer,
            &intent.serial.0,
            &[intent.key_index],
            &optional(intent.terminal_seq.map(u32::to_be_bytes)),
            &[intent.repeats_sequence.into()],
            &optional(intent.reference.as_ref()),
            &optional(Some(state.name())),
            &optional(state.reason()),
            &optional(state.tac().map(|tac| tac.0)),
            &optional(resolution.map(Resolution::name)),
        ]
        .concat()
    }

    /// Decodes what [`encode`](Self::encode) made.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut fields = Fields::at_least(1, "a journal entry", bytes)?;
        match fields.byte() {
            // Whatever is short, long or out of place does not encode to the same bytes.
            VERSION => decode(fields)
                .filter(|entry| entry.encode() == bytes)
                .ok_or_else(|| Error::Journal("an entry is damaged; restore a backup".into())),
            version => Err(Error::journal_version(version.into(), VERSION.into())),
        }
    }
}

/// A length and the value. What is absent has the length zero, since no value here is empty.
fn optional(value: Option<impl AsRef<[u8]>>) -> Vec<u8> {
    let value = value.as_ref().map_or(&[][..], AsRef::as_ref);
    [&u16::try_from(value.len()).unwrap_or(u16::MAX).to_be_bytes(), value].concat()
}

fn decode(mut fields: Fields<'_>) -> Option<Entry> {
    let word = |fields: &mut Fields<'_>| fields.counted()?.try_into().ok();
    let id = u64::from_be_bytes(fields.array());
    let proposal = Proposal {
        kind: TransactionType(fields.byte()),
        amount: fields.money(),
        terminal: TerminalId(fields.array()),
        time: Timestamp::from_bytes(fields.array()),
        balance: fields.money(),
        counter: fields.counter(),
        overdraft_limit: fields.money(),
        key_version: fields.byte(),
        algorithm: fields.byte(),
        random: fields.array(),
        mac1: word(&mut fields).map(TransactionMac),
    };
    let intent = Intent {
        proposal,
        aid: Aid::new(fields.counted()?).ok()?,
        issuer: fields.array(),
        serial: Serial(fields.array()),
        key_index: fields.byte(),
        terminal_seq: word(&mut fields).map(u32::from_be_bytes),
        repeats_sequence: fields.byte() != 0,
        reference: text(&mut fields).map(Into::into),
    };
    let state =
        State::from_parts(text(&mut fields)?, text(&mut fields), word(&mut fields).map(Tac))?;
    Some(Entry { id, intent, state, resolution: text(&mut fields).and_then(Resolution::named) })
}

fn text<'a>(fields: &mut Fields<'a>) -> Option<&'a str> {
    str::from_utf8(fields.counted()?).ok()
}
