use chipwire_testkit::{Fields, cases};

use super::*;

const BATCH: &str = "4B4559424302";
const SERIAL: &str = "010203040506";
const HOST: &str = "1011121314151617";

/// An issuer card whose card-manager root is `KEY_A`, with its batch application selected.
pub(super) fn card() -> Card {
    let mut card = key_card(ISSUER);
    expect(&mut card, &[RIGHT_PIN, (&format!("84F20001 18 {}", sealed(TRANSPORT, KEY_A)), "9000")]);
    select(&mut card, BATCH);
    card
}

fn key_field(under: &str, value: &str) -> String {
    format!("8110{}03{}", ecb(under, value), key(value).check_value())
}

fn chip_key(root: &str, n: u8) -> String {
    ecb(root, &format!("{SERIAL} CC0{n} {SERIAL} 330{n}"))
}

fn session_key(static_key: &str) -> SecretKey<TripleDes> {
    key(&ecb(static_key, "24252627 10111213 20212223 14151617"))
}

/// GET EXTERNAL AUTHENTICATE for a card whose ENC key is `enc`.
fn authenticate(level: &str, enc: &str) -> String {
    let cryptogram = session_key(enc).cbc_mac(&[&bytes(HOST), &bytes("2021222324252627")]);
    let cryptogram = to_hex(cryptogram.as_bytes());
    format!("8038{level}00 1C 00000000{SERIAL} 0101 2021222324252627 {cryptogram} 15")
}

fn initialize(card: &mut Card) {
    card.queue_random(&bytes(HOST));
    expect(card, &[("80360500 0D", &format!("8050050008{HOST}9000"))]);
}

fn open(level: &str) -> Card {
    let mut card = card();
    ask(&mut card, &format!("803A0200 06 {SERIAL}"));
    initialize(&mut card);
    ask(&mut card, &authenticate(level, &chip_key(KEY_A, 1)));
    card
}

#[test]
fn every_command_checks_its_class_and_parameters() {
    let mut card = card();
    for instruction in ["D8", "3A", "36", "38", "3C", "3E"] {
        expect(&mut card, &[(&format!("00{instruction}0100"), "6E00")]);
        expect(&mut card, &[(&format!("80{instruction}01FF"), "6A86")]);
    }
    expect(&mut card, &[("803A0100", "9000"), ("803A0100 01 00", "6700"), ("803A0200", "6700")]);
    expect(&mut card, &[("80360000 08", "6C0D"), ("80380100 01 00 15", "6700")]);
    expect(&mut card, &[(&format!("80380100 1C {} 10", "00".repeat(28)), "6C15")]);
    expect(&mut card, &[("80380200 01 00 15", "6A86"), ("803C0001 40", "6C48")]);
    expect(&mut card, &[("803C0001 48", "6985"), ("803E0000 05 80CA00E000 00", "6985")]);
}

#[test]
fn initial_keys_come_encrypted_after_the_pin() {
    let field = key_field(TRANSPORT, KEY_B);
    let (put, mut card) = (format!("80D80100 16 {field}"), card());
    expect(&mut card, &[("80D80100 01 00", "6A80"), (&put.replace("8110", "8810"), "9484")]);
    expect(&mut card, &[(&format!("80D80100 16 {}", key_field(KEY_A, KEY_B)), "9485")]);
    expect(&mut card, &[(&format!("80D80100 42 {field}{field}{field}"), "9000"), (&put, "9000")]);

    card.power_cycle();
    select(&mut card, BATCH);
    expect(&mut card, &[(&put, "6985"), ("803A0100", "9000")]);
    initialize(&mut card);
    assert!(ask(&mut card, &authenticate("00", KEY_B)).starts_with("8482000010"));
}

#[test]
fn given_keys_stand_in_for_diversified_ones() {
    let (put, mut card) = (format!("80D80200 16 {}", key_field(TRANSPORT, KEY_B)), card());
    expect(
        &mut card,
        &[(&put, "6A88"), (&format!("803A0200 06 {SERIAL}"), "9000"), (&put, "9000")],
    );
    initialize(&mut card);
    assert!(ask(&mut card, &authenticate("01", KEY_B)).starts_with("8482010010"));
}

#[test]
fn put_key_reports_full_and_failing_memory() {
    let put = format!("80D80100 16 {}", key_field(TRANSPORT, KEY_B));
    let full = with_fault(card(), ISSUER, |cx| {
        cx.put("x", &chipwire_emulator::Secret::new(vec![0; cx.free_space() - 32]))
    });
    let failing = with_fault(card(), ISSUER, |cx| cx.put("transport key", &true));
    for (mut card, status) in [(full, "6A84"), (failing, "6581")] {
        expect(&mut card, &[RIGHT_PIN]);
        select(&mut card, BATCH);
        expect(&mut card, &[(&put, status)]);
    }
}

#[test]
fn a_channel_opens_in_order_and_only_to_a_card_with_the_keys() {
    let (mut card, right) = (card(), authenticate("01", &chip_key(KEY_A, 1)));
    initialize(&mut card);
    expect(&mut card, &[(&right, "6985"), (&format!("803A0200 06 {SERIAL}"), "9000")]);
    expect(&mut card, &[(&authenticate("01", KEY_B), "6A80"), (&right, "6985")]);

    initialize(&mut card);
    let proof =
        session_key(&chip_key(KEY_A, 1)).cbc_mac(&[&bytes(&format!("2021222324252627{HOST}"))]);
    let plain = format!("8482010010{}", to_hex(proof.as_bytes()));
    let mac = session_key(&chip_key(KEY_A, 2)).cbc_mac(&[&bytes(&plain)]);
    expect(&mut card, &[(&right, &format!("{plain}{}9000", to_hex(mac.as_bytes())))]);
}

#[test]
fn the_root_comes_from_the_key_application_unless_that_is_locked() {
    let mut root_card = key_card(ROOT);
    expect(&mut root_card, &[RIGHT_PIN, (&format!("80F00001 10 {KEY_B}"), "9000")]);
    let mut locked = card();
    select(&mut locked, ISSUER);
    for status in ["6802", "6801", "6800"] {
        expect(&mut locked, &[("00200000 06 303030303030", status)]);
    }
    for (mut card, batch, root, status) in [
        (root_card, "4B4559424301", &*ecb(KEY_A, KEY_B), 0x9000),
        (key_card(ISSUER), BATCH, KEY_A, 0x6985),
        (locked, BATCH, KEY_A, 0x6985),
    ] {
        select(&mut card, batch);
        ask(&mut card, &format!("803A0200 06 {SERIAL}"));
        initialize(&mut card);
        let answer = card.process(&command(&authenticate("01", &chip_key(root, 1)))).unwrap();
        assert_eq!(answer.status(), StatusWord(status));
    }
}

#[test]
fn put_key_is_built_under_the_channels_kek() {
    let kek = chip_key(KEY_A, 3);
    let fields = [1, 2, 3].map(|n| key_field(&kek, &chip_key(KEY_A, n))).concat();
    assert_eq!(ask(&mut open("01"), "803C0120 48"), format!("80D801814320{fields}"));
    assert_eq!(ask(&mut open("01"), "803C0000 48"), format!("80D800814301{fields}"));
}

#[test]
fn the_level_decides_on_encryption_and_a_refusal_leaves_the_chain_alone() {
    for (level, length, most) in [("01", "0F", 243), ("03", "15", 239)] {
        let wrap = format!("803E0000 07 80F28000024F00 {length}");
        let mut card = open(level);
        expect(&mut card, &[("803E0000 07 80F28000024F00 07", &format!("6C{length}"))]);
        expect(&mut card, &[("803E0000 07 80F28000034F00 00", "6700")]);
        let load =
            |n: usize| format!("803E0000 {:02X} 80E80000 {n:02X} {} 00", n + 5, "00".repeat(n));
        expect(&mut card, &[(&load(most + 1), "6700")]);
        let first = ask(&mut card, &wrap);
        assert_eq!(first, ask(&mut open(level), &wrap));
        assert_eq!(first.starts_with("84F280000A4F00"), level == "01");
        assert_ne!(first, ask(&mut card, &wrap));
        ask(&mut card, &load(most));
    }
}

#[test]
#[ignore = "needs the outside vectors"]
fn the_batch_application_makes_the_commands_of_recorded_sessions() {
    let without_le = |hex: &str| to_hex(command(hex).with_ne(0).encode().unwrap());
    let (mut sessions, mut commands) = (0, 0);
    for case in cases("scp01.json").iter().filter(|case| case["icv_encryption"] == false) {
        let fields =
            ["enc", "mac", "dek"].map(|name| key_field(TRANSPORT, case["keys"].text(name)));
        let mut card = card();
        ask(&mut card, &format!("80D80100 42 {}", fields.concat()));
        ask(&mut card, "803A0100");
        card.queue_random(&case.bytes("host_challenge"));
        ask(&mut card, "80360000 0D");

        let (exchanges, level) =
            (case["exchanges"].as_array().unwrap(), case.text("security_level"));
        let at =
            exchanges.iter().position(|it| it.text("wire_command").starts_with("8482")).unwrap();
        let answer = to_hex(&exchanges[at - 1].bytes("wire_response")[..28]);
        let made = ask(&mut card, &format!("8038{level}00 1C {answer} 15"));
        assert_eq!(made, without_le(exchanges[at].text("wire_command")), "{}", case["id"]);
        for exchange in exchanges[at + 1..].iter().filter(|_| level != "00") {
            let plain = without_le(exchange.text("plain_command"));
            let made = ask(&mut card, &format!("803E0000 {:02X} {plain} 00", plain.len() / 2));
            assert_eq!(made, without_le(exchange.text("wire_command")), "{}", case["id"]);
            commands += 1;
        }
        sessions += 1;
    }
    println!("{sessions} sessions, {commands} wrapped commands");
    assert!(sessions > 0 && commands > 0);
}
