//! `keys.card`, which has all the key applications, and `user.card`.

use super::{DEVICE, ISSUER, KEY_A, KEY_B, NUMBER, RIGHT_PIN, ROOT, TRANSPORT};
use super::{ask, ecb, sealed, select};
use crate::fixtures;
use crate::probe::expect;

const BATCH: &str = "4B4559424301";
const APPS: [&str; 3] = ["415050303001", "415050303101", "415050303201"];

/// Its system root is `KEY_A`. The factor and the roots are `KEY_B`, and one PIN was wrong.
#[test]
fn the_key_applications_have_their_pins_and_roots() {
    let card = &mut fixtures::open("keys.card");
    select(card, ROOT);
    expect(card, &[("00200000 06 303030303030", "6801"), RIGHT_PIN]);
    assert_eq!(ask(card, "80F3010100"), sealed(TRANSPORT, &ecb(KEY_A, KEY_B)));

    select(card, ISSUER);
    expect(card, &[RIGHT_PIN, (&format!("80F30000 10 {NUMBER}"), "9000")]);
    assert_eq!(ask(card, "80F4010100"), sealed(TRANSPORT, &ecb(KEY_B, NUMBER)));

    select(card, DEVICE);
    expect(card, &[RIGHT_PIN, (&format!("80F70000 10 {NUMBER}"), "9000")]);
    let cryptogram = ecb(&ecb(KEY_B, NUMBER), &ask(card, "0084000008"));
    ask(card, &format!("00820100 08 {cryptogram}"));
}

#[test]
fn the_batch_application_opens_a_channel_to_the_user_card() {
    let [keys, user] = &mut ["keys.card", "user.card"].map(fixtures::open);
    select(keys, ROOT);
    expect(keys, &[RIGHT_PIN]);
    select(keys, BATCH);
    ask(keys, "803A0100");
    let answer = ask(user, &ask(keys, "8036010000"));
    ask(user, &ask(keys, &format!("80380100 1C {answer} 00")));
}

/// Its master keys are `KEY_A` and its others `KEY_B`. Its PIN was changed, and then one was wrong.
#[test]
fn the_user_card_has_its_files_keys_and_pins() {
    let card = &mut fixtures::open("user.card");
    let prove = |card: &mut _, parameters: &str, key| {
        let cryptogram = ecb(key, &ask(card, "0084000008"));
        ask(card, &format!("0082{parameters} 08 {cryptogram}"));
    };
    let (first_file, wrong_pin) =
        (("00A40000 02 0001", "9000"), ("00200000 06 303030303030", "670B"));

    select(card, APPS[0]);
    expect(card, &[first_file, ("00B0000010", &format!("{NUMBER}9000")), wrong_pin, wrong_pin]);
    expect(card, &[("00200000 06 363534333231", "6983")]);
    prove(card, "0200", KEY_B);
    expect(card, &[RIGHT_PIN]);

    // Its personalisation has not ended, so the master key before `KEY_B` still serves.
    select(card, APPS[1]);
    prove(card, "0000", KEY_B);
    ask(card, &format!("84D40100 18 {}", sealed(KEY_A, KEY_B)));

    select(card, APPS[2]);
    expect(card, &[first_file, ("00B0000002", "670F")]);
    for (parameters, key) in [("0000", KEY_A), ("0100", KEY_B), ("0200", KEY_B), ("0201", KEY_B)] {
        prove(card, parameters, key);
    }
    expect(card, &[("00B0000002", "CAFE9000")]);

    let card = &mut fixtures::open("user.card");
    select(card, APPS[0]);
    expect(card, &[("00200000 06 363534333231", "9000")]);
}
