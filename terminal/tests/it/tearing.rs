//! Each workflow loses each of its cards at each command, before and after the command takes effect.

use chipwire_apdu::StatusWord;
use chipwire_emulator::{Card, Tear, gp};
use chipwire_gp_scp::LifeCycle;
use chipwire_terminal::{
    Batch, Error, KeyCard, KeyCardKind, Ledger, Station, Terminal, make_root_card,
};
use chipwire_transport::Transport;

use crate::station::life_cycle;
use crate::world::*;

/// Tears `run`, runs it again, and has `check` look at the card that was blank.
async fn tear_everywhere(
    name: &str,
    key_card: &Card,
    mut run: impl AsyncFnMut(&mut Card, &mut Card, &Tap) -> Result<(), Error>,
    mut check: impl AsyncFnMut(Card),
) {
    let (tap, mut tears) = (Tap::default(), 0);
    for (victim, moment) in
        [0, 1].into_iter().flat_map(|it| [(it, Tear::BeforeCommit), (it, Tear::AfterCommit)])
    {
        for after in 0.. {
            let mut cards = [copy(key_card), blank()];
            cards[victim].tear(moment, after);
            let [key_card, card] = &mut cards;
            let first = run(key_card, card, &tap).await;
            if cards[victim].cancel_tear() {
                first.unwrap();
                check(copy(&cards[1])).await;
                break;
            }
            let place = format!("card {victim}, {moment:?} of command {after}");
            assert!(matches!(first, Err(Error::Transport(_))), "{place}: {first:?}");

            cards[victim].power_cycle();
            let [mut key_card, mut card] = cards;
            run(&mut key_card, &mut card, &tap)
                .await
                .unwrap_or_else(|why| panic!("{place}: {why}"));
            for (sent, answer) in tap.take() {
                // VERIFY, both ends of EXTERNAL AUTHENTICATE, and UPDATE KEY.
                let tries_a_key = [0x20, 0x38, 0x82, 0xD4].contains(&sent.header().instruction.0);
                assert!(!tries_a_key || answer.status().is_success(), "{place}: {sent} {answer}");
            }
            check(card).await;
            tears += 1;
        }
    }
    println!("{name}: {tears} tears");
    assert!(tears > 40);
}

async fn open<K: Transport>(
    card: K,
    kind: KeyCardKind,
    world: &World,
) -> Result<Station<K>, Error> {
    Ok(Station::new(KeyCard::open(card, kind, pin()).await?, world.scheme.clone())
        .with_keys(keys()))
}

#[tokio::test]
async fn a_user_card_is_finished_for_the_holder_it_was_begun_for() {
    let (world, folder) = (World::new().await, tempfile::tempdir().unwrap());
    let path = folder.path().join("ledger");
    let (mut terminal, mut manager) = (world.terminal().await, world.issuing().await);
    let run = async |issuer: &mut Card, card: &mut Card, tap: &Tap| {
        let mut batch = Batch::new(world.holders.clone(), Ledger::open(&path)?);
        let mut station = open(tap.on(issuer), KeyCardKind::Issuer, &world).await?;
        station.issue_next(tap.on(card), &mut batch, &pin()).await?;
        assert_eq!(batch.progress(), (1, 2));
        Ok(())
    };
    let check = async |mut card: Card| {
        std::fs::remove_file(&path).unwrap();
        assert_eq!(life_cycle(&mut manager, &mut card).await, LifeCycle::SECURED);
        for application in world.scheme.applications() {
            assert!(!manager.personalize(&mut card, application, world.holder(0)).await.unwrap());
        }
        let mut card = terminal.authenticate(card).await.unwrap();
        card.reset_pin().await.unwrap();
        for field in world.scheme.fields() {
            let expected = world.holder(0).value(field).unwrap_or_default();
            assert_eq!(card.read(field).await.unwrap(), expected);
            card.write(field, "1").await.unwrap();
        }
    };
    tear_everywhere("user card", &world.issuer, run, check).await;
}

#[tokio::test]
async fn an_issuer_card_is_finished() {
    let world = World::new().await;
    let (mut terminal, mut manager) = (world.terminal().await, world.at_root().await);
    let run = async |root: &mut Card, card: &mut Card, tap: &Tap| {
        let mut station = open(tap.on(root), KeyCardKind::Root, &world).await?;
        station.make_issuer_card(tap.on(card), &pin()).await
    };
    let check = async |mut card: Card| {
        assert_eq!(life_cycle(&mut manager, &mut card).await, LifeCycle::SECURED);
        let (mut issuing, mut user) =
            (station(card, KeyCardKind::Issuer, &world.scheme).await, blank());
        issuing.issue(&mut user, world.holder(1), &pin()).await.unwrap();
        terminal.authenticate(user).await.unwrap();
    };
    tear_everywhere("issuer card", &world.root, run, check).await;
}

#[tokio::test]
async fn a_device_card_is_finished() {
    let world = World::new().await;
    let mut manager = world.at_root().await;
    let run = async |root: &mut Card, card: &mut Card, tap: &Tap| {
        let mut station = open(tap.on(root), KeyCardKind::Root, &world).await?;
        station.make_device_card(tap.on(card), &pin(), &["0102".parse().unwrap()]).await
    };
    let check = async |mut card: Card| {
        assert_eq!(life_cycle(&mut manager, &mut card).await, LifeCycle::SECURED);
        let mut terminal = Terminal::open(card, pin(), world.scheme.clone()).await.unwrap();
        let mut user = terminal.authenticate(copy(&world.user)).await.unwrap();
        assert_eq!(user.read(world.scheme.field("name").unwrap()).await.unwrap(), "李雷");
    };
    tear_everywhere("device card", &world.root, run, check).await;
}

#[tokio::test]
async fn a_root_key_card_is_finished() {
    let world = World::new().await;
    let run = async |_: &mut Card, card: &mut Card, tap: &Tap| {
        make_root_card(tap.on(card), &world.scheme, &keys(), &pin()).await.map(drop)
    };
    let check = async |mut card: Card| {
        let factory = Some(chipwire_terminal::ChannelMode::Mac);
        fails(world.issuing().await.manage(&mut card, factory).await, "not have the factory keys");
        let mut root = station(card, KeyCardKind::Root, &world.scheme).await;
        root.make_issuer_card(blank(), &pin()).await.unwrap();
    };
    tear_everywhere("root key card", &blank(), run, check).await;
}

#[tokio::test]
async fn a_blank_card_is_not_taken_for_an_unfinished_one_with_its_serial() {
    let (world, folder) = (World::new().await, tempfile::tempdir().unwrap());
    let ledger = Ledger::open(folder.path().join("ledger")).unwrap();
    let (mut station, mut batch) =
        (world.issuing().await, Batch::new(world.holders.clone(), ledger));
    let twin = || gp::Profile::scp01().with_chip_serial([0; 6]).build().unwrap();

    let mut first = Answering(twin(), 0xD4, StatusWord::MEMORY_FAILURE.into());
    fails(station.issue_next(&mut first, &mut batch, &pin()).await, "6581");
    fails(station.issue_next(twin(), &mut batch, &pin()).await, "has the same chip serial");
    for (place, card) in [first.0, twin()].into_iter().enumerate() {
        let issued = station.issue_next(card, &mut batch, &pin()).await.unwrap();
        assert_eq!((issued.number, issued.was_done), (world.holder(place).number(), false));
    }
}
