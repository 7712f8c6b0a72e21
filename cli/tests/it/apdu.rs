use std::fs;

use crate::sandbox::Sandbox;

const SESSION: &str = "\
> 00A40400023F00
< 6104
> 00C0000004
< 6F0284009000
> 00200000021234
< 63C2
";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("session", SESSION);
    sandbox
}

#[test]
fn each_command_gets_a_line_whatever_its_status() {
    let run = sandbox().run("-r replay:session apdu 0x00a40400023f00 00:20:00:00:02:12:34");
    assert_eq!(run.succeeds().stdout, "6F0284009000\n63C2\n");
    let raw = sandbox().run("apdu --raw 00A40400023F00 -r replay:session --json").succeeds();
    assert_eq!(raw.json()[0]["status"], "6104");
}

#[test]
fn traces_are_decoded_and_hold_no_pin() {
    let sandbox = sandbox();
    let commands = "apdu 00A40400023F00 00200000021234";
    let run =
        sandbox.run(&format!("-r replay:session --trace --record copy {commands}")).succeeds();
    for part in ["# SELECT, P1 04", "#   84", "> 0020000002XXXX", "tries left: 2"] {
        assert!(run.stderr.contains(part), "{}", run.stderr);
    }
    assert_eq!(fs::read_to_string(sandbox.path("copy")).unwrap(), SESSION.replace("1234", "XXXX"));
    assert_eq!(sandbox.run(&format!("-r replay:copy {commands}")).succeeds().stdout, run.stdout);
}

#[cfg(unix)]
#[test]
fn a_trace_that_replaces_a_public_one_is_private() {
    use std::os::unix::fs::PermissionsExt;

    let sandbox = sandbox();
    fs::set_permissions(sandbox.path("session"), fs::Permissions::from_mode(0o644)).unwrap();
    sandbox.run("-r emu: --record session apdu 00A4040000").succeeds();
    assert_eq!(fs::metadata(sandbox.path("session")).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn bad_input_sends_nothing_and_changes_no_file() {
    let sandbox = sandbox();
    sandbox.write("notes", "not a card");
    let before = sandbox.files();
    let run = |arguments: &str| sandbox.run(&format!("{arguments} --record new"));

    let bad = run("-r replay:session apdu 00A40400023F00 00200000029876Z");
    assert!(!bad.stderr.contains("9876") && bad.stdout.is_empty());
    bad.fails(2, "command 2: character 15 is not a hex digit");
    run("-r replay:session apdu 00A4040005AA").fails(2, "Lc announces 5 bytes");
    run("-r emu:notes apdu 00A40400").fails(2, "notes: this is not a chipwire card image");
    run("-r replay:notes apdu 00A40400").fails(2, "notes: line 1");
    run("apdu 00A40400").fails(2, "name a card with -r");
    sandbox.run("-r emu: --record notes apdu 00A40400").fails(2, "will not replace");
    sandbox.run("-r replay:session --record ./session apdu 00A40400").fails(2, "that is played");
    assert_eq!(sandbox.files(), before);
}

#[test]
fn a_short_response_is_a_failed_link() {
    let sandbox = Sandbox::new();
    sandbox.write("short", "> 00A40400\n< 9000\n> 00B00000\n< 90");
    let run = sandbox.run("-r replay:short apdu 00A40400 00B00000").fails(3, "outcome unknown");
    assert_eq!(run.stdout, "9000\n");
}

#[test]
fn half_a_key_is_not_quoted_back() {
    let run = Sandbox::new().run("emu new card --pin 4041 42434445").fails(2, "put quotes");
    assert!(!run.stderr.contains("42434445"));
}

#[test]
fn a_secret_in_the_wrong_place_is_not_quoted_back() {
    let (sandbox, key) = (Sandbox::new(), "404142434445464748494A4B4C4D4E4F");
    for (line, problem) in [
        (format!("gp list --key-ver {key}"), "for '--key-ver"),
        (format!("gp list --key-kdf 0x{key}"), "for '--key-kdf"),
        (format!("gp list --json={key}"), "for '--json"),
        (format!("gp list --key{key}"), "unexpected argument"),
        (format!("gp list key={key}"), "unexpected argument"),
        (format!("gp send --key:{key} 80CA00E000"), "unexpected argument"),
        (format!("-r emu: gp list --key @{key}"), "--key: the file named after the @"),
        (format!("gp {key}"), "unrecognized subcommand"),
        ("purse balance --pin4445".to_owned(), "unexpected argument"),
    ] {
        let run = sandbox.run(&line).fails(2, problem);
        assert!(!run.stderr.contains("4445"), "{line}: {}", run.stderr);
    }
    sandbox.run("gp list --key-ver 123").fails(2, "'123'");
    sandbox.run("gp list --s166").fails(2, "'--s166'");
}
