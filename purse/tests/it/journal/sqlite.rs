//! The journal's file.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use chipwire_purse::journal::SqliteJournal;
use rusqlite::Connection;
use tempfile::TempDir;

use super::*;

/// Written once, when the format was frozen. If a test fails on it, mend the code and never this file.
const VERSION_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/journal-v1.db");

fn place() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("till 100% #1.db");
    (folder, path)
}

fn version_1() -> (TempDir, PathBuf) {
    let (folder, path) = place();
    fs::write(&path, fs::read(VERSION_1).unwrap()).unwrap();
    (folder, path)
}

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

#[track_caller]
fn is_refused_and_left_alone(path: &Path, message: &str) {
    let before = files(path.parent().unwrap());
    for opened in [SqliteJournal::open(path), SqliteJournal::open_existing(path)] {
        let error = opened.unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
    assert!(files(path.parent().unwrap()) == before);
}

#[tokio::test]
async fn it_keeps_its_promises_and_its_entries() {
    let (_folder, path) = place();
    assert!(SqliteJournal::open_existing(&path).is_err() && !path.exists());
    keeps_its_promises(SqliteJournal::open(&path).unwrap()).await;
    let mut reopened = SqliteJournal::open_existing(&path).unwrap();
    assert_eq!(reopened.entries(0, 9).await.unwrap().len(), 5);
}

#[tokio::test]
async fn a_journal_of_version_1_opens_whole_and_goes_on() {
    let (_folder, path) = version_1();
    let (mut journal, all) = (SqliteJournal::open(&path).unwrap(), every_state());
    assert_eq!(journal.entries(0, usize::MAX).await.unwrap(), all);
    assert_eq!(journal.pending(serial(1)).await.unwrap(), all[..1]);
    assert_eq!(journal.pending(serial(14)).await.unwrap(), []);
    assert_eq!(journal.find("订单 3").await.unwrap(), all[2..3]);
    assert!(fs::read(&path).unwrap() == fs::read(VERSION_1).unwrap());

    let mut terminal = DES.terminal(1).with_journal(journal);
    let receipt = run(&mut terminal, DES.card(99).build().unwrap(), &purchase(1)).await.unwrap();
    assert_eq!((receipt.entry, receipt.transaction.terminal_seq), (Some(16), 0xF000_000F));
}

#[test]
fn a_later_version_is_refused_by_name() {
    for mode in ["DELETE", "WAL"] {
        let (_folder, path) = version_1();
        let upgrade = format!("PRAGMA user_version = 2; PRAGMA journal_mode = {mode}");
        Connection::open(&path).unwrap().execute_batch(&upgrade).unwrap();
        is_refused_and_left_alone(&path, "version 2, and this chipwire knows version 1");
    }
}

#[test]
fn other_files_are_refused() {
    let (folder, path) = place();
    for contents in [&b"serial,type\n"[..], b"x", &[7; 9000]] {
        fs::write(&path, contents).unwrap();
        is_refused_and_left_alone(&path, "not a chipwire journal");
    }
    let error = SqliteJournal::open(folder.path()).unwrap_err().to_string();
    assert!(error.contains("not a chipwire journal"), "{error}");

    // Another program's database as its crash left it, with all of its data still in the log.
    let (elsewhere, theirs) = place();
    let running = Connection::open(theirs).unwrap();
    running.execute_batch("PRAGMA journal_mode = WAL; CREATE TABLE theirs (it)").unwrap();
    for (file, contents) in files(elsewhere.path()) {
        fs::write(folder.path().join(file.file_name().unwrap()), contents).unwrap();
    }
    is_refused_and_left_alone(&path, "not a chipwire journal");
}

#[tokio::test]
async fn a_write_that_a_crash_cut_short_is_rolled_back() {
    let ((elsewhere, running), (folder, path)) = (version_1(), place());
    let writer = Connection::open(running).unwrap();
    writer.execute_batch("BEGIN; UPDATE entries SET reference = hex(zeroblob(9000))").unwrap();
    writer.cache_flush().unwrap();
    for (file, contents) in files(elsewhere.path()) {
        fs::write(folder.path().join(file.file_name().unwrap()), contents).unwrap();
    }
    assert!(fs::read(&path).unwrap() != fs::read(VERSION_1).unwrap());
    let mut journal = SqliteJournal::open(&path).unwrap();
    assert_eq!(journal.entries(0, usize::MAX).await.unwrap(), every_state());
}

#[tokio::test]
async fn a_write_waits_for_another_writer() {
    let (_folder, path) = version_1();
    let mut journal = SqliteJournal::open(&path).unwrap();
    let other = Connection::open(&path).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    let other = std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(50));
        drop(other);
    });
    journal.settle(1, State::NotCommitted).await.unwrap();
    other.join().unwrap();
}

#[tokio::test]
async fn a_damaged_entry_is_named() {
    let (_folder, path) = version_1();
    let damage = "UPDATE entries SET state = 'paid' WHERE id = 3";
    Connection::open(&path).unwrap().execute_batch(damage).unwrap();
    let error = SqliteJournal::open(&path).unwrap().entries(0, 9).await.unwrap_err().to_string();
    assert!(error.contains("entry 3 is damaged (its state is not valid)"), "{error}");
}

#[cfg(unix)]
#[tokio::test]
async fn it_is_private_and_stops_the_terminal_once_it_is_deleted() {
    use std::os::unix::fs::PermissionsExt;

    let (_folder, path) = place();
    let mut terminal = DES.terminal(1).with_journal(SqliteJournal::open(&path).unwrap());
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);

    fs::remove_file(&path).unwrap();
    let mut card = DES.card(1).build().unwrap();
    let error = run(&mut terminal, &mut card, &purchase(1)).await.unwrap_err().to_string();
    assert!(error.contains("moved or deleted"), "{error}");
    assert_eq!(balance(&mut card).await, 10_000);
}
