//! The commands that look after a purse.

use chipwire_crypto::{SecretKey, TripleDes};
use chipwire_purse::{ApplicationData, KeyRecord, KeyUsage, Personalization, Profile};
use chipwire_testkit::{bytes, command, to_hex};

use super::{KEY, SERIAL, with_card};
use crate::sandbox::Sandbox;

#[test]
fn the_pin_is_changed_unblocked_and_reloaded() {
    let sandbox = with_card("--pin 123456");
    let run = |command: &str| sandbox.run(&format!("-r emu:card purse {command}"));
    run(&format!("load --amount 1 --master-key {KEY}")).fails(1, "give --pin");
    run("pin change --pin 123456 --new-pin 2468").succeeds();
    for tries in (0..3).rev() {
        run("pin verify --pin 123456").fails(1, &format!("tries left: {tries}"));
    }
    run(&format!("pin unblock --pin 2468 --master-key {KEY}")).succeeds();
    run(&format!("pin reload --new-pin 97531 --master-key {KEY}")).succeeds();
    let traced = run("pin verify --pin 97531 --trace").succeeds();
    assert!(!traced.stderr.contains("97531"), "{traced:#?}");
    run("pin verify --pin 1").fails(2, "2 to 8 bytes");
}

#[test]
fn the_purse_is_blocked_unblocked_and_updated() {
    let sandbox = with_card("");
    let run =
        |command: &str| sandbox.run(&format!("-r emu:card purse {command} --master-key {KEY}"));
    run("block").succeeds();
    run("load --amount 5").fails(1, "blocked");
    run("unblock").fails(1, "give --serial");
    run(&format!("unblock --serial {SERIAL}")).succeeds();

    run("update --file 15 --offset 24 --data 20010101").succeeds();
    run("load --amount 5 --check-dates").fails(1, "to 2001-01-01 only");
    run(&format!("put-key --usage load --key-index 2 --new-key {KEY}")).succeeds();
    let load = run("load --amount 5 --key-index 2 --json").succeeds().json();
    let proof = sandbox.run("-r emu:card purse proof --type 02 --counter 0 --json");
    assert_eq!(proof.succeeds().json()["tac"], load["tac"]);
}

#[test]
fn a_psam_blocks_and_unblocks_the_purse() {
    let sandbox = with_card("");
    let keys = format!("--purchase-key {KEY} --maintenance-key {KEY} --terminal 300000000001");
    sandbox.run(&format!("emu new psam --profile psam {keys}")).succeeds();
    let run = |command: &str| sandbox.run(&format!("-r emu:card purse {command}"));
    run("block --psam emu:psam --psam-key-id 0502").fails(1, "the PSAM failed");
    run("block --psam emu:psam --psam-app DF01").succeeds();
    run("balance").fails(1, "blocked");
    run(&format!("unblock --psam emu:psam --serial {SERIAL}")).succeeds();
    run("balance").succeeds();
}

#[test]
fn a_cyclic_file_is_added_to_and_a_file_is_updated_encrypted() {
    let sandbox = Sandbox::new();
    sandbox.run("emu new card --profile purse").succeeds();
    let apdu = |commands: &str| {
        let sent =
            sandbox.run(&format!("-r emu:card apdu 00A4040009A00000000386980701 {commands}"));
        sent.succeeds().stdout.lines().skip(1).collect::<Vec<_>>().join(" ")
    };
    // `purse issue` makes neither kind of file, so they are made before its last command.
    let key = SecretKey::<TripleDes>::from_slice(&bytes(KEY)).unwrap();
    let file = ApplicationData::parse(&[0x20; 30]).unwrap();
    let plan = [KeyUsage::Purchase, KeyUsage::Tac, KeyUsage::Maintenance]
        .map(|usage| KeyRecord::new(usage, key.clone()))
        .into_iter()
        .fold(Personalization::new(file), Personalization::with_key);
    let mut commands: Vec<_> = plan.commands(Profile::TRIPLE_DES).unwrap();
    let files = ["80E0001E072E0302F0F0FFFF", "80E0000507E80004F0F0FFFF"].map(command);
    commands.splice(commands.len() - 1..commands.len() - 1, files);
    let commands: Vec<_> = commands.iter().map(|it| to_hex(&*it.encode().unwrap())).collect();
    assert!(apdu(&commands.join(" ")).split(' ').all(|answer| answer == "9000"));

    let run = |command: &str| sandbox.run(&format!("-r emu:card purse {command} --card-key {KEY}"));
    run("purchase --amount 0 --capp-append 1E:0101").succeeds();
    run("purchase --amount 0 --capp-append 1E:0202").succeeds();
    assert_eq!(apdu("00B201F400 00B202F400"), "02029000 01019000");

    run("update --file 05 --offset 1 --data AABBCC").fails(1, "UPDATE BINARY");
    run("update --file 05 --offset 1 --data AABBCC --encrypt").succeeds();
    assert_eq!(apdu("00B0850004"), "00AABBCC9000");
}
