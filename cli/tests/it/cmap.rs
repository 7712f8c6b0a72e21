//! `chipwire cmap`. Each command is a process of its own, so each result has survived a restart.

use crate::sandbox::{Finished, Sandbox};

const CARD_KEY: &str = "101112131415161718191A1B1C1D1E1F";
const APP_KEY: &str = "202122232425262728292A2B2C2D2E2F";

const SELECT_APP: &str = "00A4040005F000000001";
const SELECT_ADMIN: &str = "00A4040006F0434D415002";

/// A folder with a new card, a module, and the keys in the files `card` and `app`.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run("emu new card.img --profile cmap").succeeds();
    sandbox.write("card", CARD_KEY);
    sandbox.write("app", APP_KEY);
    sandbox.write("sample.note.bin", [0xC0; 1000]);
    sandbox
}

fn cmap(sandbox: &Sandbox, arguments: &str) -> Finished {
    sandbox.run(&format!("-r emu:card.img cmap {arguments}"))
}

/// The answer to the last of `commands`.
fn answer(sandbox: &Sandbox, commands: &[&str]) -> String {
    let finished = sandbox.run(&format!("-r emu:card.img apdu {}", commands.join(" "))).succeeds();
    finished.stdout.lines().last().unwrap().to_owned()
}

#[test]
fn every_flow_runs_with_both_ciphers() {
    for cipher in ["des", "sm4"] {
        let sandbox = sandbox();
        let run = |arguments: &str| {
            cmap(&sandbox, &format!("{arguments} --cipher {cipher} --json")).succeeds().json()
        };
        let answer = |commands: &[&str]| answer(&sandbox, commands);

        assert_eq!(run("which-key")["key"], "default");
        assert_eq!(run("set-key --new-key @card")["confirmed"], true);
        assert_eq!(run("which-key --card-key @app --new-key @card")["key"], "new-key");

        let keys = "--card-key @card --app-key @app";
        run(&format!("install F000000001 sample.note.bin --params AA {keys}"));
        assert_eq!(answer(&[SELECT_APP, "80CA000000"]), "AA9000");
        assert_eq!(run(&format!("token F000000001 {keys}"))["key"], "app-key");

        sandbox.write("second.bin", "abc");
        assert_eq!(run("update F000000001 second.bin --app-key @app")["result"], "updated");
        assert!(answer(&[SELECT_APP, "80CB000000"]).starts_with("BA7816BF8F01CFEA"));

        run(&format!(
            "install F000000002 second.bin --name sample.read-only --security-domain {keys}"
        ));
        assert_eq!(answer(&[SELECT_APP, "80DA000001BB"]), "9000");
        run("attach F000000002 --to F000000001 --domain-key @app --app-key @app --yes");
        assert_eq!(answer(&[SELECT_APP, "80DA000001CC"]), "6982");

        run("delete F000000001 --app-key @app --yes");
        assert_eq!(answer(&[SELECT_APP]), "6A82");

        run("create F0434D415002");
        assert_eq!(answer(&[SELECT_ADMIN, "80F00000"]), "6982");
        run("clear --card-key @card --yes");
        assert_eq!(answer(&[SELECT_ADMIN]), "6A82");

        run("set-key --new-key @card");
        run("create F0434D415002");
        run("promote F0434D415002 --card-key @card --yes");
        assert_eq!(answer(&[SELECT_ADMIN, "80F00000"]), "9000");
        cmap(&sandbox, "create F0434D415001").fails(1, "the card is blocked");
    }
}

#[test]
fn mistakes_are_named_and_change_nothing() {
    let sandbox = sandbox();
    cmap(&sandbox, "create F0434D415001").fails(1, "set its key first");
    cmap(&sandbox, "set-key --new-key @card").succeeds();
    let install = "install --card-key @card --app-key @app";
    cmap(&sandbox, &format!("{install} F000000001 sample.note.bin")).succeeds();
    sandbox.write("empty.bin", "");

    let before = sandbox.files();
    for (arguments, code, message) in [
        ("clear --card-key @card", 2, "add --yes"),
        ("delete F000000001 --app-key @app", 2, "add --yes"),
        ("promote F000000001 --card-key @card", 2, "add --yes"),
        ("attach F000000002 --to card --domain-key @app --app-key @card", 2, "add --yes"),
        ("set-key --card-key @card --new-key 0011", 2, "--allow-short-key"),
        (&format!("set-key --new-key {APP_KEY}00"), 2, "--new-key: a management key has 1 to 16"),
        (&format!("{install} F000000002 empty.bin"), 2, "empty.bin: the module is empty"),
        (&format!("{install} F000000002 missing.bin"), 2, "missing.bin"),
        (&format!("create F0434D415001 --params {}", "00".repeat(250)), 2, "4 bytes too long"),
        ("set-key --new-key @app", 1, "the card has another key"),
        ("which-key --card-key @app", 1, "none of the keys"),
        ("delete F000000001 --app-key @card --yes", 1, "does not match the key for F000000001"),
        (&format!("{install} F000000001 sample.note.bin"), 1, "update or delete it"),
        (&format!("{install} F100000001 sample.note.bin"), 1, "file identifier is taken"),
        ("create F000000003", 1, "no native code"),
    ] {
        let finished = cmap(&sandbox, arguments).fails(code, message);
        assert!(![CARD_KEY, APP_KEY].iter().any(|key| finished.stderr.contains(key)));
        assert!(sandbox.files() == before, "{arguments}");
    }
}

#[test]
fn a_trace_holds_no_key_that_the_default_key_would_unlock() {
    let sandbox = sandbox();
    let finished = cmap(&sandbox, "set-key --new-key @card --trace --record trace").succeeds();
    let recorded = std::fs::read_to_string(sandbox.path("trace")).unwrap();
    for text in [recorded, finished.stderr] {
        let line = text.lines().find(|line| line.replace(' ', "").contains("00B20201")).unwrap();
        let longest_hex = line.split(|c: char| !c.is_ascii_hexdigit()).map(str::len).max();
        assert!(longest_hex < Some(16), "{line}");
    }
}
