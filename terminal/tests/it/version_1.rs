//! Files of format 1, which every later release has to read.

use std::fs;

use chipwire_apdu::Protocol;
use chipwire_gp_scp::LoadFile;
use chipwire_terminal::{CardState, ChannelMode, ChipSerial, Format, Layout, Ledger, Scheme};
use chipwire_testkit::{fixture, to_hex};

use crate::world::{World, blank, fails, pin};

#[tokio::test]
async fn a_scheme_file_is_read_whole() {
    let scheme = Scheme::open(fixture("scheme-1.toml")).unwrap();
    let applications = scheme.applications().map(|it| {
        let files: Vec<_> = (1..).map_while(|id| it.file_len(id).ok()).collect();
        format!("{} {} {} {files:?}", it.name(), it.code(), it.aid())
    });
    let expected = [
        "identity 0 415050303001 [16]",
        "loyalty_club 7 415050303207 [300, 200, 400, 4000]",
        "holder 1 415050303201 [300, 200]",
    ];
    assert_eq!(Vec::from_iter(applications), expected);

    let keys = scheme.keys().map(|(code, factor)| format!("{code} {}", to_hex(factor.0)));
    let expected = [
        "0001 0001010000000000FFFEFEFFFFFFFFFF",
        "0002 0002010000000000FFFDFEFFFFFFFFFF",
        "0003 0003010000000000FFFCFEFFFFFFFFFF",
        "0701 0701030000000000F8FEFCFFFFFFFFFF",
        "0702 0702030000000000F8FDFCFFFFFFFFFF",
        "0703 0703030000000000F8FCFCFFFFFFFFFF",
        "0704 0704030000000000F8FBFCFFFFFFFFFF",
        "0101 000102030405060708090A0B0C0D0E0F",
        "0102 101112131415161718191A1B1C1D1E1F",
        "0103 202122232425262728292A2B2C2D2E2F",
        "0104 303132333435363738393A3B3C3D3E3F",
    ];
    assert_eq!(Vec::from_iter(keys), expected);

    let fields = scheme
        .fields()
        .iter()
        .map(|it| (it.name(), it.application().code(), it.file(), it.layout(), it.record_len()));
    let expected = [
        ("full_name", 1, 1, Layout::new(0, 40, Format::Text), None),
        ("born", 1, 2, Layout::new(8, 4, Format::Bcd), None),
        ("points", 7, 1, Layout::new(2, 3, Format::Binary), None),
        ("stamp", 7, 4, Layout::new(6, 2, Format::Hex), Some(40)),
    ];
    assert_eq!(Vec::from_iter(fields), expected);

    // The other settings show on a card.
    let world = World::of(scheme, Protocol::T1).await;
    let (mut station, mut card) = (world.issuing().await, blank());
    station.issue(&mut card, world.holder(1), &pin()).await.unwrap();
    let mut manager = station.manage(card, None).await.unwrap();
    let channel = manager.get_ref();
    assert_eq!((channel.mode(), channel.key_version()), (ChannelMode::IssuedMac, 0x31));
    let package = LoadFile::open(fixture("acosj_sample.cap")).unwrap().package();
    assert!(manager.list().await.unwrap().get(package).is_some());
}

#[test]
fn a_ledger_is_read_whole_and_a_later_one_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (path, text) = (folder.path().join("ledger"), fs::read(fixture("ledger-1.csv")).unwrap());
    fs::write(&path, &text).unwrap();
    let ledger = Ledger::open(&path).unwrap();
    for (number, state) in [
        ("2026000000000001", CardState::Done(ChipSerial([1, 2, 3, 4, 5, 6]))),
        ("2026000000000002", CardState::Begun(ChipSerial([10, 11, 12, 13, 14, 15]))),
        ("2026000000000003", CardState::Waiting),
        ("STAFF00000000004", CardState::Done(ChipSerial(*b"123456"))),
    ] {
        assert_eq!(ledger.state(&number.parse().unwrap()), state);
    }
    drop(ledger);
    assert_eq!(fs::read(&path).unwrap(), text);

    for later in ["# chipwire ledger format 2\nnovelty", "# chipwire ledger format 2"] {
        fs::write(&path, later).unwrap();
        fails(Ledger::open(&path), "has format 2, and this release reads 1; upgrade");
        assert_eq!(fs::read_to_string(&path).unwrap(), later);
    }
}
