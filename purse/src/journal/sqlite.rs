use std::path::Path;

use async_trait::async_trait;
use chipwire_apdu::Aid;
use rusqlite::types::FromSqlError;
use rusqlite::{Connection, ErrorCode, Params, Row, TransactionBehavior, ffi, params};

use super::{Entry, Intent, Journal, Resolution, State};
use crate::{
    Error, Money, Proposal, Serial, Tac, TerminalId, Timestamp, TransactionMac, TransactionType,
};

mod file;

/// A journal in an SQLite file, which needs the feature `sqlite`.
///
/// Other processes may have the file open too, to export it for one. Keep it on a local disk, since
/// network file systems often get its locks wrong.
///
/// Its methods **block the calling thread**: a write until it is synced to the disk, and any call
/// for up to 5 s at a time while another process holds the file. They never yield, so dropping a
/// future cannot leave one half done. In a server, give each terminal a thread of its own.
#[derive(Debug)]
pub struct SqliteJournal(Connection);

impl SqliteJournal {
    /// Opens the journal at `path` for a terminal, or starts one that only its owner can read.
    ///
    /// A file of any other kind, or of a later version, is refused and left as it is.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        file::open_or_start(path.as_ref()).map(Self)
    }

    /// Opens the journal at `path`, and fails if there is none. It may be read-only.
    pub fn open_existing(path: impl AsRef<Path>) -> Result<Self, Error> {
        file::open_existing(path.as_ref()).map(Self)
    }

    fn change(
        &mut self,
        id: u64,
        change: impl FnOnce(&mut Entry) -> Result<(), Error>,
    ) -> Result<Entry, Error> {
        // A transaction that begins as a reader would fail at once, not wait, behind another writer.
        let transaction =
            self.0.transaction_with_behavior(TransactionBehavior::Immediate).map_err(failed)?;
        let found = select(&transaction, "id = ?", [id.cast_signed()])?.pop();
        let mut entry = found.ok_or(Error::NoEntry(id))?;
        change(&mut entry)?;
        let (state, resolution) = (entry.state, entry.resolution.map(Resolution::name));
        let changed = transaction.execute(
            "UPDATE entries SET state = ?, reason = ?, tac = ?, resolution = ? WHERE id = ?",
            params![
                state.name(),
                state.reason(),
                state.tac().map(|tac| tac.0),
                resolution,
                id.cast_signed()
            ],
        );
        changed.and_then(|_| transaction.commit()).map(|()| entry).map_err(failed)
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
        self.change(id, |entry| entry.settle(state)).map(drop)
    }

    async fn resolve(&mut self, id: u64, resolution: Resolution) -> Result<Entry, Error> {
        self.change(id, |entry| entry.resolve(resolution))
    }

    async fn pending(&mut self, serial: Serial) -> Result<Vec<Entry>, Error> {
        let condition = "state = 'pending' AND serial = ? AND resolution IS NULL ORDER BY id";
        select(&self.0, condition, [serial.0])
    }

    async fn find(&mut self, reference: &str) -> Result<Vec<Entry>, Error> {
        select(&self.0, "reference = ? ORDER BY id", [reference])
    }

    async fn last_sequence(&mut self, terminal: TerminalId) -> Result<Option<u32>, Error> {
        let sql =
            "SELECT max(terminal_seq) FROM entries WHERE terminal = ? AND repeats_sequence = 0";
        self.0.query_row(sql, [terminal.0], |row| row.get(0)).map_err(failed)
    }

    async fn entries(&mut self, after: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        let bounds = [after, limit as u64].map(|bound| i64::try_from(bound).unwrap_or(i64::MAX));
        select(&self.0, "id > ? ORDER BY id LIMIT ?", bounds)
    }
}

fn select(
    connection: &Connection,
    condition: &str,
    parameters: impl Params,
) -> Result<Vec<Entry>, Error> {
    let statement = connection.prepare(&format!("SELECT * FROM entries WHERE {condition}"));
    let mut statement = statement.map_err(failed)?;
    let (mut rows, mut entries) = (statement.query(parameters).map_err(failed)?, Vec::new());
    while let Some(row) = rows.next().map_err(failed)? {
        let id = row.get::<_, i64>("id").map_err(failed)?.cast_unsigned();
        let damaged = |error| format!("entry {id} is damaged ({error}); restore a backup");
        entries.push(entry(id, row).map_err(|error| Error::Journal(damaged(error).into()))?);
    }
    Ok(entries)
}

fn entry(id: u64, row: &Row<'_>) -> rusqlite::Result<Entry> {
    let bad = |column| FromSqlError::Other(format!("its {column} is not valid").into());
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
        aid: Aid::new(&row.get::<_, Vec<u8>>("aid")?).map_err(|_| bad("aid"))?,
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
    let resolution = row.get::<_, Option<String>>("resolution")?;
    let resolution =
        resolution.map(|name| Resolution::named(&name).ok_or_else(|| bad("resolution")));
    Ok(Entry {
        id,
        intent,
        state: state.ok_or_else(|| bad("state"))?,
        resolution: resolution.transpose()?,
    })
}

/// Only the text is kept, so that no user comes to depend on `rusqlite`'s type.
fn failed(error: rusqlite::Error) -> Error {
    let is_moved = matches!(&error, rusqlite::Error::SqliteFailure(error, _)
        if error.extended_code.get() == ffi::SQLITE_READONLY_DBMOVED);
    let cure = match error.sqlite_error_code() {
        _ if is_moved => "; its file was moved or deleted while it was open",
        Some(ErrorCode::NotADatabase) => return file::not_a_journal(),
        Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => "; check that its disk has room",
        Some(ErrorCode::DatabaseBusy) => "; close the other program that holds it, and try again",
        Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen) => {
            "; check that the file and its folder may be written"
        }
        Some(ErrorCode::DatabaseCorrupt) => "; keep the file, and restore a backup",
        _ => "",
    };
    Error::Journal(format!("{error}{cure}").into())
}
