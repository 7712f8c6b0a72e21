//! The commands that move money.

use super::{KEY, SERIAL, balance, with_card};
use crate::sandbox::{Finished, Sandbox};

const REPORT: &str = "--aid 153520080101 --amount 4096 --terminal 001122334455 --json \
                      --time 20111221214822 --tac-key CEB726EDC01B793BC37DC09E2F768534";
const SELECT: &str = "> 00A404000615352008010100\n< 9000\n";
const PURCHASE: &str = "> 805001020B07000010000011223344550F\n< 0000100000000000000100C7ADCA509000\n\
                        > 805401000F01020304201112212148225B44D97E08\n";

fn reports_purchase(answer: &str) -> Finished {
    let sandbox = Sandbox::new();
    sandbox.write("trace", format!("{SELECT}{PURCHASE}< {answer}\n"));
    let key = "--card-key 09F4ACB09131420B8FE1B4CC007AC52B --key-index 07 --terminal-seq 16909060";
    sandbox.run(&format!("-r replay:trace purse purchase {REPORT} {key}"))
}

#[test]
fn the_reports_transcript_replays() {
    let sandbox = Sandbox::new();
    let load = "> 805000020B080000100000112233445510\n< 00000000000001002755AE2DF197CB4B9000\n\
                > 805200000B20111221214822C92043E504\n< 1462AD139000\n";
    sandbox.write("trace", format!("{SELECT}{load}"));
    let key = "--card-key EB9BC6DCDF74FF4E4B43F2E34A6727B6 --key-index 08";
    let load = sandbox.run(&format!("-r replay:trace purse load {REPORT} {key}")).succeeds().json();
    assert_eq!((&load["tac"], &load["balance"]), (&"1462AD13".into(), &4096.into()));

    let purchase = reports_purchase("1183BBA1A241AE859000").succeeds().json();
    assert_eq!((&purchase["tac"], &purchase["balance"]), (&"1183BBA1".into(), &0.into()));
}

#[test]
fn a_failed_check_after_the_debit_still_reports_the_tac() {
    let failed =
        reports_purchase("1183BBA1A241AE869000").fails(1, "with TAC 1183BBA1, but the card's MAC2");
    assert_eq!(failed.json()["tac"], "1183BBA1");
    reports_purchase("1183BBA0A241AE859000").fails(1, "with TAC 1183BBA0, but the TAC is wrong");
    reports_purchase("1183BB9000").fails(3, "outcome unknown");
    reports_purchase("6901").fails(1, "replay");
}

#[test]
fn every_type_runs_on_an_sm4_card_with_two_levels() {
    let scheme = "--cipher sm4 --factor issuer --pin 123456";
    let sandbox =
        with_card(&format!("{scheme} --issuer 1122334455667788 --deposit --capp 19:AA020000"));
    for (command, expected) in [
        ("load --amount 900", 900),
        ("purchase --amount 100 --capp 19:AA020007", 800),
        ("load --deposit --amount 5000", 5000),
        ("purchase --deposit --amount 100", 4900),
        ("withdraw --amount 200", 4700),
        ("unload --amount 700", 4000),
        ("limit --amount 50", 4050),
    ] {
        let keys = format!("--master-key {KEY} --tac-key {KEY} {scheme} --journal journal --json");
        let report = sandbox.run(&format!("-r emu:card purse {command} {keys}")).succeeds().json();
        assert_eq!((&report["balance"], &report["tac_verified"]), (&expected.into(), &true.into()));
    }
    let exported = sandbox.run("purse export day.csv --journal journal --json").succeeds().json();
    assert_eq!((&exported["rows"], &exported["without_tac"]), (&6.into(), &1.into()));
    sandbox.run("purse export day.csv --journal journal").fails(2, "the file exists");
    let other_day = sandbox.run("purse export old.csv --journal journal --day 20010101 --json");
    assert_eq!(other_day.succeeds().json()["rows"], 0);
}

#[test]
fn a_psam_pays_and_the_block_list_is_checked_first() {
    let sandbox = with_card("");
    sandbox.run(&format!("-r emu:card purse load --amount 1000 --master-key {KEY}")).succeeds();
    sandbox
        .run(&format!("emu new psam --profile psam --purchase-key {KEY} --terminal 300000000007"))
        .succeeds();
    let purchase = "-r emu:card purse purchase --amount 300 --psam emu:psam --json";

    // What is typed wins over the environment.
    let paid = Finished::of(
        sandbox.command(purchase).env("CHIPWIRE_MASTER_KEY", KEY).env("CHIPWIRE_PIN", "0000"),
    );
    assert_eq!(paid.succeeds().json()["terminal"], "300000000007");

    sandbox.write("lost.csv", format!("\u{FEFF}Serial;Reason\r\n{SERIAL};lost\r\n"));
    sandbox.run(&format!("{purchase} --block-list lost.csv")).fails(1, "on the block list");
    sandbox.run(&format!("{purchase} --terminal 300000000008")).fails(1, "terminal 300000000007");
    sandbox.run("-r emu:card purse load --amount 1 --psam emu:psam").fails(2, "cannot authorise");
    assert_eq!(balance(&sandbox, "emu:card"), 700);
}

#[test]
fn a_person_resolves_an_entry_that_blocks_its_reference() {
    let sandbox = with_card("");
    let run = |command: &str| sandbox.run(&format!("-r emu:card purse {command}"));
    run(&format!("load --amount 1000 --master-key {KEY}")).succeeds();
    let sale = format!("purchase --amount 300 --master-key {KEY} --journal db --reference tea");
    run(&format!("{sale} --tac-key {}", "12".repeat(16))).fails(1, "the TAC is wrong");
    run(&sale).fails(1, "purse resolve");

    let resolved = run("resolve 1 --as committed --journal db --json").succeeds().json();
    assert_eq!(
        (&resolved["reason"], &resolved["resolution"]),
        (&"wrong-tac".into(), &"committed".into())
    );
    assert_eq!(run("journal --review --journal db").succeeds().stdout, "");
    assert_eq!(run(&format!("{sale} --json")).succeeds().json()["recovered"], true);

    run("resolve 1 --as refunded --journal db").succeeds();
    assert_eq!(run(&format!("{sale} --json")).succeeds().json()["balance"], 400);
    run("resolve 2 --as not-committed --journal db").fails(1, "only one that is pending");
    run("resolve 3 --as committed --journal db").fails(2, "no entry 3");
    run("export day.csv --journal db").succeeds();
    let cleared = run(&format!("clear day.csv --tac-master-key {KEY} --json")).succeeds().json();
    assert_eq!(cleared["valid"], 2);
}

#[test]
fn recovery_keeps_a_pin_in_the_environment_from_a_card_that_does_not_ask() {
    let sandbox = with_card("--pin 123456");
    let load = format!("-r emu:card purse load --amount 1 --master-key {KEY} --pin 123456");
    sandbox.run(&format!("{load} --journal db")).succeeds();
    let recover = "-r emu:card purse recover --journal db";
    Finished::of(sandbox.command(recover).env("CHIPWIRE_PIN", "0000")).succeeds();
    sandbox.run(&format!("{recover} --pin 0000")).fails(1, "tries left: 2");
}
