use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use chipwire_apdu::Aid;
use rusqlite::{Connection, ErrorCode, OpenFlags, Params, Row, TransactionBehavior, ffi, params};

use super::{Entry, Intent, Journal, State};
use crate::{
    Error, Money, Proposal, Serial, Tac, TerminalId, Timestamp, TransactionMac, TransactionType,
};

/// "CWPJ", by which SQLite's header tells a journal from other databases.
const APPLICATION_ID: i32 = 0x4357_504A;
const SCHEMA_VERSION: i32 = 1;
const NOT_A_JOURNAL: &str = "the file is not a chipwire journal; name another";

/// A journal in an SQLite file.
///
/// Each write is synced to the disk, and blocks the calling thread for that long. Other processes
/// may have the file open too, to export it for one.
#[derive(Debug)]
pub struct SqliteJournal(Connection);

impl SqliteJournal {
    /// Opens the journal at `path`, or starts one. A file of any other kind is left as it is.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::connect(path.as_ref(), true)
    }

    /// Opens the journal at `path`, and fails if there is none.
    pub fn open_existing(path: impl AsRef<Path>) -> Result<Self, Error> {
        std::fs::metadata(&path).map_err(|error| Error::Journal(error.into()))?;
        Self::connect(path.as_ref(), false)
    }

    fn connect(path: &Path, may_create: bool) -> Result<Self, Error> {
        // SQLite gives "", ":memory:" and "file:…" meanings in which nothing may be kept.
        let path = std::path::absolute(path).map_err(|error| Error::Journal(error.into()))?;
        // It also takes a file of one byte for an empty one.
        if std::fs::metadata(&path).is_ok_and(|file| file.len() == 1) {
            return Err(Error::Journal(NOT_A_JOURNAL.into()));
        }
        let mut flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        flags.set(OpenFlags::SQLITE_OPEN_CREATE, may_create);
        let mut journal = Self(Connection::open_with_flags(path, flags).map_err(failed)?);
        match journal.prepare(may_create).map_err(failed)? {
            (APPLICATION_ID, SCHEMA_VERSION) => Ok(journal),
            (APPLICATION_ID, version) => Err(Error::Journal(
                format!("its format is version {version}; use a chipwire that knows it").into(),
            )),
            _ => Err(Error::Journal(NOT_A_JOURNAL.into())),
        }
    }

    /// Gives an empty database the schema. Returns the application and version in its header.
    fn prepare(&mut self, may_create: bool) -> rusqlite::Result<(i32, i32)> {
        self.0.busy_timeout(Duration::from_secs(5))?;
        // A rollback journal, unlike a write-ahead log, can still be read on a full disk.
        self.0.execute_batch("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON")?;
        let behavior = match may_create {
            true => TransactionBehavior::Immediate,
            false => TransactionBehavior::Deferred,
        };
        let transaction = self.0.transaction_with_behavior(behavior)?;
        let number = |name| transaction.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
        let header = (number("application_id")?, number("user_version")?);
        if !may_create || header != (0, 0) || number("schema_version")? != 0 {
            return Ok(header);
        }
        transaction.execute_batch(include_str!("schema.sql"))?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", SCHEMA_VERSION)?;
        transaction.commit().map(|()| (APPLICATION_ID, SCHEMA_VERSION))
    }

    fn select(&self, condition: &str, parameters: impl Params) -> Result<Vec<Entry>, Error> {
        let statement = self.0.prepare(&format!("SELECT * FROM entries WHERE {condition}"));
        statement.and_then(|mut rows| rows.query_map(parameters, entry)?.collect()).map_err(failed)
    }
}

#[async_trait]
impl Journal for SqliteJournal {
    async fn begin(&mut self, intent: &Intent) -> Result<u64, Error> {
        let proposal = &intent.proposal;
        let inserted = self.0.execute(
            "INSERT INTO entries (aid, issuer, serial, key_index, type, amount, terminal, time,
                 balance_before, counter, overdraft_limit, key_version, algorithm, random,
                 card_mac1, terminal_seq, repeats_sequence, reference)
             VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                intent.aid.as_bytes(),
                intent.issuer,
                intent.serial.0,
                intent.key_index,
                proposal.kind.0,
                proposal.amount.fen(),
                proposal.terminal.0,
                proposal.time.to_bytes(),
                proposal.balance.fen(),
                proposal.counter,
                proposal.overdraft_limit.fen(),
                proposal.key_version,
                proposal.algorithm,
                proposal.random,
                proposal.mac1.map(|mac1| mac1.0),
                intent.terminal_seq,
                intent.repeats_sequence,
                intent.reference,
            ],
        );
        match (inserted, intent.terminal_seq) {
            (Ok(_), _) => Ok(self.0.last_insert_rowid().cast_unsigned()),
            (Err(rusqlite::Error::SqliteFailure(error, _)), Some(number))
                if error.extended_code.get() == ffi::SQLITE_CONSTRAINT_UNIQUE =>
            {
                Err(Error::SequenceReused(number))
            }
            (Err(error), _) => Err(failed(error)),
        }
    }

    async fn settle(&mut self, id: u64, state: State) -> Result<(), Error> {
        let changed = self.0.execute(
            "UPDATE entries SET state = ?, reason = ?, tac = ? WHERE id = ?",
            params![state.name(), state.reason(), state.tac().map(|tac| tac.0), id.cast_signed()],
        );
        (changed.map_err(failed)? == 1).then_some(()).ok_or_else(|| Error::no_entry(id))
    }

    async fn pending(&mut self, serial: Serial) -> Result<Vec<Entry>, Error> {
        self.select("state = 'pending' AND serial = ? ORDER BY id", [serial.0])
    }

    async fn find(&mut self, reference: &str) -> Result<Vec<Entry>, Error> {
        self.select("reference = ? ORDER BY id", [reference])
    }

    async fn last_sequence(&mut self, terminal: TerminalId) -> Result<Option<u32>, Error> {
        let sql =
            "SELECT max(terminal_seq) FROM entries WHERE terminal = ? AND repeats_sequence = 0";
        self.0.query_row(sql, [terminal.0], |row| row.get(0)).map_err(failed)
    }

    async fn entries(&mut self, after: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        let bounds = [after, limit as u64].map(|bound| i64::try_from(bound).unwrap_or(i64::MAX));
        self.select("id > ? ORDER BY id LIMIT ?", bounds)
    }
}

fn entry(row: &Row<'_>) -> rusqlite::Result<Entry> {
    let damaged = |column: &str| rusqlite::Error::InvalidColumnName(format!("{column} is damaged"));
    let money = |column| row.get(column).map(Money::from_fen);
    let proposal = Proposal {
        kind: TransactionType(row.get("type")?),
        amount: money("amount")?,
        terminal: TerminalId(row.get("terminal")?),
        time: Timestamp::from_bytes(row.get("time")?),
        balance: money("balance_before")?,
        counter: row.get("counter")?,
        overdraft_limit: money("overdraft_limit")?,
        key_version: row.get("key_version")?,
        algorithm: row.get("algorithm")?,
        random: row.get("random")?,
        mac1: row.get::<_, Option<_>>("card_mac1")?.map(TransactionMac),
    };
    let intent = Intent {
        aid: Aid::new(&row.get::<_, Vec<u8>>("aid")?).map_err(|_| damaged("aid"))?,
        issuer: row.get("issuer")?,
        serial: Serial(row.get("serial")?),
        key_index: row.get("key_index")?,
        proposal,
        terminal_seq: row.get("terminal_seq")?,
        repeats_sequence: row.get("repeats_sequence")?,
        reference: row.get("reference")?,
    };
    let (name, reason): (String, Option<String>) = (row.get("state")?, row.get("reason")?);
    let state =
        State::from_parts(&name, reason.as_deref(), row.get::<_, Option<_>>("tac")?.map(Tac));
    let id = row.get::<_, i64>("id")?.cast_unsigned();
    Ok(Entry { id, intent, state: state.ok_or_else(|| damaged("state"))? })
}

fn failed(error: rusqlite::Error) -> Error {
    Error::Journal(match error.sqlite_error_code() {
        Some(ErrorCode::NotADatabase) => NOT_A_JOURNAL.into(),
        Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => {
            format!("{error}; check that its disk has room").into()
        }
        _ => error.into(),
    })
}
