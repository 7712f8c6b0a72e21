//! `chipwire purse`.

mod clear;
#[cfg(unix)]
mod crash;
mod read;
mod transact;
mod upkeep;

use crate::sandbox::Sandbox;

pub(crate) const SERIAL: &str = "00012001081700000001";
pub(crate) const KEY: &str = "00112233445566778899AABBCCDDEEFF";

/// Installs a purse on the GlobalPlatform card in `reader`, and issues it under [`KEY`].
pub(crate) fn issue(sandbox: &Sandbox, reader: &str, options: &str) {
    let applet = "--package F043575001 --applet F04357500101 --instance A00000000386980701";
    sandbox.run(&format!("-r {reader} gp install --declare {applet}")).succeeds();
    let issue = format!("-r {reader} purse issue --serial {SERIAL} --master-key {KEY} {options}");
    sandbox.run(&issue).succeeds();
}

/// A folder with the image `card`, which is issued with `options` and has no money.
pub(crate) fn with_card(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run("emu new card").succeeds();
    issue(&sandbox, "emu:card", options);
    sandbox
}

pub(crate) fn balance(sandbox: &Sandbox, reader: &str) -> u64 {
    let report = sandbox.run(&format!("-r {reader} purse balance --json")).succeeds().json();
    report["balance"].as_u64().unwrap()
}
