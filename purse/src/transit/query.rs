//! Every command that a reading can send.

use chipwire_apdu::iso7816::{self, Sfi};
use chipwire_apdu::{Aid, Class, Command, Instruction};
use chipwire_crypto::Pin;

use super::{Region, Trip};
use crate::{Account, ApplicationData, LogRecord};

/// Le `00`: as much as there is.
const ALL: usize = Command::MAX_SHORT_NE;

/// P1 of GET BALANCE for all four of T-Union's words at once.
pub(super) const ALL_WORDS: u8 = 0x05;

#[derive(Clone, Debug)]
pub(super) enum Query {
    /// Selects the master file.
    Root,
    /// Selects what may be a purse.
    Name(Aid),
    Directory(u16),
    /// Selects a second application of the purse at hand.
    Sibling(Aid),
    File(File),
    Balance(Account, u8),
    /// The whole log in one answer, which some cards can give.
    WholeLog,
    Record(Records, u8),
    Verify(Pin),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum File {
    Application,
    /// The application file, where the report's dialect keeps it.
    Dialect,
    Region,
    /// In the master file: Beijing's number and dates.
    Beijing,
    /// In the master file: Chongqing's number, and Wuhan's dates.
    Issue,
    /// In the master file: Wuhan's number.
    Wuhan,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Records {
    Log,
    Trips,
}

impl Query {
    /// The command. Cards differ on whether they want Le exact or `00`, so after 6700 the `retry`
    /// has the other.
    pub(super) fn command(&self, retry: bool) -> Command {
        let (command, [first, second]) = match self {
            Self::Root => (iso7816::select_file(0x3F00), [ALL, 0]),
            Self::Directory(id) => (iso7816::select_file(*id), [ALL, 0]),
            Self::Name(aid) | Self::Sibling(aid) => (iso7816::select(*aid), [ALL, 0]),
            Self::File(file) => file.command(),
            Self::Balance(account, p1) => {
                let (p2, name) = match account {
                    Account::Deposit => (0x01, "GET BALANCE of the deposit"),
                    Account::Purse => (0x02, "GET BALANCE"),
                };
                let command = Command::new(Class::PROPRIETARY, 0x5C, *p1, p2).with_name(name);
                (command, [if *p1 == ALL_WORDS { 16 } else { 4 }, ALL])
            }
            Self::WholeLog => {
                let p2 = LogRecord::FILE.number() << 3 | 0x05;
                let command = Command::new(Class::INTERINDUSTRY, Instruction::READ_RECORD, 1, p2);
                (command.with_name("READ RECORD of the log"), [ALL, LogRecord::LEN])
            }
            Self::Record(records, number) => {
                let (file, len, name) = match records {
                    Records::Log => (LogRecord::FILE, LogRecord::LEN, "READ RECORD of the log"),
                    Records::Trips => (Trip::FILE, Trip::LEN, "READ RECORD of the trips"),
                };
                (iso7816::read_record(Some(file), *number).with_name(name), [ALL, len])
            }
            Self::Verify(pin) => {
                (iso7816::verify(0, pin.expose_secret()).with_sensitive_data(), [0, 0])
            }
        };
        command.with_ne(if retry { second } else { first })
    }
}

impl File {
    fn command(self) -> (Command, [usize; 2]) {
        let short = |sfi: Sfi| 0x80 | sfi.number();
        let (p1, lengths) = match self {
            Self::Application => (short(ApplicationData::FILE), [ALL, 30]),
            Self::Dialect => (0x16, [30, ALL]),
            Self::Region => (short(Region::FILE), [ALL, Region::LEN]),
            Self::Beijing => (short(Sfi::of::<0x04>()), [ALL, 32]),
            Self::Issue => (short(Sfi::of::<0x05>()), [ALL, 24]),
            Self::Wuhan => (short(Sfi::of::<0x0A>()), [ALL, 5]),
        };
        (Command::new(Class::INTERINDUSTRY, Instruction::READ_BINARY, p1, 0), lengths)
    }
}
