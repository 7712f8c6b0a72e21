use super::*;

const APP00: &str = "415050303001";
const APP01: &str = "415050303101";
const APP02: &str = "415050303201";
pub(super) const ALL: [&str; 3] = [APP00, APP01, APP02];

const END: (&str, &str) = ("80EF0000 00", "9000");
const FILE_1: (&str, &str) = ("00A40000 02 0001", "9000");
const FILE_2: (&str, &str) = ("00A40000 02 0002", "9000");

/// The key with this P1 and P2.
fn key_of(slot: &str) -> String {
    ecb(KEY_A, &format!("{slot}000000000000 {slot}FFFFFFFFFFFF"))
}

fn update(slot: &str, under: &str, value: &str) -> String {
    format!("84D4{slot} 18 {}", sealed(under, value))
}

fn proof(card: &mut Card, slot: &str, key: &str) -> String {
    format!("0082{slot} 08 {}", ecb(key, &ask(card, "00840000 08")))
}

#[track_caller]
fn prove(card: &mut Card, slot: &str, key: &str, status: &str) {
    let proof = proof(card, slot, key);
    expect(card, &[(&proof, status)]);
}

fn personalized(aid: &str) -> Card {
    let pin = if aid == APP00 { "313233343536" } else { "" };
    let mut card = installed(aid, &format!("{TRANSPORT} {pin}"));
    for slot in ["0000", "0100", "0200"].into_iter().chain((aid == APP02).then_some("0201")) {
        expect(&mut card, &[(&update(slot, TRANSPORT, &key_of(slot)), "9000")]);
    }
    expect(&mut card, &[END, END]);
    card
}

#[test]
fn files_have_their_sizes_and_are_open_until_personalized() {
    let sizes: [&[u16]; 3] = [&[16], &[256, 128, 1024, 1024], &[300, 200, 400, 4000]];
    for (aid, sizes) in ALL.into_iter().zip(sizes) {
        let mut card = installed(aid, "");
        expect(&mut card, &[("00B00000 01", "670F"), ("00D60000 01 00", "6707")]);
        for (id, size) in (1..).zip(sizes) {
            let last = size - 1;
            ask(&mut card, &format!("00A40000 02 {id:04X}"));
            ask(&mut card, &format!("00D6{last:04X} 01 5A"));
            expect(&mut card, &[(&format!("00D6{last:04X} 02 0102"), "6706")]);
            expect(&mut card, &[(&format!("00B0{last:04X} 01"), "5A9000")]);
            expect(&mut card, &[(&format!("00B0{last:04X} 02"), "6706")]);
        }
        expect(&mut card, &[("00A40000 02 0005", "6A82"), ("00B00000 01", "670F")]);
        expect(&mut card, &[("00A40400 06 415050303901", "6A82")]);
    }
}

#[test]
fn records_are_as_long_as_the_terminal_says() {
    for aid in [APP01, APP02] {
        let mut card = installed(aid, "");
        expect(&mut card, &[FILE_2, ("00DC0200 03 010203", "9000"), ("00B20200 03", "0102039000")]);
        expect(&mut card, &[("00B00002 03", "0001029000"), ("00B20000 03", "6706")]);
        expect(&mut card, &[("00B25000 03", "6706"), ("00DC5000 03 010203", "6706"), END]);
        expect(&mut card, &[("00B20200 03", "670F"), ("00DC0200 03 010203", "6707")]);
    }
}

#[test]
fn each_key_opens_what_it_guards() {
    let (read, write) = ("00B00000 01", "00D60000 01 00");
    for (aid, slot, file, may_read, may_write) in [
        (APP00, "0200", FILE_1, true, false),
        (APP00, "0000", FILE_1, true, true),
        (APP01, "0000", FILE_1, false, false),
        (APP01, "0100", FILE_1, true, false),
        (APP01, "0200", FILE_1, true, true),
        (APP02, "0100", FILE_1, true, false),
        (APP02, "0200", FILE_1, false, false),
        (APP02, "0200", FILE_2, true, true),
        (APP02, "0201", FILE_1, true, true),
        (APP02, "0201", FILE_2, false, false),
    ] {
        let mut card = personalized(aid);
        prove(&mut card, slot, &key_of(slot), "9000");
        expect(&mut card, &[file, (read, if may_read { "009000" } else { "670F" })]);
        expect(&mut card, &[(write, if may_write { "9000" } else { "6707" })]);
        select(&mut card, aid);
        expect(&mut card, &[file, (write, "6707")]);
    }
}

#[test]
fn a_challenge_is_good_for_one_attempt() {
    for (aid, wrong_master) in [(APP00, "6722"), (APP01, "670A"), (APP02, "670A")] {
        let mut card = personalized(aid);
        expect(&mut card, &[("00840000 04", "6700"), ("00820000 08 0000000000000000", "670E")]);
        prove(&mut card, "0000", KEY_B, wrong_master);
        let proof = proof(&mut card, "0200", &key_of("0200"));
        expect(&mut card, &[(&proof, "9000"), (&proof, "670E")]);
        ask(&mut card, "00840000 08");
        expect(&mut card, &[(&proof, "670A"), FILE_1, ("00D60000 01 00", "6707")]);
        prove(&mut installed(aid, ""), "0000", KEY_A, "6715");
    }
}

#[test]
fn after_personalization_keys_change_under_the_master_key_alone() {
    for aid in ALL {
        expect(&mut installed(aid, TRANSPORT), &[(&update("0200", KEY_A, KEY_B), "6704")]);
        let (mut card, master) = (personalized(aid), key_of("0000"));
        expect(&mut card, &[(&update("0200", &master, KEY_B), "6704")]);
        prove(&mut card, "0000", &master, "9000");
        expect(&mut card, &[(&update("0200", TRANSPORT, KEY_B), "6704")]);
        expect(&mut card, &[(&update("0200", &master, KEY_B), "9000")]);
        expect(&mut card, &[(&update("0300", &master, KEY_B), "6A86")]);
        prove(&mut card, "0200", KEY_B, "9000");
    }
}

#[test]
fn the_identity_applet_proves_itself() {
    let challenge = "00880100 08 0102030405060708 08";
    expect(&mut installed(APP00, TRANSPORT), &[(challenge, "6708")]);
    let mut card = personalized(APP00);
    expect(&mut card, &[(challenge, &(ecb(&key_of("0100"), "0102030405060708") + "9000"))]);
    prove(&mut card, "0100", &key_of("0100"), "6A86");
    expect(&mut personalized(APP01), &[(challenge, "6D00")]);
}

#[test]
fn the_pin_changes_locks_and_is_reloaded() {
    let mut card = personalized(APP00);
    let (change, new) = ("805E0000 0C 313233343536 363534333231", "00200000 06 363534333231");
    expect(&mut card, &[RIGHT_PIN, ("805E0000 0C 313233343536 414141414141", "670C")]);
    expect(&mut card, &[(change, "9000"), (new, "9000"), (change, "670B")]);
    expect(&mut card, &[(RIGHT_PIN.0, "670B"), (RIGHT_PIN.0, "670B"), (new, "6983")]);
    prove(&mut card, "0200", KEY_B, "670A");
    expect(&mut card, &[(RIGHT_PIN.0, "6983")]);
    prove(&mut card, "0200", &key_of("0200"), "9000");
    expect(&mut card, &[RIGHT_PIN]);

    let mut card = installed(APP00, TRANSPORT);
    expect(&mut card, &[(&update("0200", TRANSPORT, KEY_B), "9000")]);
    prove(&mut card, "0200", KEY_B, "6709");
}
