use chipwire_crypto::{AnyKey, Cipher};
use chipwire_keysys::Method;
use chipwire_keysys::gp::{Kdf, KeyRole, scp03_derivation};
use chipwire_testkit::{Fields, bytes, cases, to_hex};

#[test]
fn every_scheme_gives_each_card_and_role_a_key_of_its_own() {
    let mut seen = std::collections::HashSet::new();
    for kdf in Kdf::ALL {
        let master = AnyKey::new(kdf.master_cipher(), b"@ABCDEFGHIJKLMNO").unwrap();
        for (role, card) in KeyRole::ALL.into_iter().flat_map(|role| [(role, 1), (role, 2)]) {
            let step = kdf.derivation(role, &[0, 1, 2, 3, 4, 5, 6, card, 8, 9], Cipher::Aes, 16);
            assert!(seen.insert(step.apply(&master).unwrap().check_value()));
        }
    }
}

#[test]
fn kdf3_leaves_the_length_out_of_its_messages() {
    let step = Kdf::Kdf3.derivation(KeyRole::Mac, &[0xAA; 10], Cipher::Aes, 24);
    let messages =
        ["01", "02"].map(|counter| bytes(&format!("{counter} 00000002 00 {}", "AA".repeat(10))));
    assert_eq!((step.method(), step.key_len()), (&Method::Cmac(messages.into()), 24));
}

#[test]
#[ignore = "needs the outside vectors"]
fn kdf_vectors() {
    let cases = cases("kdf.json");
    for case in &cases {
        let id = case.text("id");
        match case.text("kind") {
            "kcv" => {
                let cipher = if case["type"] == "aes" { Cipher::Aes } else { Cipher::TripleDes };
                let key = AnyKey::new(cipher, &case.bytes("key")).unwrap();
                assert_eq!(key.check_value().to_string(), case.text("kcv"), "{id}");
            }
            "kdf" => {
                let kdf = Kdf::ALL.iter().find(|kdf| case["method"] == kdf.to_string()).unwrap();
                let (cipher, bytes) = (kdf.master_cipher(), case.bytes("master_key"));
                let master = AnyKey::new(cipher, &bytes).unwrap();
                for role in KeyRole::ALL {
                    let step = kdf.derivation(role, &case.array("kdd"), cipher, bytes.len());
                    let expected = case["keys"].text(&role.to_string().to_lowercase());
                    assert_eq!(to_hex(step.apply(&master).unwrap().expose_secret()), expected);
                }
            }
            "scp03-kdf" => {
                let key = AnyKey::new(Cipher::Aes, &case.bytes("key")).unwrap();
                let ([constant], output) = (case.array("constant"), case.bytes("output"));
                let step = scp03_derivation(constant, &case.bytes("context"), output.len());
                assert_eq!(step.apply(&key).unwrap().expose_secret(), output, "{id}");
            }
            kind => panic!("{id}: unknown kind {kind}"),
        }
    }
    println!("kdf.json: {} cases", cases.len());
}
