//! Transactions that are not torn.

use std::sync::{Arc, Mutex};

use chipwire_apdu::{Command, Protocol, Response};
use chipwire_crypto::{SecretKey, TripleDes};
use chipwire_emulator::purse::{self as card, KeyKind, PsamKeyKind, PsamProfile};
use chipwire_keysys::pboc;
use chipwire_purse::commands::{self, RecordId};
use chipwire_purse::journal::{Review, State};
use chipwire_purse::protocol::Initializing;
use chipwire_purse::psam::{Psam, PsamApplication};
use chipwire_purse::{
    Account, BlockList, Diversification, Error, KeyUsage, Level, Money, Order, Profile, PurseKey,
    Serial, Sm4Session, Sm4TacKey, SoftwareHost, SoftwareSam, Terminal, TransactionType as Type,
};
use chipwire_testkit::array;
use chipwire_transport::{Replay, Transport, WholeResponses};

use crate::scheme::*;

/// The load, the purchase and the refusal in the report on the applet of `Dialect::Report`.
const REPORT: &str = "
    > 00A404000615352008010100
    < 9000
    > 805000020B080000100000112233445510
    < 00000000000001002755AE2DF197CB4B9000
    > 805200000B20111221214822C92043E504
    < 1462AD139000
    > 805001020B07000010000011223344550F
    < 0000100000000000000100C7ADCA509000
    > 805401000F01020304201112212148225B44D97E08
    < 1183BBA1A241AE859000
    > 805001020B07000010000011223344550F
    < 9401";

#[tokio::test]
async fn the_reports_transcript_replays_with_no_other_command() {
    let key = |hex| PurseKey::card(SecretKey::<TripleDes>::new(&array(hex)));
    let profile = Profile::TRIPLE_DES.with_aid(Profile::REPORT_AID);
    let sam = SoftwareSam::new(profile, key("09F4ACB09131420B8FE1B4CC007AC52B"));
    let load_key = key("EB9BC6DCDF74FF4E4B43F2E34A6727B6");
    let mut terminal = Terminal::new(profile, "001122334455".parse().unwrap())
        .with_sam(sam.with_sequence(0x0102_0304))
        .with_host(SoftwareHost::new(profile).with_key(KeyUsage::Load, load_key))
        .with_tac_key(key("CEB726EDC01B793BC37DC09E2F768534"));
    let (amount, time) = (Money::from_fen(0x1000), "20111221214822".parse().unwrap());

    let mut tap = terminal.tap(REPORT.parse::<Replay>().unwrap()).await.unwrap();
    let load = tap.run(&Order::load(amount, time).with_key_index(8)).await.unwrap().transaction;
    assert_eq!((load.tac.to_string().as_str(), load.balance), ("1462AD13", amount));
    assert_eq!(load.serial, Serial::UNKNOWN);

    let order = Order::purchase(amount, time).with_key_index(7);
    let purchase = tap.run(&order).await.unwrap().transaction;
    assert_eq!((purchase.tac.to_string().as_str(), purchase.balance), ("1183BBA1", Money::ZERO));

    let refusal = tap.run(&order).await.unwrap_err();
    assert!(
        matches!(refusal, Error::InsufficientFunds(Some(_)))
            && refusal.to_string().contains("9401")
    );
}

#[tokio::test]
async fn every_type_runs_with_both_ciphers_on_both_protocols() {
    for (scheme, protocol) in
        [(DES, Protocol::T0), (DES, Protocol::T1), (SM4, Protocol::T0), (SM4, Protocol::T1)]
    {
        let card = scheme.card(1).with_deposit(card::Account::new()).with_pin(&pin());
        let (mut card, mut psam) = (card.build().unwrap(), scheme.psam(1).build().unwrap());
        card.set_protocol(protocol);
        psam.set_protocol(protocol);
        let psam = open_psam(WholeResponses::new(psam)).await;
        let mut terminal =
            scheme.terminal(1).with_sam(psam).with_tac_key(scheme.master(KeyUsage::Tac));

        let mut tap = terminal.tap(WholeResponses::new(card)).await.unwrap();
        assert!(matches!(tap.run(&load(1)).await, Err(Error::PinRequired(_))));
        tap.verify_pin(&pin()).await.unwrap();
        for (kind, amount, balance) in [
            (Type::LOAD, 500, 10_500),
            (Type::PURCHASE, 200, 10_300),
            (Type::CAPP_PURCHASE, 0, 10_300),
            (Type::DEPOSIT_LOAD, 9_000, 9_000),
            (Type::DEPOSIT_PURCHASE, 1_000, 8_000),
            (Type::CASH_WITHDRAWAL, 2_000, 6_000),
            (Type::UNLOAD, 3_000, 3_000),
            (Type::UPDATE_LIMIT, 700, 3_700),
            (Type::UPDATE_LIMIT, 200, 3_200),
        ] {
            let receipt = tap.run(&order(kind, amount)).await.unwrap();
            let on_card = tap.purse().balance(kind.account().unwrap()).await.unwrap();
            assert_eq!([receipt.transaction.balance.fen(), on_card.fen()], [balance; 2], "{kind}");
            let proof = tap.purse().proof(kind, receipt.transaction.counter).await.unwrap();
            assert_eq!(proof.unwrap().tac, receipt.transaction.tac, "{kind}");
        }
        assert_eq!(tap.purse().log().await.unwrap().len(), 9);
    }
}

#[tokio::test]
async fn the_other_sm4_rules_work_and_differ() {
    let card = SM4.card(1).with_sm4_session(card::Sm4Session::ZeroFilled);
    let mut card = card.with_sm4_tac_key(card::Sm4TacKey::FoldedTwice).build().unwrap();
    let error = run(&mut SM4.terminal(1), &mut card, &load(1)).await.unwrap_err();
    assert!(matches!(error, Error::WrongMac1));

    let half = Scheme(Profile::SM4.with_sm4_session(Sm4Session::ZeroFilled));
    let error = run(&mut half.terminal(1), &mut card, &load(1)).await.unwrap_err();
    assert!(matches!(error, Error::Unverified { cause, .. } if matches!(*cause, Error::WrongTac)));

    let whole = Scheme(half.0.with_sm4_tac_key(Sm4TacKey::FoldedTwice));
    run(&mut whole.terminal(1), &mut card, &load(1)).await.unwrap();
}

#[tokio::test]
async fn a_psam_and_software_diversify_alike_over_three_levels() {
    let (issuer, master) = (*b"ISSUER-1", DES.secret(KeyUsage::Purchase));
    let levels =
        [(Level::Fixed([7; 8]), [7; 8]), (Level::Issuer, issuer), (Level::Region, *b"ISSUISSU")];
    for above in [&levels[..0], &levels[2..], &levels[..2]] {
        let scheme =
            above.iter().fold(Diversification::new(), |it, (level, _)| it.with_level(*level));
        let factors: Vec<_> = above.iter().map(|it| it.1).chain([serial(1).factor()]).collect();
        let key = pboc::diversify(&master, &factors).unwrap();
        let card = DES.card(1).with_issuer(issuer).with_key(KeyKind::Purchase, 2, 9, &key);
        let mut card = card.build().unwrap();

        let count = u8::try_from(factors.len()).unwrap();
        let psam =
            PsamProfile::new(terminal_id(1).0).with_key(PsamKeyKind::Purchase, count, 9, &master);
        let psam =
            Psam::open(psam.with_key_index(2).build().unwrap(), PsamApplication::File(0xDF01));
        let mut psam = psam.await.unwrap().with_diversification(scheme.clone());
        assert_eq!(psam.info().await.unwrap().serial[4..], psam.terminal().0);
        let order = purchase(1).with_key_index(psam.key_index().await.unwrap());
        run(&mut DES.terminal(1).with_sam(psam), &mut card, &order).await.unwrap();

        let sam = SoftwareSam::new(DES.0, PurseKey::master(Arc::new(master.clone()), scheme));
        run(&mut DES.terminal(1).with_sam(sam), &mut card, &order).await.unwrap();
        assert_eq!(balance(&mut card).await, 9_998);
    }
}

#[tokio::test]
async fn a_compound_purchase_writes_its_record_with_the_debit() {
    let (mut card, mut terminal) = (DES.card(1).build().unwrap(), DES.terminal(1));
    let mut tap = terminal.tap(&mut card).await.unwrap();
    let writing = |fen| {
        order(Type::CAPP_PURCHASE, fen).with_record(RECORDS, RecordId::Tag(0xAA), [0xAA, 2, 0, 7])
    };

    assert!(matches!(tap.run(&writing(10_001)).await, Err(Error::InsufficientFunds(_))));
    assert_eq!(
        tap.purse().read_record(RECORDS, RecordId::Tag(0xAA)).await.unwrap(),
        [0xAA, 2, 0, 0]
    );
    tap.run(&writing(300)).await.unwrap();
    assert_eq!(
        tap.purse().read_record(RECORDS, RecordId::Number(1)).await.unwrap(),
        [0xAA, 2, 0, 7]
    );
    assert_eq!(tap.purse().balance(Account::Purse).await.unwrap().fen(), 9_700);
}

#[tokio::test]
async fn a_tap_is_three_commands_even_with_a_journal() {
    let sent = Arc::new(Mutex::new(Vec::new()));
    let link = Tampered(DES.card(1).build().unwrap(), |command: &Command, response| {
        sent.lock().unwrap().push(command.header().instruction.0);
        Ok(response)
    });
    run(&mut DES.psam_terminal(1).await, link, &purchase(1)).await.unwrap();
    assert_eq!(*sent.lock().unwrap(), [0xA4, 0x50, 0x54]);
}

#[tokio::test]
async fn each_refusal_has_its_own_error_and_moves_nothing() {
    let account = card::Account::new().with_balance(100);
    let with = |account| DES.card(1).with_purse(account).build().unwrap();
    let wrong_key = || SoftwareSam::new(DES.0, DES.master(KeyUsage::Load));
    let terminal = || DES.terminal(1);
    let listed = BlockList::from_iter([serial(1)]);
    let in_1999 = Order::purchase(Money::ZERO, "19990101000000".parse().unwrap());

    type Case = (Terminal, card::Account, Order, fn(&Error) -> bool);
    let cases: [Case; 9] = [
        (terminal().with_sam(wrong_key()), account, purchase(1), |e| {
            matches!(e, Error::Mac1Rejected(_))
        }),
        (terminal().with_host(SM4.host()), account, load(1), |e| matches!(e, Error::WrongMac1)),
        (terminal(), account, purchase(101), |e| matches!(e, Error::InsufficientFunds(_))),
        (terminal(), account, load(u32::MAX), |e| matches!(e, Error::BalanceOverflow(_))),
        (terminal(), account.with_counters(0, 0xFFFF), purchase(1), |e| {
            matches!(e, Error::CounterExhausted(_))
        }),
        (terminal(), account, purchase(1).with_key_index(9), |e| matches!(e, Error::NoSuchKey(_))),
        (terminal().with_block_list(listed), account, purchase(1), |e| {
            matches!(e, Error::Listed(_))
        }),
        (terminal().with_date_check(true), account, in_1999, |e| {
            matches!(e, Error::OutOfDate { .. })
        }),
        (terminal(), account, order(Type(8), 1), |e| matches!(e, Error::Invalid(_))),
    ];
    for (mut terminal, account, order, is_expected) in cases {
        let mut card = with(account);
        let error = run(&mut terminal, &mut card, &order).await.unwrap_err();
        assert!(is_expected(&error), "{error:?}");
        assert_eq!(balance(&mut card).await, 100);
        assert!(
            entries(&mut terminal).await.iter().all(|entry| entry.state == State::NotCommitted)
        );
    }
}

#[tokio::test]
async fn the_host_does_not_rely_on_the_card_to_see_an_overflow() {
    for (start, is_counter) in [(&[0xFF; 4][..], false), (&[0, 0, 0, 0, 0xFF, 0xFF], true)] {
        let link = answering(DES.card(1).build().unwrap(), 0x50, |response| {
            Response::ok([start, &response.data()[start.len()..]].concat())
        });
        match run(&mut DES.terminal(1), link, &load(1)).await.unwrap_err() {
            Error::CounterExhausted(None) => assert!(is_counter),
            Error::BalanceOverflow(None) => assert!(!is_counter),
            error => panic!("{error}"),
        }
    }
}

#[tokio::test]
async fn a_replayed_command_and_a_wrong_mac2_are_told_apart() {
    let mut card = DES.card(1).build().unwrap();
    let begin = |card: &mut chipwire_emulator::Card| {
        let (step, command) = Initializing::begin(&load(5), terminal_id(1)).unwrap();
        let response = card.process(&command).unwrap();
        let again = Initializing::begin(&load(5), terminal_id(1)).unwrap().0;
        [step, again].map(|step| step.initialized(&response).unwrap())
    };
    let [step, replayed] = begin(&mut card);
    let key = DES.card_key(KeyUsage::Load, serial(1));
    let mac2 =
        step.proposal().compute_mac2(&step.proposal().session(DES.0, 0).apply(&key).unwrap());

    let (step, credit) = step.authorize(NOON, mac2).unwrap();
    step.finish(&card.exchange(&credit).await.unwrap()).unwrap();
    let error = replayed.authorize(NOON, mac2).unwrap().0.finish(&card.process(&credit).unwrap());
    assert!(matches!(error, Err(Error::OutOfSequence(_))));

    let [step, _] = begin(&mut card);
    let error = step.authorize(NOON, mac2).unwrap().0.finish(&card.process(&credit).unwrap());
    assert!(matches!(error, Err(Error::Mac2Rejected(_))));
    let response = card.process(&commands::get_balance(Account::Purse)).unwrap();
    assert_eq!(commands::parse_balance(response.data()).unwrap().fen(), 10_005);
}

#[tokio::test]
async fn a_wrong_proof_after_the_money_moved_is_kept_for_review() {
    let tac_key = || DES.master(KeyUsage::Tac);
    for (mut terminal, kind, instruction, place, review, message) in [
        (DES.terminal(1), Type::PURCHASE, 0x54, 7, Review::WrongMac2, "MAC2 is wrong"),
        (DES.psam_terminal(1).await, Type::PURCHASE, 0x54, 7, Review::WrongMac2, "MAC2 is wrong"),
        (
            DES.terminal(1).with_tac_key(tac_key()),
            Type::PURCHASE,
            0x54,
            0,
            Review::WrongTac,
            "TAC is wrong",
        ),
        (DES.terminal(1), Type::LOAD, 0x52, 0, Review::WrongTac, "TAC is wrong"),
        (DES.terminal(1), Type::UNLOAD, 0x54, 0, Review::WrongTac, "MAC3 is wrong"),
    ] {
        let card = DES.card(1).with_deposit(card::Account::new().with_balance(500));
        let link = answering(card.build().unwrap(), instruction, flip(place));
        let error = run(&mut terminal, link, &order(kind, 100)).await.unwrap_err();
        let Error::Unverified { transaction, .. } = &error else { panic!("{error}") };

        let text = error.to_string();
        assert!(text.contains(message) && text.contains(&transaction.tac.to_string()), "{text}");
        let state = State::Committed { tac: Some(transaction.tac), review: Some(review) };
        assert_eq!(entries(&mut terminal).await[0].state, state);
    }
}

#[tokio::test]
async fn sequence_numbers_never_repeat() {
    let mut card = DES.card(1).build().unwrap();
    let mut terminal = DES.terminal(1).with_sam(DES.sam().with_sequence(41));
    run(&mut terminal, &mut card, &purchase(1)).await.unwrap();

    // As after a restart, and after a change of PSAM.
    let mut terminal = terminal.with_sam(DES.sam());
    assert_eq!(
        run(&mut terminal, &mut card, &purchase(1)).await.unwrap().transaction.terminal_seq,
        42
    );
    let psam = async |first| open_psam(DES.psam(1).with_sequence(first).build().unwrap()).await;
    let mut terminal = terminal.with_sam(psam(42).await);
    assert!(matches!(
        run(&mut terminal, &mut card, &purchase(1)).await,
        Err(Error::SequenceReused(42))
    ));

    let mut terminal = terminal.with_repeated_sequence(true).with_sam(psam(41).await);
    assert!(matches!(
        run(&mut terminal, &mut card, &purchase(1)).await,
        Err(Error::SequenceReused(41))
    ));
    run(&mut terminal, &mut card, &purchase(1)).await.unwrap();
    assert!(entries(&mut terminal).await[2].intent.repeats_sequence);

    let mut terminal = terminal.with_sam(DES.sam().with_sequence(u32::MAX));
    run(&mut terminal, &mut card, &purchase(1)).await.unwrap();
    assert!(matches!(
        run(&mut terminal, &mut card, &purchase(1)).await,
        Err(Error::SequenceExhausted)
    ));
    assert_eq!(balance(&mut card).await, 9_996);
}

#[test]
fn a_tap_can_move_between_threads() {
    fn is_send(_: impl Send) {}
    let (mut terminal, order) = (DES.terminal(1), purchase(1));
    is_send(run(&mut terminal, DES.card(1).build().unwrap(), &order));
}
