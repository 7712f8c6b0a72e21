//! Opening a journal's file, and leaving every other file alone.
//!
//! Only SQLite may read it: on Unix, closing any handle to a file drops all of the process's locks
//! on it, those of other connections too.

use std::fmt::Display;
use std::fs::{self, OpenOptions};
use std::io::ErrorKind;
use std::path::{self, Path};
use std::time::Duration;

use rusqlite::{Connection, MAIN_DB, OpenFlags, TransactionBehavior};

use super::failed;
use crate::Error;

/// "CWPJ", by which SQLite's header tells a journal from other databases.
const APPLICATION_ID: i32 = 0x4357_504A;
const VERSION: i32 = 1;
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) fn open_existing(path: &Path) -> Result<Connection, Error> {
    let connection = connect(path)?;
    check(header(&connection).map_err(failed)?).map(|()| connection)
}

pub(super) fn open_or_start(path: &Path) -> Result<Connection, Error> {
    // SQLite would let everybody read it. Its rollback file gets the same permissions.
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    if let Err(error) = options.write(true).create_new(true).open(path)
        && error.kind() != ErrorKind::AlreadyExists
    {
        return Err(refused(format_args!("it cannot be started: {error}")));
    }

    let mut connection = connect(path)?;
    // SQLite falls back to reading, and would say so only when a card waits.
    if connection.is_readonly(MAIN_DB).map_err(failed)? {
        return Err(refused("the file is read-only; a terminal must be able to write it"));
    }
    check(start(&mut connection).map_err(failed)?).map(|()| connection)
}

fn connect(path: &Path) -> Result<Connection, Error> {
    // SQLite gives "", ":memory:" and "file:…" meanings in which nothing may be kept.
    let path = path::absolute(path).map_err(refused)?;
    let file = fs::metadata(&path).map_err(refused)?;
    if !file.is_file() {
        return Err(not_a_journal());
    }
    // A journal that a crash left half written may fail the peek, and is repaired below.
    if file.len() > 0
        && let Ok(header) = peek(&path)
    {
        check(header)?;
    }

    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags).map_err(failed)?;
    connection.busy_timeout(PATIENCE).map_err(failed)?;
    // A rollback file, unlike a write-ahead log, can still be read on a full disk. A commit is its
    // deletion, which only EXTRA syncs; and macOS reaches the disk only with `fullfsync`.
    let pragmas = "PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON";
    connection.execute_batch(pragmas).map(|()| connection).map_err(failed)
}

/// The header as the file has it. An ordinary connection would lock another program's database,
/// roll it back or checkpoint it, and make files beside it.
fn peek(path: &Path) -> rusqlite::Result<(i32, i32)> {
    let bytes = path.as_os_str().as_encoded_bytes();
    let escaped: String = bytes.iter().map(|byte| format!("%{byte:02X}")).collect();
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    header(&Connection::open_with_flags(format!("file:{escaped}?immutable=1"), flags)?)
}

/// Gives an empty database the schema, and returns its header.
fn start(connection: &mut Connection) -> rusqlite::Result<(i32, i32)> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let found = header(&transaction)?;
    if found != (0, 0) || number(&transaction, "schema_version")? != 0 {
        return Ok(found);
    }
    transaction.execute_batch(include_str!("schema.sql"))?;
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    transaction.pragma_update(None, "user_version", VERSION)?;
    transaction.commit().map(|()| (APPLICATION_ID, VERSION))
}

/// The application and the version of its format.
fn header(connection: &Connection) -> rusqlite::Result<(i32, i32)> {
    Ok((number(connection, "application_id")?, number(connection, "user_version")?))
}

fn number(connection: &Connection, pragma: &str) -> rusqlite::Result<i32> {
    connection.pragma_query_value(None, pragma, |row| row.get(0))
}

fn check(header: (i32, i32)) -> Result<(), Error> {
    match header {
        (APPLICATION_ID, VERSION) => Ok(()),
        (APPLICATION_ID, version) => Err(Error::journal_version(version, VERSION)),
        _ => Err(not_a_journal()),
    }
}

pub(super) fn not_a_journal() -> Error {
    refused("the file is not a chipwire journal; name another")
}

fn refused(reason: impl Display) -> Error {
    Error::Journal(reason.to_string().into())
}
