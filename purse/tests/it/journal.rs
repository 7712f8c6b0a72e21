//! The journals, the export and the block list.

use chipwire_emulator::Tear;
use chipwire_purse::journal::{self, Doubt, Entry, Journal, MemoryJournal, Review, State};
use chipwire_purse::{BlockList, Error, Tac, TransactionType};

use crate::scheme::*;

/// A load, a purchase whose reference looks like a formula, an unload and a torn purchase.
async fn sample() -> Vec<Entry> {
    let deposit = chipwire_emulator::purse::Account::new().with_balance(9);
    let (mut card, mut terminal) =
        (DES.card(1).with_deposit(deposit).build().unwrap(), DES.terminal(1));
    let sale = purchase(200).with_reference("=1+1, \"x\"");
    for order in [load(500).with_reference("007"), sale, order(TransactionType::UNLOAD, 9)] {
        run(&mut terminal, &mut card, &order).await.unwrap();
    }
    card.tear(Tear::AfterCommit, 2);
    run(&mut terminal, &mut card, &purchase(300)).await.unwrap_err();
    entries(&mut terminal).await
}

async fn fill(journal: &mut impl Journal, entries: &[Entry]) {
    for entry in entries {
        assert_eq!(journal.begin(&entry.intent).await.unwrap(), entry.id);
        journal.settle(entry.id, entry.state).await.unwrap();
    }
}

async fn keeps_its_promises(mut journal: impl Journal) {
    let all = sample().await;
    fill(&mut journal, &all).await;
    assert_eq!(journal.entries(0, usize::MAX).await.unwrap(), all);
    assert_eq!(journal.entries(1, 2).await.unwrap(), all[1..3]);
    assert_eq!(journal.pending(serial(1)).await.unwrap(), all[3..]);
    assert_eq!(journal.pending(serial(2)).await.unwrap(), []);
    assert_eq!(journal.find("007").await.unwrap(), all[..1]);
    assert_eq!(journal.last_sequence(terminal_id(1)).await.unwrap(), Some(2));
    assert_eq!(journal.last_sequence(terminal_id(2)).await.unwrap(), None);

    let mut repeated = all[3].intent.clone();
    assert!(matches!(journal.begin(&repeated).await, Err(Error::SequenceReused(2))));
    repeated.repeats_sequence = true;
    let id = journal.begin(&repeated).await.unwrap();
    let tac = Some(Tac([1; 4]));
    for state in [
        State::NotCommitted,
        State::Committed { tac, review: Some(Review::WrongMac2) },
        State::Unknown { doubt: Doubt::LogAmbiguous, tac },
    ] {
        journal.settle(id, state).await.unwrap();
        assert_eq!(journal.entries(id - 1, 1).await.unwrap()[0].state, state);
    }
    assert!(journal.settle(0, State::NotCommitted).await.is_err());
}

#[tokio::test]
async fn the_journal_in_memory_keeps_its_promises() {
    keeps_its_promises(MemoryJournal::new()).await;
}

#[tokio::test]
async fn the_export_stays_text_in_a_spreadsheet() {
    let (all, mut journal, mut file) = (sample().await, MemoryJournal::new(), Vec::new());
    fill(&mut journal, &all).await;
    let exported = journal::export(&mut journal, |_| true, &mut file).await.unwrap();
    assert_eq!((exported.rows, exported.without_tac, exported.pending), (2, 1, 1));

    let [load, purchase] = [0, 1].map(|place| all[place].state.tac().unwrap());
    let issuer = chipwire_testkit::to_hex(all[0].intent.issuer);
    let expected = format!(
        "serial,type,amount,terminal,terminal_seq,counter,balance,time,tac,issuer,entry,review,reference\n\
         0x00012030000000000001,0x02,500,0x300000000001,0,0,10500,2030-01-02T12:00:00,0x{load},0x{issuer},1,,'007\n\
         0x00012030000000000001,0x06,200,0x300000000001,1,0,10300,2030-01-02T12:00:00,0x{purchase},0x{issuer},2,,\"'=1+1, \"\"x\"\"\"\n"
    );
    assert_eq!(String::from_utf8(file).unwrap(), expected);
}

#[test]
fn a_block_list_is_read_whole_or_not_at_all() {
    let expected = BlockList::from_iter([serial(1), serial(2)]);
    for text in [
        "00012030000000000001\n\n# serials of lost cards\n0x00012030000000000002",
        "Lost cards\nReason;Serial\nlost;=\"00012030000000000001\"\nstolen;'00012030000000000002\n",
    ] {
        assert_eq!(BlockList::parse(text).unwrap(), expected, "{text}");
    }
    assert!(BlockList::parse("").unwrap().is_empty());
    let error = BlockList::parse("00012030000000000001\n1.20300E+16\n").unwrap_err().to_string();
    assert!(error.contains("line 2"), "{error}");
}

#[cfg(feature = "sqlite")]
mod sqlite {
    use std::fs;

    use chipwire_purse::journal::SqliteJournal;

    use super::*;

    #[tokio::test]
    async fn it_keeps_its_promises_and_its_entries() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("journal.db");
        assert!(SqliteJournal::open_existing(&path).is_err() && !path.exists());
        keeps_its_promises(SqliteJournal::open(&path).unwrap()).await;
        let mut reopened = SqliteJournal::open_existing(&path).unwrap();
        assert_eq!(reopened.entries(0, 9).await.unwrap().len(), 5);
    }

    #[test]
    fn other_files_and_later_versions_are_refused_and_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("journal.db");
        drop(SqliteJournal::open(&path).unwrap());
        let patched = |offset: usize| {
            let mut file = fs::read(&path).unwrap();
            file[offset] ^= 2;
            file
        };
        // SQLite's header has the user version at 60, and the application's id at 68.
        for (contents, message) in [
            (patched(63), "version 3"),
            (patched(71), "not a chipwire journal"),
            (b"serial,type\n".to_vec(), "not a chipwire journal"),
            (b"x".to_vec(), "not a chipwire journal"),
        ] {
            fs::write(&path, &contents).unwrap();
            let error = SqliteJournal::open(&path).unwrap_err().to_string();
            assert!(error.contains(message), "{error}");
            assert_eq!(fs::read(&path).unwrap(), contents);
        }
    }
}
