use super::*;

/// Each application with its status words: PIN needed, key change failed, no transport key.
const ALL: [(&str, [&str; 3]); 3] = [
    (ROOT, ["6701", "6702", "670B"]),
    (ISSUER, ["6721", "6722", "672A"]),
    (DEVICE, ["6741", "6742", "674D"]),
];

fn import(code: &str, root: &str) -> String {
    format!("84F2{code} 18 {}", sealed(TRANSPORT, root))
}

#[test]
fn three_wrong_pins_lock_for_good() {
    for (aid, [needs_pin, ..]) in ALL {
        let mut card = key_card(aid);
        let wrong = "00200000 06 303030303030";
        expect(&mut card, &[(wrong, "6802"), RIGHT_PIN, ("00200000 02 3132", "6700")]);
        expect(&mut card, &[(wrong, "6802"), ("805E0000 0C 303030303030 313131313131", "6801")]);
        card.power_cycle();
        select(&mut card, aid);
        expect(&mut card, &[(wrong, "6800"), (RIGHT_PIN.0, "6800")]);
        expect(&mut card, &[("805E0000 0C 313233343536 313131313131", "6800")]);
        expect(&mut card, &[(&format!("84F10000 18 {}", sealed(TRANSPORT, KEY_A)), needs_pin)]);
    }
}

#[test]
fn the_pin_and_the_transport_key_change() {
    for (aid, [needs_pin, failed, no_key]) in ALL {
        let mut card = key_card(aid);
        let change = |old, new| format!("84F10000 18 {}", sealed(old, new));
        let first = change(TRANSPORT, KEY_B);
        expect(&mut card, &[("00A40400 06 4B4559585801", "6A82"), (&first, needs_pin), RIGHT_PIN]);
        expect(&mut card, &[(&first, "9000"), (&first, failed), (&change(KEY_B, KEY_A), "9000")]);

        expect(&mut card, &[("805E0000 0C 313233343536 363534333231", "9000")]);
        expect(&mut card, &[(RIGHT_PIN.0, "6802"), ("00200000 06 363534333231", "9000")]);
        select(&mut card, aid);
        expect(&mut card, &[(&first, needs_pin), ("80AA0000", "6D00"), ("A0200000", "6E00")]);

        expect(&mut installed(aid, "313233343536"), &[RIGHT_PIN, (&first, no_key)]);
    }
}

#[test]
fn a_root_card_exports_the_root_of_each_factor() {
    let (factor, export) = (format!("80F00102 10 {KEY_B}"), "80F30102 18");
    let exported = sealed(TRANSPORT, &ecb(KEY_A, KEY_B)) + "9000";
    let mut card = key_card(ROOT);
    expect(&mut card, &[(&factor, "6701"), (export, "6701"), RIGHT_PIN, (export, "6709")]);
    expect(&mut card, &[(&format!("80F00105 10 {KEY_B}"), "6703"), ("80F30100 18", "6703")]);
    expect(&mut card, &[("80F00102 01 00", "6700"), (&factor, "9000"), (&factor, "670A")]);
    expect(&mut card, &[(&format!("80F00112 10 {KEY_A}"), "670A")]);
    expect(&mut card, &[(export, &exported), ("80F30112 18", &exported)]);

    let mut card = with_fault(card, ROOT, |cx| cx.remove("system root"));
    expect(&mut card, &[RIGHT_PIN, (export, "6707")]);
    expect(&mut installed(ROOT, "313233343536"), &[RIGHT_PIN, (&factor, "9000"), (export, "670B")]);
}

#[test]
fn each_root_card_draws_its_own_root() {
    let export = || {
        let profile = Profile::root_card(&Pin::ascii("123456").unwrap(), &key(TRANSPORT));
        let mut card = profile.build().unwrap();
        select(&mut card, ROOT);
        expect(&mut card, &[RIGHT_PIN, (&format!("80F00001 10 {KEY_B}"), "9000")]);
        ask(&mut card, "80F30001 18")
    };
    assert_ne!(export(), export());
}

#[test]
fn an_imported_root_never_changes() {
    for (aid, [needs_pin, no_key, bad_code, failed]) in
        [(ISSUER, ["6721", "672A", "6723", "6724"]), (DEVICE, ["6741", "674D", "6743", "6745"])]
    {
        let (mut card, first) = (key_card(aid), import("0102", KEY_A));
        expect(&mut card, &[(&first, needs_pin), RIGHT_PIN, (&import("0115", KEY_A), bad_code)]);
        expect(&mut card, &[(&format!("84F20102 18 {}", sealed(KEY_B, KEY_A)), failed)]);
        expect(&mut card, &[(&first, "9000"), (&first, "9000"), (&import("0112", KEY_B), failed)]);
        expect(&mut installed(aid, "313233343536"), &[RIGHT_PIN, (&first, no_key)]);
    }
}

#[test]
fn an_issuer_card_exports_card_keys() {
    let (number, export) = (format!("80F30000 10 {NUMBER}"), "80F40112 18");
    let exported = sealed(TRANSPORT, &ecb(KEY_A, NUMBER)) + "9000";
    let mut card = key_card(ISSUER);
    expect(&mut card, &[(&number, "6721"), (export, "6721"), RIGHT_PIN, (&number, "6725")]);
    expect(&mut card, &[(&import("0102", KEY_A), "9000"), (export, "6726"), (&number, "9000")]);
    expect(&mut card, &[(export, &exported), ("80F40102 18", &exported)]);
    expect(&mut card, &[("80F40113 18", "6725"), ("80F40119 18", "6723")]);
    expect(&mut installed(ISSUER, "313233343536"), &[RIGHT_PIN, (export, "672A")]);
}

#[test]
fn a_device_card_serves_only_a_card_that_it_has_checked() {
    let (number, encrypt) = (format!("80F70000 10 {NUMBER}"), "80F90112 08 0102030405060708 08");
    let (challenge, guess) = ("00840000 08", "00820100 08 0000000000000000");
    let mut card = key_card(DEVICE);
    for sent in [&number, challenge, guess, encrypt] {
        expect(&mut card, &[(sent, "6741")]);
    }
    expect(&mut card, &[RIGHT_PIN, (guess, "674B"), (encrypt, "674B"), (&number, "9000")]);
    for short in ["00840000 04", "00820100 01 00", "80F90112 01 00 08"] {
        expect(&mut card, &[(short, "6700")]);
    }
    expect(&mut card, &[(guess, "6744"), (encrypt, "6746")]);
    ask(&mut card, challenge);
    expect(&mut card, &[(guess, "6746")]);

    expect(&mut card, &[(&import("0002", KEY_A), "9000"), (&import("0102", KEY_B), "9000")]);
    ask(&mut card, challenge);
    expect(&mut card, &[(guess, "674C"), (encrypt, "674C")]);

    let proof = format!("00820100 08 {}", ecb(&ecb(KEY_A, NUMBER), &ask(&mut card, challenge)));
    let encrypted = ecb(&ecb(KEY_B, NUMBER), "0102030405060708") + "9000";
    expect(&mut card, &[(&proof, "9000"), (encrypt, &encrypted), (&proof, "6744")]);
    expect(&mut card, &[(&number, "9000"), (encrypt, "674C")]);
    ask(&mut card, challenge);
    expect(&mut card, &[(&proof, "674C")]);
}
