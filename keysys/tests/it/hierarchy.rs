//! The key hierarchy. The expected keys come from `openssl enc -des-ede -nopad`.

use std::sync::Arc;

use chipwire_crypto::{Aes, SecretKey, TripleDes};
use chipwire_keysys::KeyHandle;
use chipwire_keysys::hierarchy::{
    CardNumber, ChipSerial, KeyCode, KeyPurpose, RootFactor, SystemRoot,
};
use chipwire_testkit::array;

fn key(hex: &str) -> SecretKey<TripleDes> {
    SecretKey::<TripleDes>::new(&array(hex))
}

async fn assert_is(handle: &Arc<dyn KeyHandle>, hex: &str) {
    assert_eq!(handle.cbc_mac(b"probe").await.unwrap(), key(hex).cbc_mac(&[b"probe"]).as_bytes());
}

#[tokio::test]
async fn each_level_agrees_with_openssl() {
    let factor = RootFactor::for_key(KeyCode::new(1, KeyPurpose::Read), 1);
    assert_eq!(factor.0, array("0102010000000000 FEFDFEFFFFFFFFFF"));

    let system = SystemRoot::new(Arc::new(key("00112233445566778899AABBCCDDEEFF"))).unwrap();
    let root = system.application_root(&factor).await.unwrap();
    assert_is(root.handle(), "3F9DE27D8FC41AB2DB5EB2DCDB88314A").await;

    let card = root.card_key(&"2026000000000001".parse().unwrap()).await.unwrap();
    assert_is(&card, "C92555254B6922B88AE9B0974CB75A85").await;

    let [enc, mac, kek] = root.card_manager_keys(&ChipSerial([1, 2, 3, 4, 5, 6])).await.unwrap();
    assert_is(&enc, "DF4FD0C20DA4B3ABE4CA0F36F48F1FC6").await;
    assert_is(&mac, "52643B33C1C98CE96AF754F1C8466FC8").await;
    assert_is(&kek, "2A15FE2F6995C39129A6BE612E6C2B80").await;
}

#[test]
fn a_root_of_another_cipher_is_refused() {
    let error = SystemRoot::new(Arc::new(SecretKey::<Aes>::new(&[0; 16]))).unwrap_err();
    assert_eq!(error.to_string(), "the key hierarchy is not defined for AES keys");
}

#[test]
fn both_spellings_of_a_code_name_one_key() {
    let code: KeyCode = "0214".parse().unwrap();
    for typed in ["0204", " 02 04", "02:14", "0X0204", "0x02 0x04"] {
        assert_eq!(typed.parse(), Ok(code), "{typed}");
    }
    assert_eq!((code.to_bytes(), code.to_card_bytes()), ([2, 0x04], [2, 0x14]));
    for wrong in ["", "102", "+102", "0100", "0105", "0121", "010203"] {
        assert!(wrong.parse::<KeyCode>().is_err(), "{wrong}");
    }
}

#[test]
fn a_card_number_is_sixteen_letters_and_digits() {
    for byte in 0..=u8::MAX {
        let parsed = CardNumber::parse(&[byte; 16]).map(|number| number.to_string());
        assert_eq!(parsed.is_ok(), byte.is_ascii_alphanumeric());
        assert!(parsed.is_err() || parsed.unwrap().as_bytes() == [byte; 16]);
        assert_eq!(CardNumber::parse(&vec![b'7'; byte.into()]).is_ok(), byte == 16);
    }
}
