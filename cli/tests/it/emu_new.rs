//! `chipwire emu new`.

use crate::sandbox::{Finished, Sandbox};

#[test]
fn an_option_of_another_profile_is_refused() {
    let sandbox = Sandbox::new();
    for (options, message) in [
        ("--profile cmap --secured", "--secured goes with --profile acosj or scp01"),
        ("--profile purse --pin 123456", "--pin goes with --profile root-card"),
        ("--profile purse --levels 1", "--levels goes with --profile psam, not purse"),
        ("--curve p256", "--curve goes with --profile scp11, not acosj"),
    ] {
        sandbox.run(&format!("emu new card {options}")).fails(2, message);
    }
    assert!(sandbox.files().is_empty());
    Finished::of(sandbox.command("emu new card").env("CHIPWIRE_PIN", "123456")).succeeds();
}

#[test]
fn a_failure_leaves_no_credentials_and_replaces_none() {
    let sandbox = Sandbox::new();
    let new = |file| sandbox.run(&format!("emu new {file} --profile scp11 --credentials pki/one"));
    new("no/folder/card").fails(2, "no/folder/card");
    assert!(!sandbox.path("pki").exists());

    new("pki/one/card").succeeds();
    let key = || std::fs::read(sandbox.path("pki/one/host-key.hex")).unwrap();
    let before = key();
    new("other").fails(2, "the file exists");
    assert!(key() == before && !sandbox.path("other").exists());
}

#[test]
fn each_option_stands_under_its_own_heading() {
    let help = Sandbox::new().run("emu new -h").succeeds().stdout;
    let heading = |option| {
        let before = help.split(&format!("  {option} ")).next().unwrap();
        before.lines().rfind(|line| line.ends_with(':') && !line.starts_with(' ')).unwrap()
    };
    assert_eq!(
        ["--secured", "--cipher", "--levels", "--transport-key"].map(heading),
        ["GlobalPlatform profiles:", "Purse profiles:", "Purse profiles:", "Key card profiles:"]
    );
}
