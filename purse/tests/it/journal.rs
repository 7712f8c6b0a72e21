//! The journals, the export and the block list.

use chipwire_emulator::Tear;
use chipwire_purse::journal::{
    self, Doubt, Entry, Intent, Journal, MemoryJournal, Resolution, Review, State,
};
use chipwire_purse::{
    BlockList, Direction, Error, Money, Profile, Proposal, Tac, TransactionMac, TransactionType,
};

use crate::scheme::*;

#[cfg(feature = "sqlite")]
mod sqlite;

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
        if let Some(resolution) = entry.resolution {
            assert_eq!(&journal.resolve(entry.id, resolution).await.unwrap(), entry);
        }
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
    assert!(matches!(journal.settle(0, State::NotCommitted).await, Err(Error::NoEntry(0))));

    // A person gives up on the card, but its terminal still had the answer to note.
    journal.resolve(id, Resolution::NotCommitted).await.unwrap();
    assert_eq!(journal.pending(serial(1)).await.unwrap(), all[3..]);
    let state = State::Committed { tac: Some(Tac([1; 4])), review: None };
    journal.settle(id, state).await.unwrap();

    // Neither a second terminal nor a person overwrites that.
    journal.settle(id, State::Unknown { doubt: Doubt::LogAmbiguous, tac: None }).await.unwrap_err();
    let resolved = journal.resolve(id, Resolution::NotCommitted).await;
    assert!(matches!(resolved, Err(Error::NothingToResolve(..))));
    let entry = &journal.entries(id - 1, 1).await.unwrap()[0];
    assert_eq!((entry.state, entry.resolution), (state, None));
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
        "serial,type,amount,terminal,terminal_seq,counter,balance,time,tac,issuer,entry,review,resolution,reference\n\
         0x00012030000000000001,0x02,500,0x300000000001,0,0,10500,2030-01-02T12:00:00,0x{load},0x{issuer},1,,,'007\n\
         0x00012030000000000001,0x06,200,0x300000000001,1,0,10300,2030-01-02T12:00:00,0x{purchase},0x{issuer},2,,,\"'=1+1, \"\"x\"\"\"\n"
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

/// An entry in every state, and with every resolution. `fixtures/journal-v1.db` holds just these.
fn every_state() -> Vec<Entry> {
    let tac = Some(Tac([0x11, 0x83, 0xBB, 0xA1]));
    let committed = |review| State::Committed { tac, review };
    let states = [
        (State::Pending, None),
        (State::NotCommitted, None),
        (committed(None), None),
        (committed(Some(Review::WrongMac2)), None),
        (committed(Some(Review::WrongTac)), None),
        (committed(Some(Review::Unchecked)), None),
        (State::Committed { tac: None, review: Some(Review::NoTac) }, None),
        (State::Unknown { doubt: Doubt::LogOverwritten, tac: None }, None),
        (State::Unknown { doubt: Doubt::LogUnreadable, tac }, None),
        (State::Unknown { doubt: Doubt::LogAmbiguous, tac }, None),
        (State::Unknown { doubt: Doubt::CounterWentBack, tac: None }, None),
        (State::Unknown { doubt: Doubt::CounterUnreadable, tac: None }, None),
        (State::Unknown { doubt: Doubt::LogUnreadable, tac }, Some(Resolution::Committed)),
        (State::Pending, Some(Resolution::NotCommitted)),
        (committed(Some(Review::Unchecked)), Some(Resolution::Refunded)),
    ];
    let entry = |(id, (state, resolution)): (u8, _)| {
        let kind = TransactionType([6, 2, 9, 5, 1, 4, 3, 7][usize::from(id - 1) % 8]);
        let amount = Money::from_fen(100 + u32::from(id));
        let mut proposal = Proposal::new(kind, amount, terminal_id(1), NOON);
        (proposal.balance, proposal.overdraft_limit) =
            (Money::from_fen(3_000_000_000), Money::from_fen(50));
        (proposal.counter, proposal.random) = (0xFF00 + u16::from(id), [1, 2, 3, id]);
        (proposal.key_version, proposal.algorithm) = (3, 4);
        let mut intent =
            Intent::new(Profile::PBOC_AID, *b"ISSUER01", serial(id.into()), 7, proposal);
        if kind.direction() == Some(Direction::Online) {
            intent.proposal.mac1 = Some(TransactionMac([5, 6, 7, id]));
        } else {
            intent.repeats_sequence = id == 4;
            intent.terminal_seq = Some(0xF000_0000 + u32::from(id) - u32::from(id == 4));
        }
        intent.reference = (id % 2 == 1).then(|| format!("订单 {id}"));
        let mut entry = Entry::new(id.into(), intent);
        (entry.state, entry.resolution) = (state, resolution);
        entry
    };
    (1..).zip(states).map(entry).collect()
}

#[tokio::test]
async fn the_export_follows_what_people_resolved() {
    let (mut journal, mut file) = (MemoryJournal::new(), Vec::new());
    fill(&mut journal, &every_state()).await;
    let mut export = async |journal: &mut MemoryJournal| {
        file.clear();
        let it = journal::export(journal, |_| true, &mut file).await.unwrap();
        [it.rows, it.for_review, it.without_tac, it.pending, it.unknown]
    };
    assert_eq!(export(&mut journal).await, [5, 3, 2, 1, 5]);
    journal.resolve(4, Resolution::NotCommitted).await.unwrap();
    journal.resolve(9, Resolution::Refunded).await.unwrap();
    journal.resolve(8, Resolution::Committed).await.unwrap();
    assert_eq!(export(&mut journal).await, [5, 2, 3, 1, 3]);
    assert!(String::from_utf8(file).unwrap().contains(",9,log-unreadable,refunded,"));
}

#[test]
fn an_entry_is_rebuilt_from_its_bytes_and_from_no_others() {
    for entry in every_state() {
        let bytes = entry.encode();
        assert_eq!(Entry::parse(&bytes).unwrap(), entry);
        assert!((0..bytes.len()).all(|length| Entry::parse(&bytes[..length]).is_err()));
        assert!(Entry::parse(&[&bytes[..], &[0]].concat()).is_err());
        for (place, mask) in (0..bytes.len()).flat_map(|place| [(place, 1), (place, 0xFF)]) {
            let mut changed = bytes.clone();
            changed[place] ^= mask;
            assert_ne!(Entry::parse(&changed).ok().as_ref(), Some(&entry));
        }
    }
    assert!(Entry::parse(&[2]).unwrap_err().to_string().contains("version 2"));
}

#[test]
fn the_bytes_of_version_1_are_still_read() {
    let stored = chipwire_testkit::bytes(
        "01 000000000000000D 01 00000071 300000000001 20300102120000 B2D05E00 FF0D 00000032 03 04 \
         0102030D 0004 0506070D 0009 A00000000386980701 4953535545523031 0001203000000000000D 07 \
         0000 00 0009 E8AEA2E58D95203133 0007 756E6B6E6F776E 000E 6C6F672D756E7265616461626C65 \
         0004 1183BBA1 0009 636F6D6D6974746564",
    );
    assert_eq!(Entry::parse(&stored).unwrap(), every_state()[12]);
}
