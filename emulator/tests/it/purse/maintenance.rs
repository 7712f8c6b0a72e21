//! The PIN, blocking and secure messaging.

use chipwire_crypto::{Des, SecretKey};
use chipwire_emulator::{Card, Tear};
use chipwire_testkit::{array, command, to_hex};

use super::host::*;
use crate::probe::expect;

const WRONG_PIN: &str = "00200000020000";

fn reload(pin: &str) -> String {
    let mac = mac(&SecretKey::<Des>::new(&[0x08; 8]), pin);
    format!("805E0000{:02X}{pin}{mac}", pin.len() / 2 + 4)
}

#[test]
fn the_pin_guards_loads_and_the_deposit_until_the_next_selection() {
    let card = &mut card_with_pin();
    let guarded =
        [initialize("0002", 1), initialize("0101", 1), initialize("0502", 1), "805C000104".into()];
    transact(card, 6, 1);
    transact(card, 9, 1);
    for closing in [SELECT, WRONG_PIN] {
        guarded.iter().for_each(|sent| assert_eq!(send(card, sent), "6982"));
        expect(
            card,
            &[("00200000", "63C3"), ("0020000005123456FFFF", "9000"), ("00200000", "9000")],
        );
        guarded.iter().for_each(|sent| drop(ask(card, sent)));
        send(card, closing);
    }
    assert_eq!(send(card, &guarded[0]), "6982");
    assert_eq!(send(&mut super::host::card(), VERIFY), "6A88");
}

#[test]
fn the_pin_blocks_and_is_unblocked_changed_and_reloaded() {
    let card = &mut card_with_pin();
    for proof in [encrypt("123456"), String::new()] {
        expect(
            card,
            &[(WRONG_PIN, "63C2"), (WRONG_PIN, "63C1"), (WRONG_PIN, "63C0"), (VERIFY, "6983")],
        );
        assert_eq!(send_signed(card, "84240001", &encrypt("654321")), "6A80");
        assert_eq!(send_signed(card, "84240001", &proof), "9000");
    }
    expect(
        card,
        &[
            ("805E0100050000FF1111", "63C2"),
            ("805E010005123456FF11", "6700"),
            ("805E010003123456", "6A80"),
            ("805E010006123456FF111F", "9000"),
            (VERIFY, "63C2"),
            ("0020000002111F", "9000"),
            (&spoil(&reload("123456")), "6988"),
            (&reload("123456"), "9000"),
            (VERIFY, "9000"),
        ],
    );
}

#[test]
fn three_forgeries_lock_the_application_for_good() {
    let forgeries: [fn(&mut Card) -> String; 3] = [
        |card| send_forged(card, "84180000", ""),
        |card| send_forged(card, "84240000", ""),
        |card| send(card, &spoil(&reload("1111"))),
    ];
    for forge in forgeries {
        let card = &mut card_with_pin();
        assert_eq!([forge(card), forge(card), forge(card)], ["6988", "6988", "9303"]);
        card.power_cycle();
        expect(card, &[(SELECT, "9303"), (BALANCE, "9303"), ("0084000004", "9303")]);
    }
}

#[test]
fn blocks_for_a_while_for_good_and_the_card() {
    let card = &mut card();
    assert_eq!(send_forged(card, "841E0000", ""), "6988");
    assert_eq!(send_signed(card, "841E0100", ""), "9403");
    assert_eq!(send_signed(card, "841E0000", ""), "9000");
    expect(card, &[(SELECT, "6A81"), (BALANCE, "6A81"), (&initialize("0102", 1), "6A81")]);
    assert_eq!(send_signed(card, "84180000", ""), "9000");
    transact(card, 6, 1);

    for (header, status) in [("841E0001", "9303"), ("84160000", "6A81")] {
        let card = &mut super::host::card();
        assert_eq!(send_signed(card, header, ""), "9000");
        expect(card, &[(SELECT, status), ("0084000004", status), ("841800000400000000", status)]);
    }
}

#[test]
fn files_change_only_under_a_fresh_challenge() {
    let card = &mut card();
    expect(
        card,
        &[("00D6951C021234", "6987"), ("00DC01CC01AA", "6987"), ("00E200F0021234", "6987")],
    );
    assert_eq!(send_forged(card, "04D6951C", "1234"), "6988");
    let stale = sign(card, "04D6951C", "1234");
    ask(card, BALANCE);
    expect(card, &[(&stale, "6984"), ("00B0951C02", "00009000"), ("0084000003", "6700")]);

    let update = sign(card, "04D6951C", "1234");
    expect(card, &[(&update, "9000"), (&update, "6984"), ("00B0951C00", "12349000")]);
    assert!(ask(card, SELECT).ends_with("1234"));
    assert_eq!(send_signed(card, "04D6951D", "1234"), "6700");
    assert_eq!(send_signed(card, "04DCBBC8", "BB03000000"), "9000");
    assert_eq!(send_signed(card, "04E200F0", "5678"), "9000");
    assert_eq!(send_signed(card, "04E200C0", &"00".repeat(23)), "6982");
    expect(card, &[("00B202CC00", "BB030000009000"), ("00B201F400", "56789000")]);
}

#[test]
fn files_are_addressed_as_the_standard_says() {
    expect(
        &mut card(),
        &[
            ("00B0000001", "6986"),
            ("00A40000020016", "6A82"),
            ("00A40000020015", "9000"),
            ("00B0000A02", "07079000"),
            ("00B0001E01", "6B00"),
            ("00B2010400", "6981"),
            ("00B0990001", "6981"),
            ("00B201CB00", "6A86"),
        ],
    );
}

#[test]
fn keys_are_loaded_encrypted_under_the_master_key() {
    let card = &mut card();
    let record = format!("3EF0EF0900{KEY}");
    assert_eq!(send(card, &format!("80D4010015{record}")), "6987");
    assert_eq!(send_forged(card, "84D40100", &encrypt(&record)), "6988");
    assert_eq!(send_signed(card, "84D40100", &record), "6A80");
    assert_eq!(send_signed(card, "84D43F00", &encrypt(&record)), "6A86");
    assert_eq!(send_signed(card, "84D43E00", &encrypt(&record)), "9000");
    assert_eq!(&ask(card, &initialize("0102", 1))[18..20], "09");
    // The new key may never be changed.
    assert_eq!(send_signed(card, "84D40100", &encrypt(&record)), "6982");
}

#[test]
fn external_authentication_raises_the_security_state() {
    let card = &mut profile().with_log_behind_pin(true).build().unwrap();
    let cryptogram = |card: &mut Card| {
        format!("0082000008{}", to_hex(key().encrypt_block(array(&ask(card, "0084000008")))))
    };
    let wrong = spoil(&cryptogram(card));
    expect(card, &[(&wrong, "63CE"), (&wrong, "6984"), ("00B201C400", "6982")]);
    let right = cryptogram(card);
    expect(card, &[(&right, "9000"), ("00B201C400", "6A83")]);
}

#[test]
fn a_tear_leaves_all_of_a_change_or_none() {
    type Change = fn(&mut Card) -> String;
    let changes: [(Change, &str, &str); 6] = [
        (|_| WRONG_PIN.into(), "00200000", "63C2"),
        (|_| "805E010006123456FF1111".into(), "00200000021111", "9000"),
        (|_| reload("1111"), "00200000021111", "9000"),
        (|card| sign(card, "841E0000", ""), BALANCE, "6A81"),
        (|card| sign(card, "04D69500", "12"), "00B0950001", "129000"),
        (
            |card| sign(card, "84D40105", &encrypt(&format!("3EF0F00100{KEY}"))),
            "805001020B05000007D00000000000AA",
            "9401",
        ),
    ];
    for (change, probe, changed) in &changes {
        for (moment, committed) in [(Tear::BeforeCommit, false), (Tear::AfterCommit, true)] {
            let card = &mut card_with_pin();
            let sent = change(card);
            card.tear(moment, 0);
            assert!(card.process(&command(&sent)).is_err());
            card.power_cycle();
            assert_eq!(send(card, probe) == *changed, committed, "{sent}");
        }
    }
}
