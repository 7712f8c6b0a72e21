//! The commands that turn an empty application into a purse.

use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;

use chipwire_apdu::Command;
use chipwire_apdu::iso7816::{self, Sfi};
use chipwire_crypto::{AnyKey, Pin};

use crate::commands::pin_bytes;
use crate::keys::algorithm_id;
use crate::{
    Account, ApplicationData, Cardholder, Dialect, Error, KeyUsage, LogRecord, Money, Profile,
};

/// Access rights: at any time, after the PIN, and never.
const FREE: u8 = 0xF0;
const AFTER_PIN: u8 = 0xF1;
const NEVER: u8 = 0xEF;

/// A key as a card keeps it.
#[derive(Clone, Debug)]
pub struct KeyRecord {
    usage: KeyUsage,
    index: u8,
    version: u8,
    key: AnyKey,
}

impl KeyRecord {
    /// The card's own, diversified `key`, in version 1. Its index is 1 for the keys that an
    /// [`Order`](crate::Order) chooses among, and 0 for the others.
    pub fn new(usage: KeyUsage, key: impl Into<AnyKey>) -> Self {
        Self { usage, index: usage.is_indexed().into(), version: 1, key: key.into() }
    }

    /// Sets the index. Each usage has its own.
    #[must_use]
    pub fn with_index(self, index: u8) -> Self {
        Self { index, ..self }
    }

    /// Sets the version, by which a PSAM finds the master key.
    #[must_use]
    pub fn with_version(self, version: u8) -> Self {
        Self { version, ..self }
    }

    /// WRITE KEY. An issued card takes it only encrypted under its application key.
    pub fn command(&self, dialect: Dialect) -> Command {
        let kind = match self.usage {
            KeyUsage::Tac => 0x34,
            KeyUsage::Maintenance => 0x36,
            KeyUsage::PinUnblock => 0x37,
            KeyUsage::PinReload => 0x38,
            KeyUsage::Application => 0x39,
            KeyUsage::Update => 0x3C,
            KeyUsage::Unload => 0x3D,
            KeyUsage::Purchase => 0x3E,
            KeyUsage::Load => 0x3F,
        };
        let header = [kind, FREE, FREE, self.version, algorithm_id(self.key.cipher())];
        write_key(dialect, self.index, &header, self.key.expose_secret())
    }
}

/// All that goes into a new purse.
///
/// No standard covers personalisation. These commands follow Fudan's FMCOS, and are those that
/// chipwire's emulator takes. Keys travel in the clear, so send them in a trusted place.
#[derive(Clone, Debug)]
pub struct Personalization {
    application: ApplicationData,
    cardholder: Option<Cardholder>,
    keys: Vec<KeyRecord>,
    pin: Option<Pin>,
    has_deposit: bool,
    max_balance: Option<Money>,
    log_records: u8,
    is_log_private: bool,
    records: BTreeMap<Sfi, Vec<Vec<u8>>>,
}

impl Personalization {
    /// A purse with a log of ten records, and no keys yet.
    pub fn new(application: ApplicationData) -> Self {
        Self {
            application,
            cardholder: None,
            keys: Vec::new(),
            pin: None,
            has_deposit: false,
            max_balance: None,
            log_records: 10,
            is_log_private: false,
            records: BTreeMap::new(),
        }
    }

    /// Adds a key.
    #[must_use]
    pub fn with_key(mut self, key: KeyRecord) -> Self {
        self.keys.push(key);
        self
    }

    /// Adds the cardholder's file.
    #[must_use]
    pub fn with_cardholder(self, cardholder: Cardholder) -> Self {
        Self { cardholder: Some(cardholder), ..self }
    }

    /// Adds a PIN with three tries, which loads and the deposit then need.
    #[must_use]
    pub fn with_pin(self, pin: Pin) -> Self {
        Self { pin: Some(pin), ..self }
    }

    /// Adds a deposit beside the purse.
    #[must_use]
    pub fn with_deposit(self, has_deposit: bool) -> Self {
        Self { has_deposit, ..self }
    }

    /// Sets the most that the purse may hold.
    #[must_use]
    pub fn with_max_balance(self, max_balance: Money) -> Self {
        Self { max_balance: Some(max_balance), ..self }
    }

    /// Sets the length of the log. A longer one settles more torn transactions.
    #[must_use]
    pub fn with_log_records(self, log_records: u8) -> Self {
        Self { log_records, ..self }
    }

    /// Lets the log be read only after the PIN. Terminals without one then cannot recover by it.
    #[must_use]
    pub fn with_private_log(self, is_log_private: bool) -> Self {
        Self { is_log_private, ..self }
    }

    /// Adds a record for compound purchases to `file`: its tag, length, lock flag and contents.
    #[must_use]
    pub fn with_record(mut self, file: Sfi, record: impl Into<Vec<u8>>) -> Self {
        self.records.entry(file).or_default().push(record.into());
        self
    }

    /// The commands, for the selected application.
    ///
    /// In the standard dialect the first erases an earlier attempt, and the last ends
    /// personalisation for good.
    pub fn commands(&self, profile: Profile) -> Result<Vec<Command>, Error> {
        self.check(profile)?;
        let dialect = profile.dialect();
        let is_standard = dialect == Dialect::Standard;
        let mut commands = match dialect {
            Dialect::Standard => vec![
                Command::new(0x80, 0x0E, 0, 0).with_name("ERASE DF"),
                create_file(0x00, &[0x3F, 0x02, 0x00, 0xFF, 0xFF, 0xFF, 0xFF]),
            ],
            Dialect::Report => vec![create_file(0x00, &[0x3F, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF])],
        };
        commands.extend(self.keys.iter().map(|key| key.command(dialect)));

        let holder =
            self.cardholder.as_ref().map(|holder| (ApplicationFile::Holder, holder.encode()));
        let files = [Some((ApplicationFile::Public, Ok(self.application.encode()))), holder];
        for (file, contents) in files.into_iter().flatten() {
            commands.extend(file.create(dialect, contents?)?);
        }
        if is_standard {
            self.add_accounts(&mut commands)?;
            commands.push(Command::new(0x00, 0x44, 0, 0).with_name("ACTIVATE FILE"));
        } else {
            commands.push(create_file(0x18, &[0x2F, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF]));
        }
        Ok(commands)
    }

    fn add_accounts(&self, commands: &mut Vec<Command>) -> Result<(), Error> {
        if let Some(pin) = &self.pin {
            let header = [0x3A, FREE, NEVER, 0x01, 0x33];
            commands.push(write_key(Dialect::Standard, 0, &header, pin_bytes(pin)?));
        }
        let log = LogRecord::FILE.number();
        let read = if self.is_log_private { AFTER_PIN } else { FREE };
        commands.push(create_file(log, &[0x2E, self.log_records, 0x17, read, NEVER, 0xFF, 0xFF]));

        let account = [0x2F, 0x02, 0x08, FREE, 0x00, 0xFF, log];
        let max_balance = self.max_balance.iter().flat_map(|max| max.to_bytes());
        let purse: Vec<u8> = account.into_iter().chain(max_balance).collect();
        commands.push(create_file(Account::Purse.code(), &purse));
        commands.extend(self.has_deposit.then(|| create_file(Account::Deposit.code(), &account)));

        for (&file, records) in &self.records {
            let size = u16::try_from(records.iter().map(Vec::len).sum::<usize>().max(256));
            let [high, low] = size.map_err(|_| TOO_LONG)?.to_be_bytes();
            commands.push(create_file(file.number(), &[0x2C, high, low, FREE, FREE, 0xFF, 0xFF]));
            let append = |record: &Vec<u8>| iso7816::append_record(Some(file), record.as_slice());
            commands.extend(records.iter().map(append));
        }
        Ok(())
    }

    fn check(&self, profile: Profile) -> Result<(), Error> {
        for KeyRecord { key, .. } in &self.keys {
            profile.check_key(key.cipher(), key.expose_secret().len())?;
        }
        let has_key = |usage| self.keys.iter().any(|key| key.usage == usage);
        let has_extras = self.pin.is_some()
            || self.has_deposit
            || self.max_balance.is_some()
            || !self.records.is_empty();
        let is_taken = |file: &Sfi| matches!(file.number(), 0x01 | 0x02 | 0x15 | 0x16 | 0x18);
        let is_sound = |record: &Vec<u8>| match record.as_slice() {
            [_, length, rest @ ..] => {
                (1..=253).contains(length) && rest.len() == usize::from(*length)
            }
            _ => false,
        };
        // A card cannot be personalised twice, so what would make it useless is refused here.
        Err(Error::Invalid(match () {
            () if !has_key(KeyUsage::Purchase) || !has_key(KeyUsage::Tac) => {
                "a purse needs a purchase key and a TAC key"
            }
            () if self.application.start > self.application.expiry => {
                "the purse would expire before it starts"
            }
            () if self.log_records == 0 => "the log needs at least one record",
            () if self.is_log_private && self.pin.is_none() => "a private log needs a PIN",
            () if self.records.keys().any(is_taken) => {
                "files 01, 02, 15, 16 and 18 are the purse's own; records usually go in 19 or 1A"
            }
            () if !self.records.values().flatten().all(is_sound) => {
                "a record is a tag, a length of 1 to 253, and that many bytes"
            }
            () if has_extras && profile.dialect() == Dialect::Report => {
                "the report's applet has no PIN, deposit, highest balance or records"
            }
            () => return Ok(()),
        }))
    }
}

const TOO_LONG: Error = Error::Invalid("a file is too long to be personalised");

/// The two binary files of a purse, which the dialects keep in different places.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ApplicationFile {
    Public,
    Holder,
}

impl ApplicationFile {
    fn id(self, dialect: Dialect) -> u8 {
        0x15 + u8::from(self == Self::Holder) + u8::from(dialect == Dialect::Report)
    }

    fn p1(self, dialect: Dialect) -> u8 {
        self.id(dialect) | if dialect == Dialect::Report { 0x00 } else { 0x80 }
    }

    #[cfg(feature = "std")]
    pub(crate) fn read(self, dialect: Dialect) -> Command {
        Command::new(0x00, 0xB0, self.p1(dialect), 0).with_ne(match (dialect, self) {
            (Dialect::Standard, _) => Command::MAX_SHORT_NE,
            (Dialect::Report, Self::Public) => 30,
            (Dialect::Report, Self::Holder) => 55,
        })
    }

    fn create(self, dialect: Dialect, contents: Vec<u8>) -> Result<[Command; 2], Error> {
        let size = u8::try_from(contents.len()).map_err(|_| TOO_LONG)?;
        let (kind, rights) = match (dialect, self) {
            (Dialect::Standard, _) => (0xA8, FREE),
            (Dialect::Report, Self::Public) => (0x38, 0xFF),
            (Dialect::Report, Self::Holder) => (0x39, 0xFF),
        };
        let create = create_file(self.id(dialect), &[kind, 0, size, rights, rights, 0xFF, 0xFF]);
        Ok([create, Command::new(0x00, 0xD6, self.p1(dialect), 0).with_data(contents)])
    }
}

fn create_file(id: u8, description: &[u8]) -> Command {
    Command::new(0x80, 0xE0, 0x00, id).with_data(description).with_name("CREATE FILE")
}

fn write_key(dialect: Dialect, index: u8, header: &[u8], secret: &[u8]) -> Command {
    Command::new(0x80, 0xD4, u8::from(dialect == Dialect::Standard), index)
        .with_sensitive_data()
        .with_data([header, secret].concat())
        .with_name("WRITE KEY")
}
