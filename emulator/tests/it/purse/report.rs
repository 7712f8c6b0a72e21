//! The transcript of the report. Its whole test chapter is a script in the command line's tests.

use chipwire_crypto::{SecretKey, TripleDes};
use chipwire_emulator::Card;
use chipwire_emulator::purse::{KeyKind, Profile, ReportProfile};
use chipwire_testkit::array;

use super::host::{BALANCE, ask, send};
use crate::probe::expect;

const RANDOMS: [[u8; 4]; 2] = [[0x27, 0x55, 0xAE, 0x2D], [0xC7, 0xAD, 0xCA, 0x50]];

const KEYS: [(KeyKind, u8, &str); 3] = [
    (KeyKind::Purchase, 7, "09F4ACB09131420B8FE1B4CC007AC52B"),
    (KeyKind::Load, 8, "EB9BC6DCDF74FF4E4B43F2E34A6727B6"),
    (KeyKind::Tac, 6, "CEB726EDC01B793BC37DC09E2F768534"),
];

const TRANSCRIPT: [(&str, &str); 6] = [
    ("805000020B080000100000112233445510", "00000000000001002755AE2DF197CB4B9000"),
    ("805200000B20111221214822C92043E504", "1462AD139000"),
    ("805001020B07000010000011223344550F", "0000100000000000000100C7ADCA509000"),
    ("805401000F01020304201112212148225B44D97E08", "1183BBA1A241AE859000"),
    ("805001020B07000010000011223344550F", "9401"),
    (BALANCE, "000000009000"),
];

fn dialect() -> Card {
    let mut card = ReportProfile::new().with_test_randoms(&RANDOMS).build().unwrap();
    ask(&mut card, "80E00000073FFFFFFFFFFFFF");
    ask(&mut card, "80E00018072FFFFFFFFFFFFF");
    for (kind, index, key) in KEYS {
        ask(&mut card, &format!("80D400{index:02X}15{:02X}F0F00100{key}", u8::from(kind)));
    }
    card
}

#[test]
fn the_dialect_gives_the_reports_answers() {
    let card = &mut Card::from_image(dialect().to_image().unwrap().expose_secret()).unwrap();
    expect(card, &TRANSCRIPT);
    assert_ne!(send(card, TRANSCRIPT[0].0)[16..24], *"2755AE2D");
}

#[test]
fn the_standard_layout_gives_the_reports_answers() {
    let profile = KEYS.into_iter().fold(Profile::new([0; 10]), |profile, (kind, index, key)| {
        profile.with_key(kind, index, 1, &SecretKey::<TripleDes>::new(&array(key)))
    });
    let card = &mut profile.build().unwrap();
    card.queue_random(RANDOMS.as_flattened());
    expect(card, &TRANSCRIPT);
    expect(card, &[("0060000001FF", "6D00"), ("0062000001FF", "6D00")]);
}

#[test]
fn the_dialect_has_its_own_status_words() {
    expect(
        &mut ReportProfile::new().build().unwrap(),
        &[
            (&format!("80D40007153EF0F00100{}", KEYS[0].2), "6A82"),
            (BALANCE, "6A82"),
            ("00B016001E", "6A82"),
        ],
    );
    expect(
        &mut dialect(),
        &[
            ("80E00000073FFFFFFFFFFFFF", "6985"),
            ("80E00018072FFFFFFFFFFFFF", "6985"),
            ("80E000170738001EFFFFFFFF", "6B00"),
            ("80E000150728001EFFFFFFFF", "6A81"),
            ("80E000160738001EFFFFFFFF", "9000"),
            ("00B016011E", "6700"),
            ("00B095001E", "6B00"),
            ("80B016001E", "6E00"),
            ("00B201C400", "6D00"),
            ("805000020B090000100000112233445510", "6A83"),
            ("805000020B088000000000112233445510", "9501"),
            ("805002020B080000100000112233445510", "6B00"),
            TRANSCRIPT[0],
            ("805200000B201112212148220000000004", "6982"),
            (TRANSCRIPT[1].0, "6901"),
        ],
    );
}
