//! The purses of `gp.card`, and the PSAM and the report's applet of `psam.card`.

use chipwire_crypto::{Des, SecretKey, TripleDes};
use chipwire_testkit::{array, bytes};

use super::host::*;
use crate::fixtures;
use crate::probe::expect;

/// INIT SAM FOR PURCHASE, for 1 fen from the card whose serial ends in `0707070707070707`.
const SIGN: &str = "807000001C 01020304 0000 00000001 06 20260102030405 01 00 0707070707070707";

/// It had 10.00, was loaded with 5.00, paid 1.20 in a compound purchase, and then got a wrong PIN.
#[test]
fn a_used_purse_has_its_past_and_goes_on() {
    let card = &mut fixtures::open("gp.card");
    assert!(ask(card, SELECT).contains("07070707070707070707"));
    let logged = |start: &str| format!("{start}{TERMINAL}{TIME}9000");
    expect(
        card,
        &[
            (BALANCE, "000005649000"),
            // The log has each counter as its transaction left it.
            ("00B201C400", &logged("00010000000000007809")),
            ("00B202C400", &logged("0001000000000001F402")),
            ("00B201CC00", "AA0300CAFE9000"),
            ("00B201F400", "BEEF9000"),
            ("00200000", "63C2"),
            ("805C000104", "6982"),
            (VERIFY, "9000"),
            ("805C050110", "000003E80000012C00000000000002BC9000"),
        ],
    );
    let tac_key = SecretKey::<Des>::new(&[0x08; 8]);
    let tac = mac(&tac_key, &format!("0000007809{TERMINAL}00000001{TIME}"));
    assert!(ask(card, "805A0009020001").ends_with(&tac));
    assert_eq!(send(card, &initialize("0002", 3621)), "9501");
    for kind in [2, 3, 6, 7] {
        transact(card, kind, 100);
    }
    assert_eq!(ask(card, "00B202C400")[..4], *"0002");
    assert_eq!(send_signed(card, "841E0000", ""), "9000");
}

#[test]
fn other_purses_are_blank_blocked_and_locked() {
    let card = &mut fixtures::open("gp.card");
    ask(card, "00A4040005F0000000B0");
    expect(
        card,
        &[("00B2011C00", "ABCD9000"), (BALANCE, "6985"), ("00A4040005F0000000B1", "6A81")],
    );
    assert_eq!(send_signed(card, "84180000", ""), "9000");
    expect(card, &[(BALANCE, "000003E89000"), ("00A4040005F0000000B2", "9303")]);
    expect(card, &[("00A4040005F0000000B3", "6A81"), ("0084000004", "6A81")]);
}

/// Each of these has failed once.
#[test]
fn failed_attempts_still_count() {
    let purse = |select: &str| {
        let mut card = fixtures::open("gp.card");
        send(&mut card, select);
        card
    };
    for (select, header) in [(SELECT, "84240000"), ("00A4040005F0000000B1", "84180000")] {
        let card = &mut purse(select);
        assert_eq!([0; 2].map(|_| send_forged(card, header, "")), ["6988", "9303"]);
    }
    let (card, reload_pin) = (&mut purse(SELECT), "805E000007 123456 00000000");
    ask(card, "0084000008");
    expect(
        card,
        &[("00820000080000000000000000", "63CD"), (reload_pin, "6988"), (reload_pin, "9303")],
    );
}

/// It began at sequence number 7, and has had one of the two wrong MAC2s that block it.
#[test]
fn a_psam_goes_on_with_its_next_number() {
    let mut card_key = bytes("0707070707070707 F8F8F8F8F8F8F8F8");
    key().encrypt_ecb(&mut card_key).unwrap();
    let card_key = SecretKey::<TripleDes>::from_slice(&card_key).unwrap();
    let session = SecretKey::<Des>::new(&card_key.encrypt_block(array("01020304 0000 0008")));
    let signed = format!("00000008{}9000", mac(&session, &format!("0000000106{TERMINAL}{TIME}")));
    let card = &mut fixtures::open("psam.card");
    expect(card, &[(SIGN, &signed), ("807200000400000000", "9302"), (SIGN, "6985")]);
}

#[test]
fn the_reports_applet_has_its_files_and_its_random_number() {
    expect(
        &mut fixtures::open("psam.card"),
        &[
            ("00A4040006153520080101", "9000"),
            ("80E00000073FFFFFFFFFFFFF", "6985"),
            ("805000020B080000100000112233445510", "00000000000001002755AE2DF197CB4B9000"),
        ],
    );
}
