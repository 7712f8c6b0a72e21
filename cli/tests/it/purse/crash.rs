//! A terminal's process that is killed, and one whose disk is full.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use super::{KEY, balance, with_card};
use crate::sandbox::{Finished, Sandbox, Server};

fn loaded_card() -> (Sandbox, Server) {
    let sandbox = with_card("");
    sandbox.run(&format!("-r emu:card purse load --amount 100000 --master-key {KEY}")).succeeds();
    let server = sandbox.serve("card");
    (sandbox, server)
}

fn purchase(server: &Server, sale: u64) -> String {
    let options = format!("--master-key {KEY} --tac-key {KEY} --journal journal --json");
    format!("-r {} purse purchase --amount {sale} --reference {sale} {options}", server.reader)
}

#[test]
fn sigkill_at_any_moment_loses_no_entry() {
    const SALES: u64 = 40;
    let (sandbox, server) = loaded_card();
    let (mut killed, mut torn, mut random) = (0, 0, 1u64);
    for sale in 1..=SALES {
        random =
            random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        let mut command = sandbox.command(&format!("{} --trace", purchase(&server, sale)));
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();

        // The trace keeps the random moment near the transaction, however slow the machine is.
        let start = ["> 00A4", "> 8050", "> 8054", "> 8054"][(random >> 62) as usize];
        let mut trace = BufReader::new(child.stderr.take().unwrap()).lines();
        trace.find(|line| line.as_ref().unwrap().starts_with(start)).unwrap().unwrap();
        thread::sleep(Duration::from_micros((random >> 32) % (1 << (6 + sale % 8))));
        child.kill().unwrap();
        killed += u32::from(child.wait().unwrap().code().is_none());

        let again = sandbox.run(&purchase(&server, sale)).succeeds().json();
        torn += again["settled"].as_array().unwrap().len();
    }
    println!("{killed} of {SALES} processes were killed, {torn} of them with a pending entry");
    assert!(torn > 0);

    let journal = sandbox.run("purse journal --journal journal --json").succeeds().json();
    let journal = journal.as_array().unwrap();
    let paid = journal.iter().filter(|entry| entry["state"] != "not-committed");
    assert!(paid.map(|entry| entry["amount"].as_u64().unwrap()).eq(1..=SALES));
    assert!(journal.iter().map(|entry| entry["terminal_seq"].as_u64()).is_sorted_by(|a, b| a < b));
    assert_eq!(balance(&sandbox, &server.reader), 100_000 - (1..=SALES).sum::<u64>());

    sandbox.run("purse export day.csv --journal journal").succeeds();
    let cleared = sandbox.run(&format!("purse clear day.csv --tac-master-key {KEY} --json"));
    assert_eq!(cleared.succeeds().json()["valid"], SALES);
}

#[test]
fn a_full_disk_stops_the_terminal_before_the_debit() {
    let (sandbox, server) = loaded_card();
    sandbox.run(&purchase(&server, 1)).succeeds();

    // With no room for any file to grow, writes fail as they do on a full disk.
    let terminal = sandbox.command(&format!("{} --trace", purchase(&server, 2)));
    let mut full = Command::new("sh");
    full.args(["-c", "trap '' XFSZ; ulimit -f 0; exec \"$@\"", "sh"]).env_clear();
    full.arg(terminal.get_program()).args(terminal.get_args()).current_dir(sandbox.path(""));
    let stopped = Finished::of(&mut full).fails(3, "no money moved");
    assert!(
        stopped.stderr.contains("> 8050") && !stopped.stderr.contains("> 8054"),
        "{stopped:#?}"
    );
    assert_eq!(balance(&sandbox, &server.reader), 99_999);

    assert_eq!(sandbox.run(&purchase(&server, 2)).succeeds().json()["balance"], 99_997);
}
