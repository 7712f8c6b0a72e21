use chipwire_apdu::iso7816::Sfi;
use chipwire_apdu::{Aid, Protocol};
use chipwire_crypto::{Pin, SecretKey, TripleDes};
use chipwire_emulator::purse::{self, Account, KeyKind, Profile, PsamProfile, ReportProfile};
use chipwire_emulator::{Card, Tear};
use chipwire_purse::transit::{Options, Reader, Scheme, TripType, Vehicle};
use chipwire_purse::{Error, Money};
use chipwire_testkit::{array, bytes, command};
use chipwire_transport::WholeResponses;

use super::{count_pins, read_with};

const T_UNION: Aid = Aid::from_array([0xA0, 0, 0, 0x06, 0x32, 0x01, 0x01, 0x05]);
const SERIAL: &str = "00012001081700000001";

fn profile() -> Profile {
    let key = |hex| SecretKey::<TripleDes>::new(&array(hex));
    Profile::new(array(SERIAL))
        .with_key(KeyKind::Purchase, 7, 1, &key("09F4ACB09131420B8FE1B4CC007AC52B"))
        .with_key(KeyKind::Tac, 6, 1, &key("CEB726EDC01B793BC37DC09E2F768534"))
        .with_purse(Account::new().with_balance(5000))
}

/// The card after the report's purchase of 40.96.
fn used(profile: &Profile) -> Card {
    let mut card = profile.build().unwrap();
    card.queue_random(&bytes("C7ADCA50"));
    send(
        &mut card,
        &["805001020B07000010000011223344550F", "805401000F01020304201112212148225B44D97E08"],
    );
    card
}

fn send(card: &mut Card, commands: &[&str]) {
    for sent in commands {
        assert!(card.process(&command(sent)).unwrap().status().is_success(), "{sent}");
    }
}

fn behind_pin() -> Card {
    let profile = profile().with_pin(&Pin::packed("123456").unwrap()).with_log_behind_pin(true);
    used(&profile.with_deposit(Account::new().with_balance(700).with_overdraft_limit(1000)))
}

#[tokio::test]
async fn reads_number_balance_and_log_on_both_protocols_and_changes_nothing() {
    for protocol in [Protocol::T0, Protocol::T1] {
        let mut card = used(&profile());
        card.set_protocol(protocol);
        let before = card.to_image().unwrap();
        let mut reader = Reader::new(WholeResponses::new(card));
        let task = tokio::spawn(async { (reader.read(&Options::new()).await.unwrap(), reader) });
        let (contents, reader) = task.await.unwrap();

        let [purse] = &contents.purses[..] else { panic!("{contents:?}") };
        assert_eq!((purse.scheme, purse.aid), (Scheme::CityUnion, Some(purse::AID)));
        assert_eq!(purse.number.as_deref(), Some(SERIAL));
        assert_eq!(purse.expiry.unwrap().to_string(), "2099-12-31");
        assert_eq!((purse.balance.unwrap().fen(), purse.deposit), (904, None));
        assert_eq!(purse.log.iter().map(|it| it.amount.fen()).collect::<Vec<_>>(), [4096]);
        assert!(contents.unread.is_empty(), "{contents:?}");
        assert!(before.matches(reader.get_ref().get_ref().to_image().unwrap().expose_secret()));
    }
}

#[test]
fn what_is_behind_a_pin_is_a_gap_until_the_pin_is_given() {
    let mut card = behind_pin();
    let (contents, sent) = read_with(&Options::new(), |command| card.process(command).unwrap());
    let contents = contents.unwrap();
    assert_eq!((contents.balance().unwrap().fen(), count_pins(&sent)), (904, 0));
    assert!(contents.unread.len() == 2 && contents.unread.iter().all(|part| part.needs_pin()));

    let options = Options::new().with_pin(Pin::packed("123456").unwrap());
    let (contents, sent) = read_with(&options, |command| card.process(command).unwrap());
    let contents = contents.unwrap();
    assert_eq!((contents.unread.len(), contents.purses[0].log.len(), count_pins(&sent)), (0, 1, 1));
    let deposit = contents.purses[0].deposit.unwrap();
    assert_eq!(deposit.to_string(), "-3.00");
    assert_eq!(deposit.overdraft_limit, Some(Money::from_fen(1000)));
}

#[test]
fn a_wrong_pin_is_sent_once_and_none_to_a_card_that_does_not_ask() {
    let options = Options::new().with_pin(Pin::packed("0000").unwrap());
    let mut card = behind_pin();
    let (contents, sent) = read_with(&options, |command| card.process(command).unwrap());
    assert!(contents.unwrap_err().to_string().contains("63C2"));
    assert!(count_pins(&sent) == 1 && sent.last().unwrap().has_sensitive_data());

    let mut card = used(&profile().with_pin(&Pin::packed("123456").unwrap()));
    let (contents, sent) = read_with(&options, |command| card.process(command).unwrap());
    assert_eq!((contents.unwrap().purses[0].log.len(), count_pins(&sent)), (1, 0));
}

#[test]
fn lists_several_purses_and_finds_any_aid_that_it_is_given() {
    let other: Aid = "F0010203040506".parse().unwrap();
    let mut card = profile().build().unwrap();
    let trip = "03 0000000000000042 02 01020304050607 00000000 00000064 20260102030405 5840 1122334455667788 000000000000";
    Profile::new(array("03104900000000000042"))
        .with_aid(T_UNION)
        .with_purse(Account::new().with_balance(800).with_overdraft_limit(500))
        .with_binary_file(Sfi::of::<0x17>(), bytes("0000015610001100000102"))
        .with_record(Sfi::of::<0x1E>(), bytes(trip))
        .with_record(Sfi::of::<0x1E>(), [0; 48])
        .install(&mut card)
        .unwrap();
    let rich = Account::new().with_balance(0x7FFF_FFFF);
    profile().with_aid(other).with_purse(rich).install(&mut card).unwrap();

    let contents = read_with(&Options::new(), |command| card.process(command).unwrap()).0.unwrap();
    let [t_union, city] = &contents.purses[..] else { panic!("{contents:?}") };
    assert_eq!(t_union.number.as_deref(), Some("3104900000000000042"));
    assert_eq!((contents.balance().unwrap().fen(), city.balance.unwrap().fen()), (300, 5000));
    assert_eq!(t_union.city, Some([0x11, 0x00]));
    let [trip] = &t_union.trips[..] else { panic!("{t_union:?}") };
    assert_eq!((trip.kind, trip.vehicle, trip.balance.fen()), (TripType::ENTRY, Vehicle::BUS, 100));

    let options = Options::new().with_aid(other);
    let contents = read_with(&options, |command| card.process(command).unwrap()).0.unwrap();
    assert_eq!((contents.purses.len(), contents.purses[0].scheme), (1, Scheme::Pboc));
    assert_eq!(contents.balance().unwrap().fen(), 0x7FFF_FFFF);
}

#[test]
fn reads_the_reports_dialect_under_its_own_aid_and_another() {
    let other: Aid = "F0010203040506".parse().unwrap();
    let mut moved = Card::bare().unwrap();
    moved.install(other, purse::REPORT_AID, &[]).unwrap();
    let cards = [
        (ReportProfile::new().build().unwrap(), Options::new()),
        (moved, Options::new().with_aid(other)),
    ];
    for (mut card, options) in cards {
        let file = "00D616001E626400223333000103010001200108170000000120010101200112315566";
        send(&mut card, &["80E000160738001EFFFFFFFF", "80E00018072FFFFFFFFFFFFF", file]);
        let contents = read_with(&options, |command| card.process(command).unwrap()).0.unwrap();
        let purse = &contents.purses[0];
        assert_eq!((purse.scheme, purse.number.as_deref()), (Scheme::Report, Some(SERIAL)));
        assert_eq!((purse.balance.unwrap().fen(), contents.unread.len()), (0, 0));
    }
}

#[tokio::test]
async fn says_why_nothing_could_be_read() {
    let read = async |card| Reader::new(card).read(&Options::new()).await.unwrap_err();
    assert!(matches!(read(Card::bare().unwrap()).await, Error::NoPurse));
    assert!(matches!(read(PsamProfile::new([1; 6]).build().unwrap()).await, Error::NoPurse));

    let mut blank = Card::bare().unwrap();
    blank.install(purse::AID, purse::MODULE, &[]).unwrap();
    assert!(read(blank).await.to_string().contains("6985"));

    let mut torn = profile().build().unwrap();
    torn.tear(Tear::BeforeCommit, 6);
    assert!(matches!(read(torn).await, Error::Transport(_)));
}
