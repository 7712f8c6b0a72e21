//! What a purse keeps in its files.

use alloc::vec::Vec;

use chipwire_apdu::iso7816::Sfi;
use chipwire_apdu::{Aid, tlv};

use crate::fields::Fields;
use crate::{Date, Error, Money, Serial, TerminalId, Timestamp, TransactionType};

/// What a purse answers to SELECT.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fci {
    /// The application's full name.
    pub name: Option<Aid>,
    /// A copy of the application file, which most cards add.
    pub application: Option<ApplicationData>,
}

impl Fci {
    /// Takes what it can from an answer to SELECT. Cards send anything here, or nothing.
    pub fn parse(bytes: &[u8]) -> Self {
        let find = |path| tlv::find(bytes, path).ok().flatten();
        let copy = find(&[0x6F, 0xA5, 0x9F0C]).or_else(|| find(&[0x6F, 0xA5, 0xBF0C, 0x9F0C]));
        Self {
            name: find(&[0x6F, 0x84]).and_then(|name| Aid::new(name).ok()),
            application: copy.and_then(|file| ApplicationData::parse(file).ok()),
        }
    }
}

/// The public application file, `15`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ApplicationData {
    /// The issuer's identifier. Some schemes diversify keys with it.
    pub issuer: [u8; 8],
    /// On a bank's card: 1 for a deposit, 2 for a purse, 3 for both.
    pub application_type: u8,
    /// The application's version.
    pub version: u8,
    /// The application serial number.
    pub serial: Serial,
    /// The first day of validity.
    pub start: Date,
    /// The last day of validity.
    pub expiry: Date,
    /// The rest of the file: 2 bytes in the standard, more on many cards.
    pub issuer_data: Vec<u8>,
}

impl ApplicationData {
    /// The file's short identifier.
    pub const FILE: Sfi = Sfi::of::<0x15>();

    /// Decodes a file of 30 bytes or more.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut fields = Fields::at_least(30, "the application file", bytes)?;
        Ok(Self {
            issuer: fields.array(),
            application_type: fields.byte(),
            version: fields.byte(),
            serial: Serial(fields.array()),
            start: Date::from_bytes(fields.array()),
            expiry: Date::from_bytes(fields.array()),
            issuer_data: fields.rest().to_vec(),
        })
    }

    /// The file's bytes.
    pub fn encode(&self) -> Vec<u8> {
        let (start, expiry) = (self.start.to_bytes(), self.expiry.to_bytes());
        let kind = [self.application_type, self.version];
        [&self.issuer[..], &kind, &self.serial.0, &start, &expiry, &self.issuer_data].concat()
    }
}

/// The cardholder's file, `16`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cardholder {
    /// The type of card.
    pub card_type: u8,
    /// Whether the holder works for the issuer.
    pub staff: u8,
    /// The name: up to 20 bytes, usually GBK.
    pub name: Vec<u8>,
    /// The number of an identity document: up to 32 bytes.
    pub id_number: Vec<u8>,
    /// The type of that document.
    pub id_type: u8,
}

impl Cardholder {
    /// Decodes the file, which has 39 or 55 bytes. Name and number lose the zeros that fill them.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut fields = Fields::at_least(39, "the cardholder's file", bytes)?;
        let text = |field: &[u8]| {
            let length = field.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
            field.iter().take(length).copied().collect()
        };
        Ok(Self {
            card_type: fields.byte(),
            staff: fields.byte(),
            name: text(&fields.array::<20>()),
            id_number: match bytes.len() {
                ..55 => text(&fields.array::<16>()),
                _ => text(&fields.array::<32>()),
            },
            id_type: fields.byte(),
        })
    }

    /// The file's 55 bytes.
    pub fn encode(&self) -> Result<Vec<u8>, Error> {
        if self.name.len() > 20 || self.id_number.len() > 32 {
            return Err(Error::Invalid("a holder's name has up to 20 bytes, and the id up to 32"));
        }
        let mut file = [&[self.card_type, self.staff], self.name.as_slice()].concat();
        file.resize(22, 0);
        file.extend(&self.id_number);
        file.resize(54, 0);
        file.push(self.id_type);
        Ok(file)
    }
}

/// A record of the transaction log, file `18`. Record 1 is the newest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogRecord {
    /// The online or offline counter. Cards differ on whether it is taken before or after its step.
    pub counter: u16,
    /// The overdraft limit.
    pub overdraft_limit: Money,
    /// The amount.
    pub amount: Money,
    /// The type of the transaction.
    pub kind: TransactionType,
    /// The terminal that made it.
    pub terminal: TerminalId,
    /// The time that the terminal or host gave.
    pub time: Timestamp,
}

impl LogRecord {
    /// The file's short identifier.
    pub const FILE: Sfi = Sfi::of::<0x18>();
    /// The length of a record.
    pub const LEN: usize = 23;

    /// Decodes a record. Bytes after the first [`LEN`](Self::LEN) are ignored.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut fields = Fields::at_least(Self::LEN, "a log record", bytes)?;
        Ok(Self {
            counter: fields.counter(),
            overdraft_limit: fields.limit(),
            amount: fields.money(),
            kind: TransactionType(fields.byte()),
            terminal: TerminalId(fields.array()),
            time: Timestamp::from_bytes(fields.array()),
        })
    }

    /// Whether the record was never written. An amount of zero with a time is an entry tap.
    pub fn is_empty(&self) -> bool {
        let time = self.time.to_bytes();
        (self.amount, time) == (Money::ZERO, [0; 7])
            || (self.amount, time) == (Money::MAX, [0xFF; 7])
    }
}
