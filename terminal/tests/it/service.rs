use chipwire_apdu::{Protocol, iso7816};
use chipwire_terminal::{Access, Error, Format, KeyCard, KeyCardKind, Layout, Scheme, Terminal};
use chipwire_testkit::command;
use chipwire_transport::Transport;

use crate::world::{Answering, Tap, World, blank, copy, digits, fails, pin};

#[tokio::test]
async fn data_records_and_fields_of_any_length_come_back() {
    for protocol in [Protocol::T0, Protocol::T1] {
        let mut world = World::with(Scheme::SAMPLE, protocol).await;
        let (scheme, tap) = (&world.scheme, &world.tap);
        let readers = (tap.on(&mut world.user), tap.on(&mut world.device));
        let (device, user) = KeyCardKind::Device.locate(readers.0, readers.1).await.unwrap();
        let mut terminal = Terminal::open(device, pin(), scheme.clone()).await.unwrap();
        let mut card = terminal.authenticate(user).await.unwrap();
        assert_eq!(card.number().to_string(), "2026000000000001");
        for (name, value) in [("name", "李雷"), ("born", "19900131"), ("points", "100")] {
            assert_eq!(card.read(scheme.field(name).unwrap()).await.unwrap(), value);
        }

        let service = scheme.application("415050303201").unwrap();
        let mut opened = card.open(service, Access::Write).await.unwrap();
        let mut file = opened.file(4).await.unwrap();
        let data: Vec<u8> = (0..=250).cycle().take(4000).collect();
        file.write(0, &data).await.unwrap();
        fails(file.write(3000, &[0; 1001]).await, "has 4000 bytes, and this ends at 4001");
        assert_eq!(file.read(0, 4000).await.unwrap(), data);

        for (number, length) in [(2, 40), (3, 255), (3, 1000), (400, 10)] {
            let offset = (number - 1) * length;
            file.write_record(number, &data[7..][..length]).await.unwrap();
            assert_eq!(file.read_record(number, length).await.unwrap(), data[7..][..length]);
            assert_eq!(file.read(offset, length).await.unwrap(), data[7..][..length]);
        }
        fails(file.read_record(0, 40).await, "records count from 1");
        fails(file.read_record(usize::MAX, 40).await, "has 4000 bytes");

        let layout = Layout::new(5, 300, Format::Binary).in_record(2, 400).unwrap();
        file.write_field(layout, &"9".repeat(700)).await.unwrap();
        assert_eq!(file.read_field(layout).await.unwrap(), "9".repeat(700));
        fails(file.read_field(Layout::new(405, 300, Format::Bcd)).await, "not in its format");

        let visit = scheme.field("visit").unwrap().in_record(100).unwrap();
        card.write(&visit, "library").await.unwrap();
        assert_eq!(card.read(&visit).await.unwrap(), "library");
    }
}

#[tokio::test]
async fn the_pin_is_verified_changed_locked_and_reloaded() {
    let mut world = World::new().await;
    let mut terminal = world.terminal().await;
    let mut card = terminal.authenticate(&mut world.user).await.unwrap();
    card.change_pin(&pin(), &digits("654321")).await.unwrap();
    fails(card.verify_pin(&digits("12345")).await, "six digits");
    for _ in 0..3 {
        fails(card.verify_pin(&pin()).await, "670B: wrong PIN");
    }
    fails(card.verify_pin(&digits("654321")).await, "locked after too many wrong ones; reload it");
    card.reload_pin(&pin(), &digits("246810")).await.unwrap();
    card.verify_pin(&digits("246810")).await.unwrap();
}

#[tokio::test]
async fn a_card_of_another_scheme_is_refused() {
    let (mut terminal, other) = (World::new().await.terminal().await, World::new().await);
    fails(terminal.authenticate(other.user).await, "is not genuine: it belongs to another scheme");
    fails(terminal.authenticate(blank()).await, "it is blank, or not a user card");
    fails(KeyCardKind::Device.locate(blank(), other.issuer).await, "no device card is there");
}

#[tokio::test]
async fn a_cloned_card_number_is_refused() {
    let mut world = World::new().await;
    let mut terminal = world.terminal().await;
    // A genuine card with its own keys, and someone else's number.
    let mut card = terminal.authenticate(&mut world.user).await.unwrap();
    let mut file = card.open_to_write(world.scheme.identity(), 1).await.unwrap();
    file.write(0, b"2026000000000002").await.unwrap();
    fails(terminal.authenticate(world.user).await, "2026000000000002 is not genuine");
}

#[tokio::test]
async fn the_read_key_does_not_write() {
    let mut world = World::new().await;
    let (mut device, name) = (blank(), world.scheme.field("name").unwrap());
    let read_only = ["0102".parse().unwrap()];
    world.at_root().await.make_device_card(&mut device, &pin(), &read_only).await.unwrap();
    let mut terminal = Terminal::open(device, pin(), world.scheme.clone()).await.unwrap();
    let mut card = terminal.authenticate(&mut world.user).await.unwrap();

    let mut opened = card.open(name.application(), Access::Read).await.unwrap();
    fails(opened.file(1).await.unwrap().write(0, b"X").await, "6707: writing this file needs its");
    fails(card.write(name, "X").await, "the device card has no key 0103");
    fails(card.read(world.scheme.field("points").unwrap()).await, "has no key 0202");
    assert_eq!(card.read(name).await.unwrap(), "李雷");
}

#[tokio::test]
async fn a_replayed_authentication_is_refused_both_ways() {
    let (mut world, tap) = (World::new().await, Tap::default());
    let name = world.scheme.field("name").unwrap();
    let mut terminal =
        Terminal::open(tap.on(&mut world.device), pin(), world.scheme.clone()).await.unwrap();
    terminal.authenticate(tap.on(&mut world.user)).await.unwrap().read(name).await.unwrap();
    let log = tap.take();
    let old =
        |code| log.iter().find(|(sent, _)| sent.header().instruction.0 == code).unwrap().1.clone();

    let card = Answering(&mut world.user, 0x88, old(0x88));
    assert!(matches!(terminal.authenticate(card).await, Err(Error::NotGenuine(_))));

    let device = Answering(terminal.into_inner().into_inner(), 0xF9, old(0xF9));
    let mut terminal = Terminal::open(device, pin(), world.scheme.clone()).await.unwrap();
    let mut card = terminal.authenticate(&mut world.user).await.unwrap();
    fails(card.read(name).await, "670A: the card does not accept the proof");
}

#[tokio::test]
async fn a_key_card_counts_down_and_locks() {
    let (mut world, tap) = (World::new().await, Tap::default());
    for (card, kind) in [
        (&mut world.root, KeyCardKind::Root),
        (&mut world.issuer, KeyCardKind::Issuer),
        (&mut world.device, KeyCardKind::Device),
    ] {
        for (pin, message) in [
            ("000000", "locks for good: 2"),
            ("000000", "locks for good: 1"),
            ("000000", "is locked for good"),
            ("123456", &*format!("the {kind} is locked for good")),
        ] {
            fails(KeyCard::open(tap.on(card), kind, digits(pin)).await.map(drop), message);
            assert_eq!(tap.count(0x20), 1);
        }
    }
}

#[tokio::test]
async fn a_pin_that_has_become_wrong_is_tried_once() {
    let world = World::new().await;
    let mut terminal = world.terminal().await;
    // Another operator's card has taken the place of ours.
    let mut other = KeyCard::open(copy(&world.device), KeyCardKind::Device, pin()).await.unwrap();
    other.change_pin(digits("654321")).await.unwrap();
    *terminal.get_mut().get_mut() = other.into_inner();

    fails(terminal.authenticate(copy(&world.user)).await, "locks for good: 2");
    fails(terminal.authenticate(copy(&world.user)).await, "is not sent again");
    let mut card = terminal.into_inner().into_inner();
    card.exchange(&iso7816::select(KeyCardKind::Device.aid())).await.unwrap();
    assert_eq!(card.process(&command("00200000 06 303030303030")).unwrap().to_string(), "6801");
}
