//! Master keys in SoftHSM, in the token that `.ci/interop/softhsm.sh` makes.
//!
//! Each session is recorded with the key in the token, and replayed with the key in software, which
//! fails unless both send the same bytes.

mod interop {
    use std::env;
    use std::process::Command;

    use crate::sandbox::{Finished, Sandbox};

    const TEST_KEY: &str = "404142434445464748494A4B4C4D4E4F";

    /// Stores `key`, has OpenSC confirm that it cannot come out, and returns its URI.
    fn import(sandbox: &Sandbox, label: &str, cipher: &str, key: &str) -> String {
        let [module, pin] =
            ["MODULE", "PIN"].map(|name| env::var(format!("CHIPWIRE_PKCS11_{name}")).unwrap());
        sandbox.write("pin", &pin);
        let uri =
            format!("pkcs11:token=chipwire;object={label}?module-path={module}&pin-source=pin");
        let stored =
            sandbox.run(&format!("keys import --key {key} --cipher {cipher} --into {uri}"));
        let software = sandbox.run(&format!("keys check --key {key} --cipher {cipher}"));
        assert_eq!(stored.succeeds().stdout, software.stdout);

        let mut tool = Command::new("pkcs11-tool");
        tool.args(["--module", &module, "--pin", &pin, "--list-objects", "--type", "secrkey"]);
        let listing = Finished::of(&mut tool).succeeds().stdout;
        let object = listing.split("Secret Key Object").find(|o| o.contains(label)).unwrap();
        assert!(object.contains("sensitive") && !object.contains("extractable"), "{object}");
        assert!(!object.contains("VALUE"), "{object}");
        uri
    }

    /// Runs `command` with the token's key for `KEY`, and again from its recording with `key`.
    fn both_ways(sandbox: &Sandbox, command: &str, uri: &str, key: &str) -> String {
        let token =
            sandbox.run(&format!("-r emu:card --record trace {}", command.replace("KEY", uri)));
        let software = sandbox.run(&format!("-r replay:trace {}", command.replace("KEY", key)));
        let shown = token.succeeds().stdout;
        assert_eq!(shown, software.succeeds().stdout);
        shown
    }

    #[test]
    #[ignore = "needs SoftHSM"]
    fn scp02_and_scp03_agree_with_software() {
        for (profile, cipher, level, kdf) in
            [("acosj", "des", "03", "emv"), ("scp03", "aes", "33", "kdf3")]
        {
            let sandbox = Sandbox::new();
            let uri = import(&sandbox, profile, cipher, TEST_KEY);
            sandbox.run(&format!("emu new card --profile {profile}")).succeeds();
            let list =
                format!("gp list --key KEY --level {level} --host-challenge 1122334455667788");
            assert!(both_ways(&sandbox, &list, &uri, TEST_KEY).contains("A000000151000000"));

            // The token's key encrypts the new keys, and then serves as their master key.
            let put =
                format!("gp put-key --key {uri} --new-key {TEST_KEY} --new-key-kdf {kdf} --yes");
            sandbox.run(&format!("-r emu:card {put}")).succeeds();
            both_ways(&sandbox, &format!("{list} --key-kdf {kdf}"), &uri, TEST_KEY);
        }
    }

    #[test]
    #[ignore = "needs SoftHSM"]
    fn a_load_and_a_purchase_agree_with_software() {
        let sandbox = Sandbox::new();
        let [load, purchase, tac] =
            [("load", "12"), ("purchase", "34"), ("tac", "56")].map(|(name, byte)| {
                let key = format!("0123456789ABCDEF{}", byte.repeat(8));
                (import(&sandbox, &format!("{name}-master"), "des", &key), key)
            });
        sandbox.run("emu new card --profile purse").succeeds();
        let keys =
            format!("--load-key {} --purchase-key {} --tac-key {}", load.1, purchase.1, tac.1);
        sandbox
            .run(&format!("-r emu:card purse issue --serial 00012001081700000001 {keys}"))
            .succeeds();

        for (command, (uri, key)) in
            [("load --amount 500", load), ("purchase --amount 120", purchase)]
        {
            let command = format!(
                "purse {command} --master-key KEY --tac-key {} --time 20300102090000",
                tac.0
            );
            assert!(both_ways(&sandbox, &command, &uri, &key).contains("(verified)"));
        }
    }
}
