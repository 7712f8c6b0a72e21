use chipwire_apdu::Protocol;
use chipwire_crypto::{SecretKey, Sm4};
use chipwire_emulator::purse::{Account, KeyKind, LogCounter, Profile, Sm4Session, Sm4TacKey};
use chipwire_emulator::{Card, Tear};
use chipwire_testkit::{array, bytes, command, to_hex};

use super::host::*;
use crate::probe::expect;

/// Each type, the balance that it reads, and what 1.00 of it leaves of 10.00.
const KINDS: [(u8, &str, u32); 8] = [
    (1, "805C000104", 1100),
    (2, BALANCE, 1100),
    (3, "805C000104", 900),
    (4, "805C000104", 900),
    (5, "805C000104", 900),
    (6, BALANCE, 900),
    (7, "805C000104", 1100),
    (9, BALANCE, 900),
];

#[test]
fn each_type_moves_money_logs_and_can_be_proved_but_not_replayed() {
    for (kind, balance, left) in KINDS {
        let card = &mut card();
        let last = begin(card, kind, 100);
        let answer = ask(card, &last);
        let proof = match kind {
            1 | 2 | 7 => format!("00000000{answer}"),
            3 => format!("{answer}00000000"),
            _ => format!("{}{}", &answer[8..], &answer[..8]),
        };
        assert_eq!(ask(card, &format!("805A00{kind:02X}020001")), proof);
        assert_eq!(send(card, &format!("805A00{kind:02X}020000")), "9406");

        assert_eq!(send(card, &last), "6901");
        begin(card, kind, 100);
        assert_eq!(send(card, &last), "9302");

        let (limit, amount) = if kind == 7 { (100, 0) } else { (0, 100) };
        let record = format!("0000{limit:06X}{amount:08X}{kind:02X}{TERMINAL}{TIME}");
        assert_eq!((ask(card, "00B201C400"), send(card, "00B202C400")), (record, "6A83".into()));
        assert_eq!(ask(card, balance), format!("{left:08X}"));
    }
}

#[test]
fn a_tear_leaves_all_of_a_transaction_or_none() {
    for (kind, balance, left) in KINDS {
        for (moment, committed) in [(Tear::BeforeCommit, false), (Tear::AfterCommit, true)] {
            let card = &mut card();
            let last = begin(card, kind, 100);
            if kind == 9 {
                ask(card, "80DCAAC805AA03001122");
            }
            card.tear(moment, 0);
            assert!(card.process(&command(&last)).is_err());

            let card = &mut Card::from_image(card.to_image().unwrap().expose_secret()).unwrap();
            assert_eq!(send(card, &last), "6901");
            assert_eq!(ask(card, balance), format!("{:08X}", if committed { left } else { 1000 }));
            for evidence in [format!("805A00{kind:02X}020001"), "00B201C400".into()] {
                assert_eq!(send(card, &evidence).ends_with("9000"), committed, "{kind}");
            }
            assert_eq!(ask(card, "00B2AAC800") == "AA03001122", committed && kind == 9);
        }
    }
}

#[test]
fn a_wrong_mac_or_another_command_ends_the_transaction() {
    let card = &mut card();
    let before = card.to_image().unwrap();
    for (kind, ..) in KINDS {
        let last = begin(card, kind, 100);
        expect(card, &[(&spoil(&last), "9302"), (&last, "6901")]);
    }
    let load = begin(card, 2, 100);
    let purchase = begin(card, 6, 100);
    expect(card, &[(&load, "6901"), (&purchase, "6901")]);
    let last = begin(card, 6, 100);
    ask(card, SELECT);
    assert_eq!(send(card, &last), "6901");
    assert!(before.matches(card.to_image().unwrap().expose_secret()));

    let last = begin(card, 6, 100);
    ask(card, BALANCE);
    ask(card, &last);
}

#[test]
fn refuses_what_the_account_cannot_bear() {
    let card = &mut card();
    expect(
        card,
        &[
            (&initialize("0102", 1001), "9401"),
            (&initialize("0502", 1001), "9401"),
            (&initialize("0002", 4001), "9501"),
            (&initialize("0002", u32::MAX), "9501"),
            (&initialize("0202", 1), "6A86"),
            (&initialize("0301", 1), "6A86"),
            (&initialize("0103", 1), "6A86"),
            ("805001020B05000000010000000000AA", "9403"),
            ("805001020A000000000100000000AA", "6700"),
            ("005C000204", "6E00"),
            ("845C000204", "6882"),
            ("805C040204", "6A86"),
            ("80FF0000", "6D00"),
        ],
    );
    transact(card, 2, 4000);
    transact(card, 6, 5000);
    transact(card, 9, 0);
    assert_eq!(ask(card, BALANCE), "00000000");
    assert_eq!(send(&mut Profile::new([0; 10]).build().unwrap(), "805C000104"), "6A82");
}

#[test]
fn each_counter_runs_out_by_itself() {
    let card =
        &mut profile().with_purse(Account::new().with_counters(0xFFFE, 0xFFFE)).build().unwrap();
    transact(card, 2, 100);
    assert_eq!(send(card, &initialize("0002", 1)), "9402");
    transact(card, 6, 1);
    assert_eq!(send(card, &initialize("0102", 1)), "9402");
    ask(card, "805A000602FFFF");
    transact(card, 5, 1);
}

#[test]
fn an_overdraft_can_be_spent_but_not_unloaded_or_taken_back() {
    let card = &mut card();
    transact(card, 7, 500);
    assert_eq!(send(card, &initialize("0501", 1001)), "9401");
    transact(card, 5, 1200);
    assert_eq!(ask(card, "805C050110"), "0000012C000001F4000000C800000000");
    for (limit, status) in [(199, "9401"), (6000, "9501")] {
        let last = begin(card, 7, limit);
        assert_eq!(send(card, &last), status);
    }
    transact(card, 7, 200);
    assert_eq!(ask(card, "805C000104"), "00000000");
}

#[test]
fn the_log_keeps_the_newest_and_either_counter() {
    for (counter, expected) in
        [(LogCounter::Before, ["0002", "0001"]), (LogCounter::After, ["0003", "0002"])]
    {
        let card = &mut profile().with_log_records(2).with_log_counter(counter).build().unwrap();
        (1..=3).for_each(|amount| drop(transact(card, 6, amount)));
        let log = ask(card, "00B201C500");
        assert_eq!(([&log[..4], &log[46..50]], log.len()), (expected, 92));
        assert_eq!(send(card, "805A0006020002"), "9406");
    }
}

#[test]
fn cached_records_are_checked_at_once_and_written_with_the_debit() {
    let card = &mut card();
    begin(card, 6, 1);
    assert_eq!(send(card, "80DCAAC802AA03"), "6901");
    for (refused, status) in [
        ("80DCBBC802BB03", "9407"),
        ("80DCCCC802CC03", "6A83"),
        ("80DCAAC806AA0400000000", "6A84"),
        ("80DCAAD002AA03", "6A82"),
        ("80DC00F003010203", "6700"),
        ("80DC01C401FF", "6982"),
        ("80DC01AC01FF", "6982"),
    ] {
        let last = begin(card, 9, 1);
        expect(card, &[(refused, status), (&last, "6901")]);
    }
    let last = begin(card, 9, 1);
    expect(
        card,
        &[
            ("80DC01CC04AA030077", "9000"),
            ("80DC00F0021234", "9000"),
            ("00B201CC00", "AA030000009000"),
        ],
    );
    ask(card, &last);
    expect(card, &[("00B201CC00", "AA030077009000"), ("00B201F400", "12349000")]);
}

#[test]
fn speaks_t0() {
    let card = &mut card();
    card.set_protocol(Protocol::T0);
    expect(
        card,
        &[("805C000200", "6C04"), (BALANCE, "000003E89000"), (&initialize("0102", 1), "610F")],
    );
}

/// The rules are unconfirmed, so this pins down only what their names say.
#[test]
fn the_sm4_settings_choose_the_session_block_and_the_tac_key() {
    let sm4 = |hex: &str| SecretKey::<Sm4>::new(&array(hex));
    let mac = |key: &SecretKey<Sm4>, hex: String| to_hex(key.cbc_mac(&[&bytes(&hex)]).first::<4>());
    for (session, tail, rule, tac_key) in [
        (Sm4Session::Complement, "EEDDCCBBFFFF7FFF", Sm4TacKey::Whole, KEY),
        (Sm4Session::ZeroFilled, "0000000000000000", Sm4TacKey::FoldedTwice, &"08".repeat(16)),
    ] {
        // The 3DES keys stay beside the SM4 ones.
        let dual = profile().with_key(KeyKind::Load, 0x42, 0x41, &sm4(KEY)).with_key(
            KeyKind::Tac,
            0x41,
            0,
            &sm4(KEY),
        );
        let card = &mut dual.with_sm4_session(session).with_sm4_tac_key(rule).build().unwrap();
        card.queue_random(&bytes("11223344"));
        let session = SecretKey::<Sm4>::new(
            &sm4(KEY).encrypt_block(array(&format!("1122334400008000{tail}"))),
        );

        let mac1 = mac(&session, format!("000003E8 00000001 02 {TERMINAL}"));
        let answer = ask(card, &format!("805000020B4200000001{TERMINAL}"));
        assert_eq!(answer, format!("000003E80000410411223344{mac1}"));
        let terms = format!("00000001 02 {TERMINAL}{TIME}");
        let tac = ask(card, &format!("805200000B{TIME}{}", mac(&session, terms.clone())));
        assert_eq!(tac, mac(&sm4(tac_key), format!("000003E9 0000 {terms}")));
    }
}
