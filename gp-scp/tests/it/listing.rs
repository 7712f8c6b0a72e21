//! GET STATUS on cards that are old, untidy or endless.

use chipwire_apdu::{Response, StatusWord};
use chipwire_emulator::gp::Profile;
use chipwire_gp_scp::listing::{Listing, Step};
use chipwire_gp_scp::{CardManager, Error, Install, Kind, Level, Load, Options, Registry, Scope};
use chipwire_testkit::bytes;

use crate::bench::{APPLET, PACKAGE, Wire, sample, script};

async fn list(exchanges: &[(&str, &str)]) -> Registry {
    let exchanges: Vec<_> =
        exchanges.iter().map(|(p, answer)| (format!("80F2{p}024F00"), *answer)).collect();
    let mut card = script(&exchanges.iter().map(|(a, b)| (a.as_str(), *b)).collect::<Vec<_>>());
    let registry = CardManager::new(&mut card).list().await.unwrap();
    assert_eq!(card.remaining(), 0);
    registry
}

fn aids(registry: &Registry) -> Vec<String> {
    registry.entries.iter().map(|entry| entry.aid.to_string()).collect()
}

#[tokio::test]
async fn pages_are_joined_before_they_are_parsed() {
    let pages = [
        ("8002", "6A88"),
        ("4002", "E30B4F05F0016310"),
        ("4003", "0203049F7001079000"),
        ("1002", "6A88"),
    ];
    let registry = list(&pages).await;
    assert_eq!((aids(&registry), registry.warnings), (vec!["F001020304".to_owned()], vec![]));
}

#[tokio::test]
async fn each_page_gets_a_fresh_mac_in_both_formats() {
    for profile in [Profile::scp03(), Profile::scp03().with_legacy_status(true)] {
        let mut card = Wire::to(&profile);
        let mut manager = card.open(&Options::new().with_level(Level::FULL)).await;
        manager.load(&Load::new(&sample()), |_, _| {}).await.unwrap();
        for number in 0..40 {
            let instance = format!("F0010203040506{number:02X}").parse().unwrap();
            manager.install(&Install::new(PACKAGE, APPLET).with_instance(instance)).await.unwrap();
        }
        let registry = manager.list().await.unwrap();
        assert_eq!(
            registry.entries.iter().filter(|entry| entry.kind == Kind::Application).count(),
            40
        );
        assert_eq!(registry.get(PACKAGE).unwrap().kind, Kind::Package);
        let next_page = |header: [u8; 4]| header[1] == 0xF2 && header[3] & 1 == 1;
        assert!(card.sent.iter().any(|command| next_page(command.header().to_bytes())));
    }
}

#[test]
fn an_endless_list_is_cut_off() {
    let (mut listing, _) = Listing::begin();
    for _ in 0..2000 {
        match listing.advance(&Response::from(StatusWord(0x6310))) {
            Ok(Step::Send(waiting, _)) => listing = waiting,
            other => return assert!(matches!(other, Err(Error::Malformed { .. }))),
        }
    }
    panic!("the listing went on");
}

#[tokio::test]
async fn older_cards_get_the_legacy_format_and_packages_without_modules() {
    let registry = list(&[
        ("8002", "6A86"),
        ("8000", "05A0000000030F9E9000"),
        ("4000", "6A88"),
        ("1000", "6A86"),
        ("2000", "05F00102030401009000"),
    ])
    .await;
    let states: Vec<_> =
        registry.entries.iter().map(|entry| entry.life_cycle.name(entry.kind)).collect();
    assert_eq!((states, registry.warnings), (vec!["SECURED", "LOADED"], vec![]));

    let registry =
        list(&[("8002", "6A86"), ("8000", "6A86"), ("4002", "6A88"), ("1002", "6A88")]).await;
    assert_eq!(registry.warnings.len(), 1);
}

#[test]
fn an_untidy_list_gives_its_whole_entries_and_a_warning() {
    let (first, second) = ("4F05F0000000019F70020700", "4F05F0000000029F700183");
    let whole = Registry::parse(Scope::Applications, &bytes(&format!("E317{first}{second}")));
    let states: Vec<_> =
        whole.entries.iter().map(|entry| entry.life_cycle.name(entry.kind)).collect();
    assert_eq!((states, whole.warnings), (vec!["SELECTABLE", "LOCKED"], vec![]));

    for cut in [
        format!("E30C{first}E30B4F05F0"),
        format!("E317{first}4F05F0000000029F70"),
        format!("E317{first}4F05F000000002"),
        format!("E317{first}4F05F000"),
        "05F000000001070005F000".to_owned(),
    ] {
        let registry = Registry::parse(Scope::Applications, &bytes(&cut));
        assert_eq!(
            (aids(&registry), registry.warnings.len()),
            (vec!["F000000001".to_owned()], 1),
            "{cut}"
        );
    }
}
