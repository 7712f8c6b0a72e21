use std::collections::BTreeMap;

use chipwire_apdu::iso7816::{self, Sfi};
use chipwire_apdu::{Aid, StatusWord};
use chipwire_crypto::{Algorithm, Cipher, Pin, SecretKey};

use super::account::{Account, AccountFile, Book};
use super::applet::{PUBLIC_FILE, Purse};
use super::factory::{AFTER_PIN, ALWAYS, Factory, NEVER, file_size};
use super::keys::{KeyKind, algorithm};
use super::settings::Settings;
use super::transaction::LOG_RECORD_LEN;
use super::{AID, LogCounter, MODULE, Sm4Session, Sm4TacKey, pin};
use crate::{Card, Error, Secret};

const LOG_FILE: u8 = 0x18;

/// From 2020-01-01 to 2099-12-31.
const VALIDITY: [u8; 8] = [0x20, 0x20, 0x01, 0x01, 0x20, 0x99, 0x12, 0x31];

/// A card with a purse that is personalised and ready for use.
///
/// It starts with an empty purse, a log of ten records that anybody may read, no PIN and no keys.
/// What the applet would refuse from an issuer makes [`build`](Self::build) fail.
#[derive(Clone, Debug)]
#[must_use]
pub struct Profile {
    aid: Aid,
    issuer: [u8; 8],
    serial: [u8; 10],
    settings: Settings,
    keys: Vec<(KeyKind, [u8; 2], Cipher, Secret)>,
    pin: Option<Pin>,
    purse: Account,
    deposit: Option<Account>,
    log_records: u8,
    log_right: u8,
    binary_files: BTreeMap<Sfi, Vec<u8>>,
    record_files: BTreeMap<Sfi, Vec<Vec<u8>>>,
    cyclic_files: BTreeMap<Sfi, [u8; 2]>,
}

impl Profile {
    /// A purse with this application serial.
    pub fn new(serial: [u8; 10]) -> Self {
        Self {
            aid: AID,
            issuer: [0; 8],
            serial,
            settings: Settings::default(),
            keys: Vec::new(),
            pin: None,
            purse: Account::new(),
            deposit: None,
            log_records: 10,
            log_right: ALWAYS,
            binary_files: BTreeMap::new(),
            record_files: BTreeMap::new(),
            cyclic_files: BTreeMap::new(),
        }
    }

    /// Gives the application another AID than [`AID`].
    pub fn with_aid(self, aid: Aid) -> Self {
        Self { aid, ..self }
    }

    /// Sets the issuer's code in file 15.
    pub fn with_issuer(self, issuer: [u8; 8]) -> Self {
        Self { issuer, ..self }
    }

    /// Adds a 3DES or SM4 key. It is the card's own, so diversify it first.
    pub fn with_key<A: Algorithm>(
        mut self,
        kind: KeyKind,
        index: u8,
        version: u8,
        key: &SecretKey<A>,
    ) -> Self {
        self.keys.push((kind, [index, version], key.cipher(), key.into()));
        self
    }

    /// Sets a PIN of 2 to 8 bytes with three tries. Loads and the deposit then need it.
    pub fn with_pin(self, pin: &Pin) -> Self {
        Self { pin: Some(pin.clone()), ..self }
    }

    /// Sets the electronic purse.
    pub fn with_purse(self, purse: Account) -> Self {
        Self { purse, ..self }
    }

    /// Adds an electronic deposit.
    pub fn with_deposit(self, deposit: Account) -> Self {
        Self { deposit: Some(deposit), ..self }
    }

    /// Sets how many transactions the log holds. With 0 there is no log.
    pub fn with_log_records(self, log_records: u8) -> Self {
        Self { log_records, ..self }
    }

    /// Lets the log be read only after the PIN, as on bank cards.
    pub fn with_log_behind_pin(self, needs_pin: bool) -> Self {
        Self { log_right: if needs_pin { AFTER_PIN } else { ALWAYS }, ..self }
    }

    /// Chooses the counter that is logged.
    pub fn with_log_counter(mut self, counter: LogCounter) -> Self {
        self.settings.log_counter = counter;
        self
    }

    /// Chooses how SM4 makes a session key.
    pub fn with_sm4_session(mut self, rule: Sm4Session) -> Self {
        self.settings.sm4_session = rule;
        self
    }

    /// Chooses the SM4 key of TACs.
    pub fn with_sm4_tac_key(mut self, rule: Sm4TacKey) -> Self {
        self.settings.sm4_tac_key = rule;
        self
    }

    /// Adds a binary file. File 15 takes the place of the one made from the serial and the issuer.
    pub fn with_binary_file(mut self, file: Sfi, contents: impl Into<Vec<u8>>) -> Self {
        self.binary_files.insert(file, contents.into());
        self
    }

    /// Adds a record for compound purchases to a file of variable records.
    pub fn with_record(mut self, file: Sfi, record: impl Into<Vec<u8>>) -> Self {
        self.record_files.entry(file).or_default().push(record.into());
        self
    }

    /// Adds an empty cyclic file that compound purchases add to, such as T-Union's trips.
    pub fn with_cyclic_file(mut self, file: Sfi, record_len: u8, records: u8) -> Self {
        self.cyclic_files.insert(file, [records, record_len]);
        self
    }

    /// A card with this purse alone, which is selected after a reset.
    pub fn build(&self) -> Result<Card, Error> {
        let mut card = Card::bare()?;
        self.install(&mut card).map(|()| card)
    }

    /// Adds the purse to `card`, without its card manager's consent.
    pub fn install(&self, card: &mut Card) -> Result<(), Error> {
        Factory::<Purse>::issue(card, (self.aid, MODULE), &self.settings.encode(), |factory| {
            self.write_keys(factory)?;
            self.write_files(factory)?;
            self.open_accounts(factory)
        })
    }

    fn write_keys(&self, factory: &mut Factory<'_, Purse>) -> Result<(), StatusWord> {
        for (kind, [index, version], cipher, key) in &self.keys {
            let header = [(*kind).into(), ALWAYS, ALWAYS, *version, algorithm(*cipher)?];
            factory.write_key(1, *index, &[&header, key.expose_secret()])?;
        }
        let header = [pin::KIND, ALWAYS, NEVER, 0x01, 0x33];
        self.pin.iter().try_for_each(|pin| factory.write_key(1, 0, &[&header, pin.expose_secret()]))
    }

    fn write_files(&self, factory: &mut Factory<'_, Purse>) -> Result<(), StatusWord> {
        if !self.binary_files.contains_key(&PUBLIC_FILE) {
            let accounts = if self.deposit.is_some() { 0x03 } else { 0x02 };
            let public = [&self.issuer[..], &[accounts, 0x01], &self.serial, &VALIDITY, &[0, 0]];
            factory.binary_file(PUBLIC_FILE, &public.concat())?;
        }
        for (sfi, contents) in &self.binary_files {
            factory.binary_file(*sfi, contents)?;
        }
        for (sfi, records) in &self.record_files {
            let [high, low] = file_size(records.iter().map(Vec::len).sum())?;
            factory.create_file(sfi.number(), &[0x2C, high, low, ALWAYS, ALWAYS, 0xFF, 0xFF])?;
            for record in records {
                factory.send(&iso7816::append_record(Some(*sfi), record.as_slice()))?;
            }
        }
        self.cyclic_files.iter().try_for_each(|(sfi, [records, len])| {
            factory.create_file(sfi.number(), &[0x2E, *records, *len, ALWAYS, ALWAYS, 0xFF, 0xFF])
        })
    }

    /// No command gives an account money or a past, so these are written directly.
    fn open_accounts(&self, factory: &mut Factory<'_, Purse>) -> Result<(), StatusWord> {
        let log = (self.log_records > 0).then_some(LOG_FILE.into());
        if log.is_some() {
            let file = [0x2E, self.log_records, LOG_RECORD_LEN, self.log_right, NEVER, 0xFF, 0xFF];
            factory.create_file(LOG_FILE, &file)?;
        }
        for (book, account) in [(Book::Purse, Some(self.purse)), (Book::Deposit, self.deposit)] {
            let Some(account) = account else { continue };
            account.check()?;
            book.store(
                &mut factory.cx,
                &AccountFile { account, use_right: ALWAYS, log, last: None },
            )?;
        }
        Ok(())
    }
}
