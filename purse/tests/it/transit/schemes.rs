//! Stand-ins that answer with made-up values, in the layouts that other readers document.

use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_purse::Error;
use chipwire_purse::transit::{Balance, Contents, Options, Region, Scheme, Trip};
use chipwire_testkit::{bytes, response, to_hex};
use proptest::prelude::*;

use super::{count_pins, read_with};

const T_UNION: &str = "A000000632010105";
const CITY_UNION: &str = "A00000000386980701";
const ROOT: &str = "3F00";

const FILE_15: &str = "0000200000000000 0201 00010203040506070809 20200203 20300405 0000 9000";
const BALANCE: (&str, &str) = ("805C0002", "000004D2 9000");
const RECORD: &str = "0007 000000 0000001E 06 000000000009 20260102030405";

/// A directory's name or identifier, and the answers to commands that start like this.
type Directory<'a> = (&'a str, &'a [(&'a str, &'a str)]);

fn read(directories: &[Directory<'_>]) -> Result<Contents, Error> {
    let mut selected = directories.iter().find(|(name, _)| *name == ROOT);
    let answer = |command: &Command| {
        let mut missing = StatusWord::FILE_NOT_FOUND;
        if command.header().instruction.0 == 0xA4 {
            let found = directories.iter().find(|(name, _)| *name == to_hex(command.data()));
            let Some(found) = found else { return missing.into() };
            (selected, missing) = (Some(found), StatusWord::SUCCESS);
        }
        let sent = to_hex(&*command.encode().unwrap());
        let known = selected.and_then(|(_, all)| all.iter().find(|(it, _)| sent.starts_with(it)));
        known.map_or(missing.into(), |(_, answer)| response(answer))
    };
    let (contents, sent) = read_with(&Options::new(), answer);
    assert_eq!(count_pins(&sent), 0);
    contents
}

/// The scheme, number, validity and balance of the card's only purse.
#[track_caller]
fn summary(directories: &[Directory<'_>]) -> String {
    let contents = read(directories).unwrap();
    let ([purse], []) = (&contents.purses[..], &contents.unread[..]) else {
        panic!("{contents:?}")
    };
    let [start, expiry] =
        [purse.start, purse.expiry].map(|it| it.map_or("-".into(), |it| it.to_string()));
    let (number, balance) = (purse.number.as_deref().unwrap(), purse.main_balance().unwrap());
    format!("{} {number} {start} {expiry} {balance}", purse.scheme.id())
}

fn standard(name: &str) -> String {
    summary(&[(name, &[("00B095", FILE_15), BALANCE])])
}

#[test]
fn schemes_with_the_standard_file() {
    for (name, expected) in [
        (T_UNION, "t-union 0010203040506070809"),
        ("A000000632010107", "t-union 0010203040506070809"),
        (CITY_UNION, "city-union 00010203040506070809"),
        (&to_hex("PAY.SZT"), "shenzhen 151521030"),
        (&to_hex("AP1.WHCTC"), "wuhan 00010203040506070809"),
        ("1001", "pboc 00010203040506070809"),
    ] {
        assert_eq!(standard(name), format!("{expected} 2020-02-03 2030-04-05 12.34"));
    }
    let contents = read(&[(CITY_UNION, &[("00B095", FILE_15), BALANCE])]).unwrap();
    assert_eq!(contents.purses[0].other_numbers, ["151521030", "101124105"]);
    assert_eq!(contents.purses[0].city, Some([0x20, 0x00]));
}

#[test]
fn schemes_with_files_in_the_master_file() {
    let file = format!("1000751100000042 {} 20180102 20240304 9000", "00".repeat(16));
    let beijing = summary(&[(ROOT, &[("00B084", &file)]), ("1001", &[BALANCE])]);
    assert_eq!(beijing, "beijing 1000751100000042 2018-01-02 2024-03-04 12.34");

    let file = format!("{} 20350607 20150809 01 9000", "00".repeat(16));
    let root = [("00B08A", "8027100042 9000"), ("00B085", &file)];
    let wuhan = summary(&[(ROOT, &root), (&to_hex("AP1.WHCTC"), &[BALANCE])]);
    assert_eq!(wuhan, "wuhan 8027100042 2015-08-09 2035-06-07 12.34");

    let issue = format!("{} 4000000000000042 20140102 9000", "00".repeat(12));
    let file = format!("0001 4000 20140304 20991231 {} 9000", "00".repeat(20));
    let chongqing =
        summary(&[(ROOT, &[("00B085", &issue)]), (CITY_UNION, &[("00B095", &file), BALANCE])]);
    assert_eq!(chongqing, "city-union 4000000000000042 2014-01-02 2099-12-31 12.34");
}

#[test]
fn lingnan_macau_and_toll_cards() {
    let lingnan = summary(&[
        (&to_hex("PAY.APPY"), &[("00B095", FILE_15)]),
        (&to_hex("PAY.TICL"), &[BALANCE]),
    ]);
    assert_eq!(lingnan, "lingnan 0102030405 - - 12.34");

    let long = FILE_15.replace("9000", "0000000000 6100000042 0000000000 9000");
    let log = format!("{RECORD} 9000");
    let macau: Directory<'_> =
        ("B0C4C3C5CDA8C7AEB0FC", &[("00B095", &long), BALANCE, ("00B201C4", &log)]);
    assert_eq!(summary(&[macau]), "macau 6100000042 2020-02-03 2030-04-05 113.40");
    assert_eq!(read(&[macau]).unwrap().purses[0].log[0].amount.fen(), 300);

    for id in ["1001", "DF01"] {
        let toll = summary(&[(id, &[("00B095", &long), ("805C0002", "11E1A300 9000")])]);
        assert_eq!(toll, "etc 00010203040506070809 2020-02-03 2030-04-05 3000000.00");
    }
}

#[test]
fn a_purse_with_two_names_is_listed_once() {
    let purse = [("00B095", FILE_15), BALANCE];
    let all = summary(&[(T_UNION, &purse), ("A000000632010107", &purse), ("1001", &purse)]);
    assert!(all.starts_with("t-union"));

    let fci = format!("6F09 8407 {} 9000", to_hex("PAY.SZT"));
    let by_id = summary(&[("1001", &[("00A4", &fci), ("00B095", FILE_15), BALANCE])]);
    assert!(by_id.starts_with("shenzhen"));
}

#[test]
fn balances_with_flags_overdrafts_and_deposits() {
    let balance = |name, answers: &[(&str, &str)]| {
        let contents = read(&[(name, answers)]).unwrap();
        assert!(contents.unread.is_empty(), "{contents:?}");
        let balance = contents.balance().unwrap();
        (balance.to_string(), balance.overdraft_limit.map(|limit| limit.fen()))
    };
    assert_eq!(balance(CITY_UNION, &[("805C0002", "80000064 9000")]), ("1.00".into(), None));
    assert_eq!(balance(CITY_UNION, &[("805C0002", "FFFFFF9C 9000")]), ("-1.00".into(), None));
    assert_eq!(balance(CITY_UNION, &[("805C0001", "00000064 9000")]), ("1.00".into(), None));
    // This card ignores P1.
    assert_eq!(balance(T_UNION, &[("805C", "00000064 9000")]), ("1.00".into(), None));

    let spendable = ("805C0002", "0000012C 9000");
    let apart = [
        ("805C0102", "000001F4 9000"),
        ("805C0202", "000000C8 9000"),
        ("805C0302", "00000000 9000"),
    ];
    assert_eq!(balance(T_UNION, &[&[spendable], &apart[..]].concat()), ("-2.00".into(), Some(500)));
    let joined = ("805C0502", "0000012C 000001F4 000000C8 00000000 9000");
    assert_eq!(balance(T_UNION, &[spendable, joined]), ("-2.00".into(), Some(500)));
    let nonsense = ("805C0502", "00000001 00000002 00000003 00000004 9000");
    assert_eq!(balance(CITY_UNION, &[spendable, nonsense]), ("3.00".into(), None));
}

#[test]
fn logs_joined_cut_short_empty_and_endless() {
    let amounts = |answers: &[(&str, &str)]| {
        let contents = read(&[(CITY_UNION, &[&[BALANCE], answers].concat())]).unwrap();
        contents.purses[0].log.iter().map(|record| record.amount.fen()).collect::<Vec<_>>()
    };
    let one = format!("{RECORD} 9000");
    let entry = RECORD.replace("0000001E", "00000000");
    let joined = format!("{RECORD} {} {entry} 9000", "00".repeat(23));
    let flagged = one.replace("0000001E", "80000005");
    assert_eq!(amounts(&[("00B201C5", &joined), ("00B204C4", &flagged)]), [30, 0, 5]);
    assert_eq!(amounts(&[("00B201C5", "0102 9000"), ("00B201C4", &one)]), [30]);
    assert_eq!(amounts(&[("00B2", &one)]), [30]);
    assert_eq!(amounts(&[("00B201C417", &one), ("00B2", "6700")]), [30]);
}

#[test]
fn the_other_le_is_tried_after_6700_and_the_fci_stands_in_for_the_file() {
    let fussy =
        [("00B095001E", FILE_15), ("805C000200", BALANCE.1), ("00B095", "6700"), ("805C", "6700")];
    assert_eq!(summary(&[(CITY_UNION, &fussy)]), standard(CITY_UNION));
    let fci = format!("6F23 A521 9F0C1E {FILE_15}");
    assert_eq!(
        summary(&[(CITY_UNION, &[("00A4", &fci), ("00B095", "6982"), BALANCE])]),
        standard(CITY_UNION)
    );
}

#[test]
fn blocked_and_malformed_parts_are_named() {
    let blocked: Directory<'_> = (T_UNION, &[("00A4", "6A81")]);
    assert!(read(&[blocked]).unwrap_err().to_string().contains("6A81"));

    let damaged = [("00B095", FILE_15), ("805C0002", "0001 9000"), ("00B201C4", "00 9000")];
    let contents = read(&[blocked, (CITY_UNION, &damaged)]).unwrap();
    let unread: Vec<_> = contents.unread.iter().map(ToString::to_string).collect();
    assert!(unread[0].starts_with("T-Union: SELECT"), "{unread:?}");
    assert!(unread[1].ends_with("a balance should have 4 bytes, and has 2"), "{unread:?}");
    assert!(unread[2].ends_with("a log record should have 23 bytes, and has 1"), "{unread:?}");
    assert_eq!((contents.purses[0].scheme, contents.balance()), (Scheme::CityUnion, None));
    assert!(Trip::parse(&bytes(RECORD)).is_err());
}

fn any_response() -> impl Strategy<Value = Response> {
    let len = prop::sample::select(vec![0, 3, 4, 11, 16, 23, 30, 46, 48, 64]);
    let data = len.prop_flat_map(|len| prop::collection::vec(any::<u8>(), len));
    let statuses = [0x9000, 0x9000, 0x9000, 0x6282, 0x6283, 0x6700, 0x6982, 0x6A82, 0x6B00];
    (data, prop::sample::select(statuses.to_vec()))
        .prop_map(|(data, sw)| Response::new(data, StatusWord(sw)))
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_card_is_read_to_an_end_without_a_change(answers in prop::collection::vec(any_response(), 1..40)) {
        let mut cycle = answers.iter().cycle();
        let (_, sent) = read_with(&Options::new(), |_| cycle.next().unwrap().clone());
        prop_assert!(count_pins(&sent) == 0 && sent.len() < 8000);
        for data in answers.iter().map(Response::data) {
            let _ = (Balance::parse(data), Region::parse(data), Trip::parse(data));
        }
    }
}
