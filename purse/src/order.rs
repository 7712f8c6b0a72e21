use alloc::string::String;
use alloc::vec::Vec;

use chipwire_apdu::Command;
use chipwire_apdu::iso7816::Sfi;

use crate::commands::RecordId;
use crate::{Error, Money, Timestamp, TransactionType};

/// A transaction that a terminal wants a card to make.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    pub(crate) kind: TransactionType,
    pub(crate) amount: Money,
    pub(crate) time: Timestamp,
    pub(crate) key_index: u8,
    pub(crate) reference: Option<String>,
    records: Vec<(Sfi, RecordId, Vec<u8>)>,
}

impl Order {
    /// A transaction of any type, under the card's key 1. For a limit update, `amount` is the limit.
    pub fn new(kind: TransactionType, amount: Money, time: Timestamp) -> Self {
        Self { kind, amount, time, key_index: 1, reference: None, records: Vec::new() }
    }

    /// A purchase from the purse.
    pub fn purchase(amount: Money, time: Timestamp) -> Self {
        Self::new(TransactionType::PURCHASE, amount, time)
    }

    /// A compound purchase, to which [`with_record`](Self::with_record) adds what it writes.
    pub fn capp_purchase(amount: Money, time: Timestamp) -> Self {
        Self::new(TransactionType::CAPP_PURCHASE, amount, time)
    }

    /// A load of the purse.
    pub fn load(amount: Money, time: Timestamp) -> Self {
        Self::new(TransactionType::LOAD, amount, time)
    }

    /// Chooses among the card's keys for this type.
    #[must_use]
    pub fn with_key_index(self, key_index: u8) -> Self {
        Self { key_index, ..self }
    }

    /// Names the sale. A terminal with a journal runs each reference once, however often it is
    /// asked to, and whenever it crashed.
    #[must_use]
    pub fn with_reference(self, reference: impl Into<String>) -> Self {
        Self { reference: Some(reference.into()), ..self }
    }

    /// Adds a record that a compound purchase writes together with the balance, or not at all.
    ///
    /// `data` is the whole record: in most files a tag, a length, a lock flag and the contents.
    /// **A flag other than zero locks the record**, and the next compound purchase is refused. For a
    /// cyclic file, which gets a new record, give `RecordId::Tag(0)`.
    ///
    /// ```
    /// use chipwire_purse::{Money, Order, Sfi, commands::RecordId};
    ///
    /// let station = 5;
    /// let entry = Order::capp_purchase(Money::ZERO, "2030-01-02 08:00:00".parse()?)
    ///     .with_record(Sfi::of::<0x1A>(), RecordId::Tag(0x27), [0x27, 2, 0, station]);
    /// entry.check()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn with_record(mut self, file: Sfi, record: RecordId, data: impl Into<Vec<u8>>) -> Self {
        self.records.push((file, record, data.into()));
        self
    }

    /// UPDATE CAPP DATA CACHE for each record. They go between INITIALIZE and the debit.
    pub fn cache_commands(&self) -> impl Iterator<Item = Command> {
        self.records.iter().map(|(file, record, data)| {
            let (p1, p2) = record.parameters(*file);
            let command = Command::new(0x80, 0xDC, p1, p2).with_data(data.as_slice());
            command.with_name("UPDATE CAPP DATA CACHE")
        })
    }

    /// Fails if no card could run the order. Every transaction starts with this check.
    pub fn check(&self) -> Result<(), Error> {
        let fits = |data: &Vec<u8>| (1..=Command::MAX_SHORT_DATA).contains(&data.len());
        Err(Error::Invalid(match self.kind {
            kind if kind.direction().is_none() => "the transaction type is not 01 to 07, or 09",
            TransactionType::UPDATE_LIMIT if self.amount > Money::MAX_LIMIT => {
                "an overdraft limit is at most 16777215 fen"
            }
            kind if kind != TransactionType::CAPP_PURCHASE && !self.records.is_empty() => {
                "only a compound purchase writes records"
            }
            _ if !self.records.iter().all(|(.., data)| fits(data)) => "a record has 1 to 255 bytes",
            _ if self.reference.as_ref().is_some_and(|text| !(1..=256).contains(&text.len())) => {
                "a reference has 1 to 256 bytes"
            }
            _ => return Ok(()),
        }))
    }
}
