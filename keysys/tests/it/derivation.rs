use std::sync::Arc;

use chipwire_crypto::{AnyKey, Cipher};
use chipwire_keysys::{Derivation, Error, KeyHandle, Method, pboc};
use chipwire_testkit::{Fields, array, bytes, cases, to_hex};

fn key(cipher: Cipher, hex: &str) -> AnyKey {
    AnyKey::new(cipher, &bytes(hex)).unwrap()
}

/// The session key of the ACOSJ manual, and the TAC key of the purse applet's report.
#[test]
fn derivations_give_published_keys() {
    let cbc = Method::Cbc(bytes("0182000A000000000000000000000000"));
    let base = key(Cipher::TripleDes, "404142434445464748494A4B4C4D4E4F");
    let session = Derivation::new(cbc, Cipher::TripleDes, 16).apply(&base).unwrap();
    assert_eq!(to_hex(session.expose_secret()), "339F1D7F5D5841EB034F5CE234557894");

    let tac = key(Cipher::TripleDes, "CEB726EDC01B793BC37DC09E2F768534");
    let folded = Derivation::new(Method::XorHalves, Cipher::Des, 8).apply(&tac).unwrap();
    assert_eq!(to_hex(folded.expose_secret()), "0DCAE673EF6DFC0F");
}

#[test]
fn too_little_output_is_an_error() {
    let parent = key(Cipher::Aes, &"00".repeat(16));
    let one_block = Derivation::new(Method::Cmac(vec![vec![1]]), Cipher::Aes, 32);
    assert!(matches!(one_block.apply(&parent), Err(Error::Crypto(_))));
    assert!(matches!(pboc::diversify(&parent, &[[0; 8]]), Err(Error::Unsupported { .. })));
}

#[tokio::test]
async fn a_handle_agrees_with_the_key_itself() {
    for cipher in [Cipher::TripleDes, Cipher::Sm4] {
        let master = key(cipher, "00112233445566778899AABBCCDDEEFF");
        let handle: Arc<dyn KeyHandle> = Arc::new(master.clone());
        for levels in 0..=3 {
            let factors = &[[1; 8], [2; 8], [3; 8]][..levels];
            let child = pboc::diversify(&master, factors).unwrap();
            let kept = pboc::diversify_handle(&handle, factors).await.unwrap();
            assert_eq!(kept.check_value().await.unwrap(), child.check_value());
            assert!(child.cbc_mac(&[&[7; 22]]).verify(&kept.cbc_mac(&[7; 22]).await.unwrap()));
        }
    }
}

#[test]
#[ignore = "needs the outside vectors"]
fn pboc_diversification_gives_the_known_card_keys() {
    let mut checked = 0;
    for case in [cases("purse.json"), cases("purse_unconfirmed.json")].concat() {
        let (inputs, expected) = (&case["inputs"], &case["expected"]);
        let Some(factors) = inputs["factors_root_first"].as_array() else { continue };
        let factors: Vec<_> = factors.iter().map(|f| array(f.as_str().unwrap())).collect();
        let cipher = if inputs["alg"] == "sm4" { Cipher::Sm4 } else { Cipher::TripleDes };
        let child = pboc::diversify(&key(cipher, inputs.text("key")), &factors).unwrap();
        let known = if case["kind"] == "diversify" { "key" } else { "card_key" };
        assert_eq!(child.expose_secret(), expected.bytes(known), "{}", case["id"]);
        checked += 1;
    }
    assert!(checked > 0);
    println!("purse vectors: {checked} diversified keys");
}
