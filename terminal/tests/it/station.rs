use chipwire_apdu::{Aid, Protocol};
use chipwire_emulator::{Card, Tear, gp};
use chipwire_gp_scp::{Delete, Install, LifeCycle, Load, LoadFile, SetStatus};
use chipwire_terminal::{
    Batch, CardState, ChannelMode, KeyCard, KeyCardKind, Ledger, Scheme, Station, make_root_card,
};
use chipwire_testkit::{command, fixture, response};
use chipwire_transport::Transport;

use crate::world::*;

pub(crate) async fn life_cycle(
    station: &mut Station<impl Transport>,
    card: &mut Card,
) -> LifeCycle {
    let mut manager = station.manage(card, Some(ChannelMode::IssuedMac)).await.unwrap();
    manager.list().await.unwrap().entries[0].life_cycle
}

#[tokio::test]
async fn applets_are_loaded_listed_and_deleted_in_all_five_modes() {
    let (world, tap) = (World::new().await, Tap::default());
    let file = LoadFile::open(fixture("acosj_sample.cap")).unwrap();
    let (package, applet) = (file.package(), file.applets()[0]);
    for number in 0..5 {
        let mode = ChannelMode::from_number(number).unwrap();
        let mut card = if mode.is_issued() { copy(&world.user) } else { blank() };
        let mut station = world.issuing().await;
        let mut manager = station.manage(tap.on(&mut card), Some(mode)).await.unwrap();
        manager.load(&Load::new(&file), |_, _| ()).await.unwrap();
        manager.install(&Install::new(package, applet)).await.unwrap();
        assert!(manager.list().await.unwrap().get(applet).is_some());
        for aid in [applet, package] {
            manager.delete(&Delete::new(aid)).await.unwrap();
            assert!(manager.list().await.unwrap().get(aid).is_none());
        }

        let log = tap.take();
        let (sent, _) = log.iter().find(|(sent, _)| sent.header().instruction.0 == 0xE4).unwrap();
        let readable =
            sent.data().starts_with(&[0x4F]) && sent.data()[2..].starts_with(applet.as_bytes());
        assert_eq!((sent.header().class.is_secure(), readable), (number > 0, number < 3));
    }
}

#[tokio::test]
async fn the_channel_carries_as_much_as_it_says() {
    let world = World::new().await;
    for (mode, most) in
        [(ChannelMode::Plain, 255), (ChannelMode::Mac, 243), (ChannelMode::Encrypted, 239)]
    {
        let mut station = world.issuing().await;
        let mut channel = station.manage(blank(), Some(mode)).await.unwrap().into_inner();
        assert_eq!(channel.link().max_data, most);
        let load = |length| command("80E80000").with_data(vec![0; length]);
        assert!(channel.exchange(&load(most + 1)).await.is_err());
        assert_eq!(channel.exchange(&load(most)).await.unwrap().to_string(), "6985");
    }
}

#[tokio::test]
async fn cards_are_issued_whatever_their_factory_version_and_the_schemes_channel() {
    let cap = fixture("acosj_sample.cap");
    for (channel, version) in [("plain", 0x01), ("mac", 0xFF), ("encrypted", 0x7F)] {
        let scheme = Scheme::SAMPLE
            .replace("channel = \"encrypted\"", &format!("channel = \"{channel}\""))
            .replace("[cap_files]", &format!("[cap_files]\nuser = ['{}']", cap.display()));
        let world = World::with(&scheme, Protocol::T1).await;
        let profile = gp::Profile::scp01().with_key_version(version).with_legacy_status(true);
        let (mut card, mut station) = (profile.build().unwrap(), world.issuing().await);
        station.issue(&mut card, world.holder(1), &pin()).await.unwrap();

        assert_eq!(life_cycle(&mut world.at_root().await, &mut card).await, LifeCycle::SECURED);
        let listed = station.manage(&mut card, None).await.unwrap().list().await.unwrap();
        assert!(listed.get(LoadFile::open(&cap).unwrap().package()).is_some());
        fails(station.manage(&mut card, Some(ChannelMode::Mac)).await, "not have the factory keys");
        world.terminal().await.authenticate(card).await.unwrap();
    }
}

#[tokio::test]
async fn the_steps_of_issuing_work_one_by_one() {
    let world = World::new().await;
    let (mut card, mut station) = (blank(), world.issuing().await);
    station.install_applications(&mut card, &pin()).await.unwrap();
    station.secure(&mut card).await.unwrap();
    for application in world.scheme.applications() {
        for _ in 0..2 {
            assert!(station.personalize(&mut card, application, world.holder(1)).await.unwrap());
        }
        station.end_personalization(&mut card, application).await.unwrap();
        assert!(!station.personalize(&mut card, application, world.holder(1)).await.unwrap());
    }
    let mut terminal = world.terminal().await;
    let mut card = terminal.authenticate(card).await.unwrap();
    assert_eq!(card.read(world.scheme.field("points").unwrap()).await.unwrap(), "7");
}

#[tokio::test]
async fn an_application_is_added_after_issuance_and_the_others_keep_their_data() {
    let mut world = World::new().await;
    let points = world.scheme.field("points").unwrap().clone();
    let mut terminal = world.terminal().await;
    terminal.authenticate(&mut world.user).await.unwrap().write(&points, "5").await.unwrap();

    let added = "[[application]]\nname = 'canteen'\ncode = 3\naid = '415050303102'\n\
                 module = '415050303101'\nfiles = [256]";
    world.scheme = Scheme::parse(&format!("{}\n{added}", Scheme::SAMPLE)).unwrap();
    fails(world.at_root().await.make_issuer_card(blank(), &pin()).await, "has no factor");
    let new = make_root_card(&mut world.root, &world.scheme, &keys(), &pin()).await.unwrap();
    assert_eq!(new.len(), 3);
    let mut root = world.at_root().await;
    root.make_issuer_card(&mut world.issuer, &pin()).await.unwrap();
    root.make_device_card(&mut world.device, &pin(), &new).await.unwrap();
    let holder = world.holder(0).clone();
    world.issuing().await.issue(&mut world.user, &holder, &pin()).await.unwrap();

    let mut terminal = world.terminal().await;
    let mut card = terminal.authenticate(&mut world.user).await.unwrap();
    assert_eq!(card.read(&points).await.unwrap(), "5");
    card.open_to_write(world.scheme.application("canteen").unwrap(), 1).await.unwrap();
}

#[tokio::test]
async fn a_card_that_does_not_belong_is_left_as_it_is() {
    let (world, other, tap) = (World::new().await, World::new().await, Tap::default());
    let mut station = world.issuing().await;
    let other_key = gp::Profile::scp01().with_key(b"another factory!").build().unwrap();
    for (mut card, holder, message) in [
        (other.user, 0, "belongs to another scheme"),
        (other_key, 0, "does not have the factory keys"),
        (gp::Profile::scp02().build().unwrap(), 0, "does not speak SCP01"),
        (copy(&world.user), 1, "another cardholder, number 2026000000000001"),
    ] {
        fails(station.issue(tap.on(&mut card), world.holder(holder), &pin()).await, message);
        assert_eq!(tap.count(0x82), 0, "{message}");
    }
    fails(station.issue(copy(&world.device), world.holder(0), &pin()).await, "as a device card");
    fails(station.make_issuer_card(blank(), &pin()).await, "no root key card is there");
    fails(world.at_root().await.make_issuer_card(copy(&world.user), &pin()).await, "a user card");
    fails(make_root_card(copy(&world.user), &world.scheme, &keys(), &pin()).await, "a blank one");
    // Nobody has the keys of the root key card's manager.
    fails(station.manage(copy(&world.root), None).await, "does not have this scheme's keys");

    let mut station = station.with_keys(keys_of(b"a wrong key here", FACTORY_KEY));
    fails(station.issue(tap.on(&mut blank()), world.holder(0), &pin()).await, "another transport");
    assert_eq!(tap.count(0x50), 0);
}

#[tokio::test]
async fn issuing_does_not_unlock_a_locked_card() {
    let world = World::new().await;
    let (mut card, mut station) = (copy(&world.user), world.issuing().await);
    let lock = SetStatus::card("A000000003000000".parse::<Aid>().unwrap(), LifeCycle::CARD_LOCKED);
    station.manage(&mut card, None).await.unwrap().set_status(&lock).await.unwrap();
    fails(station.secure(&mut card).await, "LOCKED");
    assert_eq!(life_cycle(&mut station, &mut card).await, LifeCycle::CARD_LOCKED);
}

#[tokio::test]
async fn a_key_cards_transport_key_changes() {
    let world = World::new().await;
    let mut issuer = KeyCard::open(copy(&world.issuer), KeyCardKind::Issuer, pin()).await.unwrap();
    let (old, new) = (key(TRANSPORT_KEY), b"the next key ...");
    issuer.change_transport_key(&old, &key(new)).await.unwrap();
    fails(issuer.change_transport_key(&old, &key(new)).await, "6722: the issuer card has another");

    let mut station =
        Station::new(issuer, world.scheme.clone()).with_keys(keys_of(new, FACTORY_KEY));
    let mut card = blank();
    station.issue(&mut card, world.holder(1), &pin()).await.unwrap();
    world.terminal().await.authenticate(card).await.unwrap();
}

#[tokio::test]
async fn a_batch_puts_each_number_on_one_chip() {
    let (world, folder) = (World::new().await, tempfile::tempdir().unwrap());
    let ledger = || Ledger::open(folder.path().join("ledger")).unwrap();
    let (mut station, mut batch) =
        (world.issuing().await, Batch::new(world.holders.clone(), ledger()));
    let [mut first, mut second, mut spare] = [(); 3].map(|()| blank());

    // The first card is pulled during its last command.
    let tap = Tap::default();
    station.issue(tap.on(&mut blank()), world.holder(0), &pin()).await.unwrap();
    first.tear(Tear::BeforeCommit, tap.take().len() - 1);
    fails(station.issue_next(&mut first, &mut batch, &pin()).await, "outcome unknown");
    first.power_cycle();

    let issued = station.issue_next(&mut second, &mut batch, &pin()).await.unwrap();
    assert_eq!((issued.number, issued.was_done), (world.holder(1).number(), false));
    assert!(station.issue_next(&mut second, &mut batch, &pin()).await.unwrap().was_done);
    fails(station.issue_next(&mut spare, &mut batch, &pin()).await, "no cardholder is waiting");
    assert!(matches!(batch.states().next(), Some((_, CardState::Begun(_)))));
    assert_eq!(batch.progress(), (1, 2));

    drop(batch);
    ledger().release(world.holder(0).number()).unwrap();
    let mut batch = Batch::new(world.holders.clone(), ledger());
    station.issue_next(&mut spare, &mut batch, &pin()).await.unwrap();
    fails(station.issue_next(&mut first, &mut batch, &pin()).await, "is on record for the chip");
    assert_eq!(batch.progress(), (2, 2));
}

#[tokio::test]
async fn a_root_key_card_that_does_not_list_its_keys_is_recognized() {
    let scheme = Scheme::parse(Scheme::SAMPLE).unwrap();
    let mut card = Answering(blank(), 0xCA, response("6A88"));
    for added in [10, 0] {
        assert_eq!(make_root_card(&mut card, &scheme, &keys(), &pin()).await.unwrap().len(), added);
    }
    card.0 = gp::Profile::scp01().with_key_version(0x20).build().unwrap();
    fails(make_root_card(card, &scheme, &keys(), &pin()).await, "choose another key_version");
}

#[tokio::test]
async fn a_malformed_answer_to_any_instruction_is_no_panic() {
    let world = World::new().await;
    for instruction in [0x36, 0x38, 0x3C, 0x3E, 0xF4, 0x50, 0xF2, 0xB0] {
        let odd = |card| Answering(card, instruction, response("019000"));
        let mut station =
            station(odd(copy(&world.issuer)), KeyCardKind::Issuer, &world.scheme).await;
        assert!(station.issue(odd(blank()), world.holder(0), &pin()).await.is_err());
    }
}

#[tokio::test]
async fn workflows_run_in_tasks_of_their_own() {
    let (world, folder) = (tokio::spawn(World::new()).await.unwrap(), tempfile::tempdir().unwrap());
    let ledger = Ledger::open(folder.path().join("ledger")).unwrap();
    let (mut batch, mut card) = (Batch::new(world.holders.clone(), ledger), blank());
    let (mut station, mut terminal) = (world.issuing().await, world.terminal().await);
    let task = tokio::spawn(async move {
        station.issue_next(&mut card, &mut batch, &pin()).await.unwrap();
        let mut card = terminal.authenticate(card).await.unwrap();
        card.read(world.scheme.field("points").unwrap()).await.unwrap()
    });
    assert_eq!(task.await.unwrap(), "100");
}
