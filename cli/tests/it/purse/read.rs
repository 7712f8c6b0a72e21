//! `chipwire purse read`, and the emulator's purse profiles.

use chipwire_apdu::iso7816::Sfi;
use chipwire_crypto::{Pin, SecretKey, TripleDes};
use chipwire_emulator::Card;
use chipwire_emulator::purse::{self, Account, Profile};
use chipwire_gp_scp::LoadFile;
use chipwire_testkit::{array, bytes, command, to_hex};
use serde_json::json;

use crate::sandbox::Sandbox;

const KEY: &str = "00112233445566778899AABBCCDDEEFF";

/// A T-Union purse that is overdrawn, with a log behind a PIN, and a second purse.
fn two_purses() -> Sandbox {
    let sandbox = Sandbox::new();
    let trip = "04 0000000000000042 01 01020304050607 000000C8 00000064 20260102030405 5840 1122334455667788 000000000000";
    let mut card = Profile::new(array("03104900000000000042"))
        .with_aid("A000000632010105".parse().unwrap())
        .with_purse(Account::new().with_balance(300).with_overdraft_limit(500))
        .with_log_records(0)
        .with_record(
            Sfi::of::<0x18>(),
            bytes("0007 000000 000000C8 09 000000000042 20260102030405"),
        )
        .with_record(Sfi::of::<0x1E>(), bytes(trip))
        .build()
        .unwrap();
    Profile::new([0x11; 10])
        .with_purse(Account::new().with_balance(5710))
        .with_pin(&Pin::packed("123456").unwrap())
        .with_log_behind_pin(true)
        .install(&mut card)
        .unwrap();
    card.create_image(sandbox.path("card")).unwrap();
    sandbox
}

#[test]
fn shows_every_purse_and_leaves_the_card_as_it_was() {
    let sandbox = two_purses();
    let before = sandbox.files();
    let shown = sandbox.run("-r emu:card purse read").succeeds();
    for part in
        ["3104900000000000042", "-2.00 CNY (overdrawn 2.00, limit 5.00)", "metro exit", "57.10 CNY"]
    {
        assert!(shown.stdout.contains(part), "{part}: {}", shown.stdout);
    }
    assert!(shown.stderr.contains("give --pin"));

    let json = sandbox.run("-r emu:card purse read --json --pin 123456").succeeds().json();
    assert_eq!((&json["balance"], &json["purses"][1]["balance"]), (&json!(-200), &json!(5710)));
    assert_eq!((&json["log"][0]["amount"], &json["log"][0]["type"]), (&json!(200), &json!("09")));
    assert_eq!(json["purses"][0]["trips"][0]["time"], "2026-01-02 03:04:05");
    assert_eq!(json["unread"], json!([]));

    let json = sandbox.run("-r emu:card purse read --json --aid A00000000386980701").json();
    assert_eq!((&json["balance"], &json["number"]), (&json!(5710), &json!("11".repeat(10))));
    assert_eq!(sandbox.files(), before);
}

#[test]
fn fails_clearly() {
    let sandbox = two_purses();
    let before = sandbox.files();
    sandbox.run("-r emu:card purse read --pin 12x4").fails(2, "--pin");
    sandbox.run("-r emu:card purse read --aid F0F1F2F3F4").fails(1, "no purse");
    sandbox.run("-r emu: purse read").fails(1, "no purse");
    assert_eq!(sandbox.files(), before);
    sandbox.run("-r emu:card purse read --pin 654321").fails(1, "63C2");

    sandbox.run("emu new blank --profile purse").succeeds();
    sandbox.run("-r emu:blank purse read").fails(1, "6985");
}

#[test]
fn the_reports_test_chapter_runs_as_a_script() {
    let sandbox = Sandbox::new();
    sandbox.write("chapter", include_str!("report.apdu"));
    sandbox
        .run("emu new card --profile purse-report --test-random 2755AE2D --test-random C7ADCA50")
        .succeeds();
    let answers = sandbox.run("-r emu:card run chapter").succeeds().stdout;
    assert_eq!(answers.lines().count(), 26);
    assert!(answers.contains("1462AD139000\n") && answers.contains("1183BBA1A241AE859000\n"));

    let json = sandbox.run("-r emu:card purse read --json").succeeds().json();
    assert_eq!((&json["balance"], &json["number"]), (&json!(0), &json!("00012001081700000001")));

    // With random numbers of its own, the card cannot give the chapter's answers.
    sandbox.run("emu new other --profile purse-report").succeeds();
    sandbox.run("-r emu:other run chapter").fails(1, "2755AE2D");
}

#[test]
fn a_psam_has_the_keys_levels_and_terminal_that_it_was_given() {
    let sandbox = Sandbox::new();
    let new = "emu new psam --profile psam --terminal 0000000000AA";
    sandbox.run(new).fails(2, "--purchase-key");
    sandbox.run(&format!("{new} --purchase-key 0011")).fails(2, "--purchase-key");
    sandbox.run(&format!("{new} --purchase-key {KEY} --levels 4")).fails(2, "--levels");
    sandbox
        .run(&format!("{new} --purchase-key {KEY} --test-random 00000000"))
        .fails(2, "purse-report");
    assert!(sandbox.files().is_empty());

    let options = "--cipher sm4 --levels 2 --key-version 41 --terminal-seq 256";
    sandbox.run(&format!("{new} --purchase-key {KEY} {options}")).succeeds();
    let sign = format!("8070000024{}4104{}", "00".repeat(18), "11".repeat(16));
    for sequence in ["00000100", "00000101"] {
        let answers = sandbox.run(&format!("-r emu:psam apdu 00B0960006 {sign}")).succeeds().stdout;
        assert!(answers.starts_with(&format!("0000000000AA9000\n{sequence}")), "{answers}");
    }
}

#[test]
fn card_block_reaches_the_card_manager_only_with_the_privilege() {
    let file = LoadFile::declaring(purse::PACKAGE, &[purse::MODULE]).unwrap();
    let key = SecretKey::<TripleDes>::new(&array(KEY));
    let mac = to_hex(key.retail_mac(&[&bytes("8416000004")]).first::<4>());
    for (privileges, manager) in [("00", "9000"), ("10", "6283")] {
        let sandbox = Sandbox::new();
        sandbox.run("emu new card --secured").succeeds();
        let (len, code) = (file.encode().len(), to_hex(file.encode()));
        let install = [
            format!("80E602000A05{}00000000", purse::PACKAGE),
            format!("80E88000{:02X}C4{len:02X}{code}", len + 2),
            format!(
                "80E60C001D05{}06{}09{}01{privileges}02C90000",
                purse::PACKAGE,
                purse::MODULE,
                purse::AID
            ),
        ];
        sandbox.run(&format!("-r emu:card gp send {}", install.join(" "))).succeeds();

        let mut card = Card::open(sandbox.path("card")).unwrap();
        card.queue_random(&[0; 4]);
        let mut status = |sent: &str| card.process(&command(sent)).unwrap().status().to_string();
        for sent in [
            &format!("00A4040009{}", purse::AID),
            &format!("80D401001536F0F00100{KEY}"),
            "80E000150728001EF0F0FFFF",
            "80E00002072F0208F000FF00",
            "00440000",
            "0084000004",
            &format!("8416000004{mac}"),
        ] {
            assert_eq!(status(sent), "9000", "{sent}");
        }
        assert_eq!(status("00A4040000"), manager);
        drop(card);
        sandbox.run("-r emu:card purse read").fails(1, "");
    }
}
