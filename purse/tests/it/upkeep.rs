//! Issuing a purse and looking after it.

use chipwire_apdu::{StatusWord, iso7816};
use chipwire_crypto::Pin;
use chipwire_emulator::purse::{self as card, PsamKeyKind, ReportProfile};
use chipwire_emulator::{Card, Tear};
use chipwire_purse::commands::{Block, RecordId};
use chipwire_purse::psam::PsamKeyUsage;
use chipwire_purse::secure::{self, MessageKey, Protection};
use chipwire_purse::{
    ApplicationData, Cardholder, Dialect, Error, KeyRecord, KeyUsage, Money, Personalization,
    Profile, Purse, TransactionType,
};
use chipwire_testkit::bytes;

use crate::scheme::*;

fn application() -> ApplicationData {
    let file = bytes("626400223333000103010001200108170000000120010101200112315566");
    ApplicationData { serial: serial(1), ..ApplicationData::parse(&file).unwrap() }
}

fn holder() -> Cardholder {
    Cardholder { name: b"SAMPLE".to_vec(), id_number: b"110102".to_vec(), ..Cardholder::default() }
}

fn plan(scheme: Scheme) -> Personalization {
    let record = |(usage, _, _)| KeyRecord::new(usage, scheme.card_key(usage, serial(1)));
    KEYS.map(record)
        .into_iter()
        .fold(Personalization::new(application()), Personalization::with_key)
}

fn blank() -> Card {
    let mut card = Card::bare().unwrap();
    card.install(card::AID, card::MODULE, &[]).unwrap();
    card
}

#[tokio::test]
async fn a_personalised_purse_has_all_that_was_asked_for() {
    for scheme in [DES, SM4] {
        let plan = plan(scheme)
            .with_cardholder(holder())
            .with_pin(pin())
            .with_deposit(true)
            .with_private_log(true)
            .with_log_records(2)
            .with_max_balance(Money::from_fen(1_000))
            .with_record(RECORDS, [0xAA, 1, 0]);
        let mut card = blank();
        Purse::select(&mut card, scheme.0).await.unwrap().personalize(&plan).await.unwrap();

        let mut terminal = scheme.terminal(1);
        let mut tap = terminal.tap(&mut card).await.unwrap();
        assert_eq!(tap.purse().known_application(), Some(&application()));
        assert_eq!(tap.purse().cardholder().await.unwrap(), holder());
        assert!(matches!(tap.purse().log().await, Err(Error::PinRequired(_))));
        tap.verify_pin(&pin()).await.unwrap();
        assert!(matches!(tap.run(&load(1_001)).await, Err(Error::BalanceOverflow(_))));
        let compound = order(TransactionType::CAPP_PURCHASE, 1).with_record(
            RECORDS,
            RecordId::Tag(0xAA),
            [0xAA, 1, 0],
        );
        for order in [load(1_000), order(TransactionType::DEPOSIT_LOAD, 5_000), compound] {
            tap.run(&order).await.unwrap();
        }
        assert_eq!(tap.purse().log().await.unwrap().len(), 2);
        assert!(matches!(tap.purse().personalize(&plan).await, Err(Error::AlreadyIssued)));
        assert_eq!(balance(&mut card).await, 999);
    }
}

#[tokio::test]
async fn a_torn_personalisation_can_be_repeated() {
    let plan = plan(DES);
    for after in 3..plan.commands(DES.0).unwrap().len() + 2 {
        let mut card = blank();
        card.tear(Tear::AfterCommit, after);
        Purse::select(&mut card, DES.0).await.unwrap().personalize(&plan).await.unwrap_err();
        card.power_cycle();
        Purse::select(&mut card, DES.0).await.unwrap().personalize(&plan).await.unwrap();
        run(&mut DES.terminal(1), &mut card, &load(5)).await.unwrap();
    }
}

#[tokio::test]
async fn a_card_that_may_hold_money_is_not_erased() {
    let [absent, private, failing] = [0x6A82, 0x6982, 0x6F00].map(StatusWord);
    for answers in
        [[private, absent], [absent, private], [absent, StatusWord::SUCCESS], [failing, absent]]
    {
        let (mut card, mut answers) = (blank(), answers.into_iter());
        let link = answering(&mut card, 0x5C, |_| answers.next().unwrap().into());
        let link = answering(link, 0x0E, |_| panic!("the card was erased"));
        Purse::select(link, DES.0).await.unwrap().personalize(&plan(DES)).await.unwrap_err();
    }
}

#[test]
fn a_plan_that_would_spoil_the_card_is_refused() {
    for plan in [
        Personalization::new(application()),
        plan(SM4),
        plan(DES).with_log_records(0),
        plan(DES).with_private_log(true),
        plan(DES).with_pin(Pin::packed("1").unwrap()),
        plan(DES).with_record(ApplicationData::FILE, [0xAA, 1, 0]),
        plan(DES).with_record(RECORDS, [0xAA, 2, 0]),
        plan(DES).with_cardholder(Cardholder { name: vec![1; 21], ..holder() }),
    ] {
        assert!(plan.commands(DES.0).is_err(), "{plan:?}");
    }
}

#[tokio::test]
async fn the_reports_dialect_is_personalised_and_recovers() {
    let scheme = Scheme(DES.0.with_aid(Profile::REPORT_AID).with_dialect(Dialect::Report));
    let plan = [(KeyUsage::Tac, 6), (KeyUsage::Purchase, 7), (KeyUsage::Load, 8)]
        .map(|(usage, index)| {
            KeyRecord::new(usage, DES.card_key(usage, serial(1))).with_index(index)
        })
        .into_iter()
        .fold(
            Personalization::new(application()).with_cardholder(holder()),
            Personalization::with_key,
        );
    let mut card = ReportProfile::new().build().unwrap();
    let mut purse = Purse::select(&mut card, scheme.0).await.unwrap();
    purse.personalize(&plan).await.unwrap();
    assert_eq!(purse.cardholder().await.unwrap(), holder());

    let mut terminal = scheme.terminal(1);
    run(&mut terminal, &mut card, &load(500).with_key_index(8)).await.unwrap();
    card.tear(Tear::BeforeCommit, 3);
    let order = purchase(200).with_key_index(7);
    assert!(matches!(run(&mut terminal, &mut card, &order).await, Err(Error::Torn { .. })));
    card.power_cycle();
    assert_eq!(run(&mut terminal, &mut card, &order).await.unwrap().transaction.balance.fen(), 300);
}

#[tokio::test]
async fn the_pin_is_changed_blocked_unblocked_and_reloaded() {
    for scheme in [DES, SM4] {
        let (new, key) = (Pin::packed("24680").unwrap(), |usage| scheme.card_key(usage, serial(1)));
        let card = scheme.card(1).with_pin(&pin()).build().unwrap();
        let mut purse = Purse::select(card, scheme.0).await.unwrap();
        purse.change_pin(&pin(), &new).await.unwrap();
        for wrong in [pin(), pin(), pin(), new.clone()] {
            assert!(matches!(purse.verify_pin(&wrong).await, Err(Error::WrongPin(_))));
        }
        purse.unblock_pin(&new, &mut key(KeyUsage::PinUnblock)).await.unwrap();
        purse.verify_pin(&new).await.unwrap();
        purse.reload_pin(&pin(), &key(KeyUsage::PinReload)).await.unwrap();
        purse.verify_pin(&pin()).await.unwrap();
        assert!(matches!(purse.verify_pin(&Pin::from_slice(&[])).await, Err(Error::Invalid(_))));
    }
}

#[tokio::test]
async fn a_blocked_purse_pays_nothing_until_it_is_unblocked() {
    for (scheme, what) in [
        (DES, Block::Application),
        (SM4, Block::Application),
        (DES, Block::ApplicationForGood),
        (DES, Block::Card),
    ] {
        let mut key = scheme.card_key(KeyUsage::Maintenance, serial(1));
        let mut card = scheme.card(1).build().unwrap();
        Purse::select(&mut card, scheme.0).await.unwrap().block(what, &mut key).await.unwrap();
        let refusal = run(&mut scheme.terminal(1), &mut card, &purchase(1)).await;
        assert!(matches!(refusal, Err(Error::Blocked(_))), "{refusal:?}");

        let unblocked =
            Purse::select_blocked(&mut card, scheme.0).await.unwrap().unblock(&mut key).await;
        let paid = run(&mut scheme.terminal(1), &mut card, &purchase(1)).await;
        assert_eq!([unblocked.is_ok(), paid.is_ok()], [what == Block::Application; 2]);
    }
}

#[tokio::test]
async fn files_and_keys_are_written_under_secure_messaging_by_a_psam_too() {
    for scheme in [DES, SM4] {
        let master = scheme.secret(KeyUsage::Maintenance);
        let psam = scheme.psam(1).with_key(PsamKeyKind::MacAndEncryption, 1, 3, &master);
        let mut psam = open_psam(psam.build().unwrap()).await;
        let factors = [serial(1).factor()];
        let mut in_psam =
            psam.key(scheme.0.cipher(), PsamKeyUsage::MAC_AND_ENCRYPTION, 3, &factors).unwrap();
        let mut own = scheme.card_key(KeyUsage::Maintenance, serial(1));
        let long = [7; 512];
        assert_eq!(
            in_psam.mac(&[1; 4], &long).await.unwrap(),
            secure::mac(&own, &[1; 4], &long).unwrap()
        );
        assert_eq!(in_psam.encrypt(&long).await.unwrap(), own.encrypt(&long).await.unwrap());

        let mut card = scheme.card(1).build().unwrap();
        let mut purse = Purse::select(&mut card, scheme.0).await.unwrap();
        let keys: [&mut dyn MessageKey; 2] = [&mut own, &mut in_psam];
        for (key, byte) in keys.into_iter().zip([1, 2]) {
            let update =
                iso7816::update_binary(Some(ApplicationData::FILE), 28, [byte; 2]).unwrap();
            purse.send_secure(&update, Protection::Mac, key).await.unwrap();
            assert_eq!(purse.application().await.unwrap().issuer_data, [byte; 2]);
        }

        let new =
            KeyRecord::new(KeyUsage::Purchase, scheme.card_key(KeyUsage::Purchase, serial(1)));
        purse.write_key(&new.clone().with_index(5), &mut own).await.unwrap_err();
        let mut key = scheme.card_key(KeyUsage::Application, serial(1));
        purse.write_key(&new.with_index(5), &mut key).await.unwrap();
        run(&mut scheme.terminal(1), &mut card, &purchase(1).with_key_index(5)).await.unwrap();
    }
}
