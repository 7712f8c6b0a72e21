//! The commands that stand alone. Those of a transaction come from [`protocol`](crate::protocol).
//!
//! The ones in class `84` or `04` still need [`secure`](crate::secure) messaging.

use alloc::vec::Vec;

use chipwire_apdu::iso7816::{self, Sfi};
use chipwire_apdu::{Command, Response};
use chipwire_crypto::Pin;

use crate::fields::Fields;
use crate::{Account, Error, Money, Tac, TransactionMac, TransactionType};

/// GET BALANCE. See [`parse_balance`].
pub fn get_balance(account: Account) -> Command {
    Command::new(0x80, 0x5C, 0x00, account.code()).with_ne(4).with_name("GET BALANCE")
}

/// Decodes the answer to GET BALANCE. A deposit's balance includes its overdraft limit.
pub fn parse_balance(data: &[u8]) -> Result<Money, Error> {
    Ok(Fields::exactly(4, "the answer to GET BALANCE", data)?.money())
}

/// GET TRANSACTION PROVE, for the transaction that left its counter at `counter_after`.
pub fn get_proof(kind: TransactionType, counter_after: u16) -> Command {
    Command::new(0x80, 0x5A, 0x00, kind.0)
        .with_data(counter_after.to_be_bytes())
        .with_ne(8)
        .with_name("GET TRANSACTION PROVE")
}

/// The cryptograms with which a card ends a transaction, and which it repeats on request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proof {
    /// MAC2, which only an offline transaction has here.
    pub mac2: TransactionMac,
    /// The TAC, or the MAC3 of an unload.
    pub tac: Tac,
}

impl Proof {
    /// Decodes the answer to GET TRANSACTION PROVE. Its order is the reverse of a debit's.
    pub fn parse(kind: TransactionType, data: &[u8]) -> Result<Self, Error> {
        let mut fields = Fields::exactly(8, "the answer to GET TRANSACTION PROVE", data)?;
        let (mac, tac) = (fields.array(), fields.array());
        let tac = if kind == TransactionType::UNLOAD { mac } else { tac };
        Ok(Self { mac2: TransactionMac(mac), tac: Tac(tac) })
    }
}

/// VERIFY the cardholder's PIN.
pub fn verify_pin(pin: &Pin) -> Result<Command, Error> {
    Ok(iso7816::verify(0, pin_bytes(pin)?).with_sensitive_data())
}

/// CHANGE PIN.
pub fn change_pin(old: &Pin, new: &Pin) -> Result<Command, Error> {
    let data = [pin_bytes(old)?, &[0xFF], pin_bytes(new)?].concat();
    Ok(secret(Command::new(0x80, 0x5E, 0x01, 0x00), data, "CHANGE PIN"))
}

/// RELOAD PIN: the issuer sets a PIN. `mac` is [`Profile::reload_mac`](crate::Profile::reload_mac).
pub fn reload_pin(new: &Pin, mac: [u8; 4]) -> Result<Command, Error> {
    let data = [pin_bytes(new)?, &mac].concat();
    Ok(secret(Command::new(0x80, 0x5E, 0x00, 0x00), data, "RELOAD PIN"))
}

/// PIN UNBLOCK, to be encrypted under the PIN unblock key.
pub fn unblock_pin(pin: &Pin) -> Result<Command, Error> {
    Ok(secret(Command::new(0x84, 0x24, 0x00, 0x01), pin_bytes(pin)?.to_vec(), "PIN UNBLOCK"))
}

/// What is blocked, and for how long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Block {
    /// The application, until it is unblocked.
    Application,
    /// The application, for good.
    ApplicationForGood,
    /// The whole card, for good.
    Card,
}

/// APPLICATION BLOCK or CARD BLOCK, to be sent with a MAC under the maintenance key.
pub fn block(what: Block) -> Command {
    let application = |p2| Command::new(0x84, 0x1E, 0x00, p2).with_name("APPLICATION BLOCK");
    match what {
        Block::Application => application(0x00),
        Block::ApplicationForGood => application(0x01),
        Block::Card => Command::new(0x84, 0x16, 0x00, 0x00).with_name("CARD BLOCK"),
    }
}

/// APPLICATION UNBLOCK, to be sent with a MAC. Three wrong MACs lock the application for good.
pub fn unblock_application() -> Command {
    Command::new(0x84, 0x18, 0x00, 0x00).with_name("APPLICATION UNBLOCK")
}

/// How a record of a file is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RecordId {
    /// By its place, from 1.
    Number(u8),
    /// By its first byte.
    Tag(u8),
}

impl RecordId {
    pub(crate) fn parameters(self, file: Sfi) -> (u8, u8) {
        match self {
            Self::Number(number) => (number, file.number() << 3 | 0x04),
            Self::Tag(tag) => (tag, file.number() << 3),
        }
    }
}

/// READ RECORD.
pub fn read_record(file: Sfi, record: RecordId) -> Command {
    let (p1, p2) = record.parameters(file);
    Command::new(0x00, 0xB2, p1, p2).with_ne(Command::MAX_SHORT_NE)
}

/// The bytes of `pin`, if they are as many as a purse takes.
pub fn pin_bytes(pin: &Pin) -> Result<&[u8], Error> {
    // An empty VERIFY asks for the tries left, and would pass for a right PIN.
    Some(pin.expose_secret())
        .filter(|bytes| (2..=8).contains(&bytes.len()))
        .ok_or(Error::Invalid("a purse's PIN has 2 to 8 bytes on the card"))
}

fn secret(command: Command, data: Vec<u8>, name: &'static str) -> Command {
    command.with_sensitive_data().with_data(data).with_name(name)
}

/// The data of a successful answer, or the refusal as the most exact [`Error`].
pub fn check<'a>(command: &Command, response: &'a Response) -> Result<&'a [u8], Error> {
    response.success(command).map_err(Error::from_refusal)
}

/// A card that is failing, as at the edge of the field, must not be taken for one that lacks what
/// was asked for.
pub(crate) fn not_a_fault(command: &Command, response: &Response) -> Result<(), Error> {
    match response.status().to_bytes() {
        [0x61 | 0x64 | 0x65 | 0x6C | 0x6F, _] => check(command, response).map(drop),
        _ => Ok(()),
    }
}
