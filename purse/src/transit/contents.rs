use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use chipwire_apdu::{Aid, StatusWord};

use super::{Balance, Region, Scheme, Trip};
use crate::{Date, Error, LogRecord, Serial};

/// What a card showed.
#[derive(Debug)]
#[non_exhaustive]
pub struct Contents {
    /// Its purses, of which there is at least one. They may share their money: do not add them up.
    pub purses: Vec<Application>,
    /// What it has and did not show.
    pub unread: Vec<Unread>,
}

impl Contents {
    /// The first purse that showed a balance, or else the first.
    pub fn main_purse(&self) -> Option<&Application> {
        self.purses.iter().find(|purse| purse.main_balance().is_some()).or(self.purses.first())
    }

    /// The [main balance](Application::main_balance) of the [main purse](Self::main_purse).
    pub fn balance(&self) -> Option<Balance> {
        self.main_purse()?.main_balance()
    }
}

/// One application of a card. What the card did not show is `None` or empty.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Application {
    /// Its family.
    pub scheme: Scheme,
    /// Its name.
    pub aid: Option<Aid>,
    /// The card's number, as its scheme prints it.
    pub number: Option<String>,
    /// The number as other readers have it, where they disagree.
    pub other_numbers: Vec<String>,
    /// The application serial number, which keys are diversified with.
    pub serial: Option<Serial>,
    /// The code of the issuing city, in BCD.
    pub city: Option<[u8; 2]>,
    /// Where a T-Union card was issued.
    pub region: Option<Region>,
    /// The first day of validity.
    pub start: Option<Date>,
    /// The last day of validity.
    pub expiry: Option<Date>,
    /// The balance of the electronic purse.
    pub balance: Option<Balance>,
    /// The balance of the electronic deposit.
    pub deposit: Option<Balance>,
    /// The transactions of both, newest first, without the empty records.
    pub log: Vec<LogRecord>,
    /// The trips of a T-Union card, newest first.
    pub trips: Vec<Trip>,
}

impl Application {
    /// The balance of the purse or, on a card that has none, of the deposit.
    pub fn main_balance(&self) -> Option<Balance> {
        self.balance.or(self.deposit)
    }
}

/// A part of a card that was refused or malformed: a blocked application, or a log behind a PIN.
#[derive(Debug)]
#[non_exhaustive]
pub struct Unread {
    /// The application that it belongs to.
    pub scheme: Scheme,
    /// What went wrong.
    pub error: Error,
}

impl Unread {
    /// Whether [the PIN](super::Options::with_pin) may open it.
    pub fn needs_pin(&self) -> bool {
        matches!(&self.error, Error::Refused(it) if it.status() == StatusWord::SECURITY_NOT_SATISFIED)
    }
}

impl fmt::Display for Unread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.scheme, self.error)
    }
}
