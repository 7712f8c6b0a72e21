use std::fs;

use crate::sandbox::Sandbox;

const KEY: &str = "--tac-master-key 00112233445566778899AABBCCDDEEFF";

fn read(sandbox: &Sandbox, name: &str) -> String {
    fs::read_to_string(sandbox.path(name)).unwrap()
}

#[test]
fn a_sample_day_clears_under_its_own_keys_only() {
    for scheme in ["", "--cipher sm4 --factor 1122334455667788 --factor column:city"] {
        let sandbox = Sandbox::new();
        sandbox.run(&format!("purse sample-day day.csv --records 200 {KEY} {scheme}")).succeeds();
        let report =
            sandbox.run(&format!("purse clear day.csv {KEY} {scheme} --json")).succeeds().json();
        assert_eq!(
            [&report["records"], &report["valid"], &report["totals"]["credits"]],
            [200, 200, 50]
        );
        assert_eq!(report["terminals"][0]["credit_amount"], 10_000);

        let other = KEY.replace("EEFF", "EE00");
        let run = sandbox.run(&format!("purse clear day.csv {other} {scheme} --json"));
        assert_eq!(run.fails(1, "no TAC is right").json()["invalid"], 200);
    }
}

#[test]
fn rejected_rows_gaps_and_totals_go_to_files() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("purse sample-day day.csv --records 4 {KEY}")).succeeds();
    let day = read(&sandbox, "day.csv");
    let rows: Vec<&str> = day.lines().collect();
    sandbox
        .write("day.csv", [rows[0], rows[1], rows[2], "=cmd()\x1B", rows[4], rows[2]].join("\n"));

    let clear = format!("purse clear day.csv {KEY} --rejects r.csv --gaps g.csv --totals t.csv");
    for _ in 0..2 {
        let run = sandbox.run(&clear).fails(1, "not valid: 2 of 5 rows");
        assert!(run.stderr.contains("line 4: serial") && run.stdout.contains("Duplicates"));
    }
    let rejects = read(&sandbox, "r.csv");
    assert!(
        rejects.contains(",'=cmd()\\u{1b}\n6,duplicate,the same transaction as line 3,"),
        "{rejects}"
    );
    assert!(read(&sandbox, "g.csv").ends_with("\n0x03104770000000000000,offline,2,2\n"));
    assert!(read(&sandbox, "t.csv").contains("\n0x310000000000,0,0,1,10000\n"));
}

#[test]
fn bad_input_changes_no_file() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("purse sample-day day.csv --records 4 {KEY}")).succeeds();
    sandbox.write("other.csv", "serial,type,amount\n1,2,3\n");
    let before = sandbox.files();
    let run = |arguments: &str| sandbox.run(&format!("purse {arguments} {KEY}"));

    run("clear other.csv --rejects r.csv").fails(2, "missing: terminal, terminal_seq");
    run("clear absent.csv").fails(2, "absent.csv");
    run("clear day.csv --rejects day.csv").fails(2, "not replaced");
    run("clear day.csv --rejects r.csv --gaps r.csv").fails(2, "a file of its own");
    run("sample-day day.csv").fails(2, "exists");
    sandbox.run("purse clear day.csv --tac-master-key 0011").fails(2, "--tac-master-key");
    assert_eq!(sandbox.files(), before);
}
