//! The main job from the command line: install, issue, load, pay and clear.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::{fs, thread};

use crate::purse::{KEY, balance, issue, with_card};
use crate::sandbox::{Finished, Sandbox, Server};

#[test]
fn the_demo_fits_a_screen_and_can_be_traced_and_recorded() {
    let sandbox = Sandbox::new();
    let mut demo = sandbox.command("demo --trace --record trace");
    let told = Finished::of(demo.env("CHIPWIRE_READER", "replay:absent")).succeeds();
    assert!(told.stdout.lines().count() <= 24 && told.stdout.contains("is valid"), "{told:#?}");
    for command in
        ["INITIALIZE UPDATE", "INSTALL", "WRITE KEY", "CREDIT FOR LOAD", "DEBIT FOR PURCHASE"]
    {
        assert!(told.stderr.contains(command), "{command}");
    }
    assert!(fs::read_to_string(sandbox.path("trace")).unwrap().contains("> 80540100"));

    let report = sandbox.run("demo --sm4 --json").succeeds().json();
    assert_eq!((&report["balance"], &report["tac_verified"]), (&8750.into(), &true.into()));
}

#[test]
fn the_demo_runs_once_on_a_card_that_is_named() {
    let sandbox = Sandbox::new();
    sandbox.run("emu new card --profile scp03").succeeds();
    sandbox.run("demo -r emu:card").succeeds();
    sandbox.run("-r emu:card demo").fails(1, "blank emulated card");
    assert_eq!(balance(&sandbox, "emu:card"), 8750);
}

#[test]
fn the_balance_outlives_the_server_and_the_day_clears() {
    let sandbox = Sandbox::new();
    sandbox.run("emu new card").succeeds();
    let server = sandbox.serve("card");
    issue(&sandbox, &server.reader, "");
    let keys = format!("--master-key {KEY} --tac-key {KEY} --journal journal --json");
    for (command, expected) in [("load --amount 5000", 5000), ("purchase --amount 1250", 3750)] {
        let report = sandbox.run(&format!("-r {} purse {command} {keys}", server.reader));
        let report = report.succeeds().json();
        assert_eq!((&report["balance"], &report["tac_verified"]), (&expected.into(), &true.into()));
    }

    drop(server);
    let server = sandbox.serve("card");
    assert_eq!(balance(&sandbox, &server.reader), 3750);
    assert!(
        sandbox
            .run(&format!("-r {} purse read", server.reader))
            .succeeds()
            .stdout
            .contains("37.50")
    );

    sandbox.run("purse export day.csv --journal journal").succeeds();
    let cleared = sandbox.run(&format!("purse clear day.csv --tac-master-key {KEY} --json"));
    assert_eq!(cleared.succeeds().json()["valid"], 2);
}

/// Passes vpcd frames on to `server`, and kills it at the debit: before it gets the command, or
/// when it has answered. Returns the value of `-r` that goes this way.
fn killing(server: Server, lets_it_commit: bool) -> (String, thread::JoinHandle<()>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let reader = format!("tcp://{}", listener.local_addr().unwrap());
    let frame = |from: &mut TcpStream| {
        let mut frame = vec![0; 2];
        from.read_exact(&mut frame).unwrap();
        frame.resize(2 + usize::from(u16::from_be_bytes([frame[0], frame[1]])), 0);
        from.read_exact(&mut frame[2..]).unwrap();
        frame
    };
    let relay = thread::spawn(move || {
        let mut terminal = listener.accept().unwrap().0;
        let mut card = TcpStream::connect(server.reader.trim_start_matches("tcp://")).unwrap();
        loop {
            let command = frame(&mut terminal);
            let is_debit = command[2..].starts_with(&[0x80, 0x54]);
            if is_debit && !lets_it_commit {
                return drop(server);
            }
            card.write_all(&command).unwrap();
            // Of the control messages, only the request for the ATR is answered.
            if command.len() > 3 || command[2] == 4 {
                let answer = frame(&mut card);
                if is_debit {
                    return drop(server);
                }
                terminal.write_all(&answer).unwrap();
            }
        }
    });
    (reader, relay)
}

#[test]
fn a_server_killed_at_the_debit_is_paid_once() {
    for (lets_it_commit, state) in [(true, "committed"), (false, "not-committed")] {
        let sandbox = with_card("");
        sandbox.run(&format!("-r emu:card purse load --amount 1000 --master-key {KEY}")).succeeds();
        let purchase = format!("purse purchase --amount 300 --master-key {KEY} --journal journal");

        let (reader, relay) = killing(sandbox.serve("card"), lets_it_commit);
        sandbox.run(&format!("-r {reader} {purchase} --reference tea")).fails(3, "outcome unknown");
        relay.join().unwrap();

        let server = sandbox.serve("card");
        let reader = &server.reader;
        let settled = sandbox.run(&format!("-r {reader} purse recover --journal journal --json"));
        assert_eq!(settled.succeeds().json()[0]["state"], state);
        let again = sandbox.run(&format!("-r {reader} {purchase} --reference tea --json"));
        assert_eq!(again.succeeds().json()["recovered"], lets_it_commit);
        assert_eq!(balance(&sandbox, reader), 700);
    }
}

#[test]
fn bad_input_has_its_exit_code_and_changes_no_file() {
    let sandbox = with_card("");
    sandbox.run(&format!("-r emu:card purse load --amount 1000 --master-key {KEY}")).succeeds();
    let cap = fs::read(chipwire_testkit::fixture("acosj_sample.cap")).unwrap();
    sandbox.write("cut.cap", &cap[..cap.len() / 2]);
    sandbox.write("foreign", "not a card image");
    let select = "> 00A4040009A0000000038698070100\n";
    let initialize = "> 805001020B01000000010000000000010F\n";
    sandbox.write("no-status", format!("{select}< 90\n"));
    sandbox.write("short", format!("{select}< 9000\n{initialize}< 000010009000\n"));

    let before = sandbox.files();
    let (wrong, pay) = (KEY.replace("00", "F0"), "purse purchase --amount 1");
    for (command, code, message) in [
        (format!("-r emu:card {pay} --master-key 0011ZZ --journal new"), 2, "not a hex digit"),
        (format!("-r emu:card {pay} --master-key 0011"), 2, "--master-key"),
        (format!("-r emu:card {pay} --master-key {KEY} --terminal 123"), 2, "odd number"),
        (format!("-r emu:card {pay} --master-key {KEY} --time 20230229000000"), 2, "no such date"),
        (format!("-r emu:card {pay}.5 --master-key {KEY}"), 2, "whole fen"),
        (format!("-r emu:card {pay}"), 2, "--card-key, --master-key or --psam"),
        (
            format!("-r emu:card {pay} --master-key {KEY} --journal card"),
            2,
            "not a chipwire journal",
        ),
        (format!("-r emu:card {pay} --master-key {KEY} --block-list foreign"), 2, "line 1"),
        ("-r emu:card gp install cut.cap".to_owned(), 2, "cut.cap"),
        (format!("-r emu:foreign {pay} --master-key {KEY} --journal new"), 2, "foreign"),
        (format!("-r emu:card purse load --amount 1 --master-key {wrong}"), 1, "MAC1 is wrong"),
        (format!("-r emu:card {pay} --master-key {wrong}"), 1, "rejected MAC1"),
        (format!("-r emu:card {pay}001 --master-key {KEY}"), 1, "9401"),
        (
            format!("-r emu:card purse issue --serial {} --master-key {KEY}", "9".repeat(20)),
            1,
            "issued already",
        ),
        (format!("-r replay:short {pay} --card-key {KEY}"), 1, "should have 15 bytes, and has 4"),
        (format!("-r replay:no-status {pay} --card-key {KEY}"), 3, "too short"),
    ] {
        let failed = sandbox.run(&command).fails(code, message);
        assert!(!failed.stderr.contains(KEY) && !failed.stderr.contains(&wrong), "{command}");
        assert!(sandbox.files() == before, "{command} changed a file");
    }
    sandbox.run(&format!("-r emu:card gp list --key {wrong}")).fails(1, "cryptogram");
}
