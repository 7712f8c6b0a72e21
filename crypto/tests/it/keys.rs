use chipwire_crypto::{Aes, AnyKey, Cipher, Des, Pin, SecretKey, Sm4, TripleDes};
use chipwire_testkit::{Fields, cases};

#[test]
fn weak_keys_equal_halves_and_any_parity_are_accepted() {
    let block = [0x11; 8];
    let weak = SecretKey::<Des>::new(&[0x01; 8]).encrypt_block(block);
    assert_eq!(SecretKey::<Des>::new(&[0x00; 8]).encrypt_block(block), weak);
    assert_eq!(SecretKey::<TripleDes>::new(&[0x00; 16]).encrypt_block(block), weak);
    assert_eq!(SecretKey::<Des>::new(&[0x01; 8]).decrypt_block(weak), block);
}

#[test]
fn secrets_are_not_printed() {
    assert_eq!(format!("{:?}", SecretKey::<Sm4>::new(&[7; 16])), "SecretKey(SM4, 16 bytes)");
    assert_eq!(format!("{:?}", Pin::ascii("1234").unwrap()), "Pin(..)");
    assert!(Pin::ascii("").is_err() && Pin::packed("12a4").is_err());
}

#[test]
fn a_key_keeps_its_cipher() {
    let key = SecretKey::<Aes>::new(&[7; 16]).into_any();
    assert_ne!(key, AnyKey::new(Cipher::Sm4, &[7; 16]).unwrap());
    let error = key.clone().into_typed::<TripleDes>().unwrap_err();
    assert_eq!(error.to_string(), "a key for 3DES is needed, and this is for AES");
    let error = key.sibling(&[7; 15]).unwrap_err();
    assert_eq!(error.to_string(), "a key for AES has 16, 24 or 32 bytes, and this has 15");
}

#[test]
#[ignore = "needs the outside vectors"]
fn check_values_agree_with_other_tools() {
    let cases: Vec<_> = cases("kdf.json").into_iter().filter(|c| c["kind"] == "kcv").collect();
    for case in &cases {
        let cipher = if case["type"] == "aes" { Cipher::Aes } else { Cipher::TripleDes };
        let key = AnyKey::new(cipher, &case.bytes("key")).unwrap();
        assert_eq!(key.check_value().to_string(), case.text("kcv"));
    }
    assert!(!cases.is_empty());
    println!("kdf.json: {} check values", cases.len());
}
