//! Readers, served cards and scripts.

use crate::sandbox::Sandbox;

#[test]
fn a_served_card_answers_like_the_built_in_one() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("");
    let built_in = sandbox.run("-r emu: apdu 00A4040000 00EE0000").succeeds();
    for _ in 0..2 {
        let served = sandbox.run(&format!("-r {} apdu 00A4040000 00EE0000", server.reader));
        assert_eq!(served.succeeds().stdout, built_in.stdout);
    }
}
