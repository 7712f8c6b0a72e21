use chipwire_crypto::{AnyKey, Cipher, Error, Padding, SecretKey, TripleDes};
use chipwire_testkit::{array, bytes, to_hex};
use proptest::prelude::*;

fn key(cipher: Cipher, hex: &str) -> AnyKey {
    AnyKey::new(cipher, &bytes(hex)).unwrap()
}

/// FIPS 81, NIST SP 800-67, FIPS 197 annex C and GB/T 32907 annex A.
#[test]
fn each_cipher_gives_its_standards_answer() {
    let counting = "000102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1F";
    let block = "00112233445566778899AABBCCDDEEFF";
    let sm4 = "0123456789ABCDEFFEDCBA9876543210";
    let three = "0123456789ABCDEF23456789ABCDEF01456789ABCDEF0123";
    for (cipher, secret, plain, expected) in [
        (Cipher::Des, "0123456789ABCDEF", "4E6F772069732074", "3FA40E8A984D4815"),
        (Cipher::TripleDes, three, "5468652071756663", "A826FD8CE53B855F"),
        (Cipher::Aes, counting.get(..32).unwrap(), block, "69C4E0D86A7B0430D8CDB78070B4C55A"),
        (Cipher::Aes, counting.get(..48).unwrap(), block, "DDA97CA4864CDFE06EAF70A0EC0D7191"),
        (Cipher::Aes, counting, block, "8EA2B7CA516745BFEAFC49904B496089"),
        (Cipher::Sm4, sm4, sm4, "681EDF34D206965E86B3E94F536E4246"),
    ] {
        let (key, mut data) = (key(cipher, secret), bytes(plain));
        key.encrypt_ecb(&mut data).unwrap();
        assert_eq!(to_hex(&data), expected);
        key.decrypt_ecb(&mut data).unwrap();
        assert_eq!(to_hex(&data), plain);
    }
}

/// FIPS 81, table C1.
#[test]
fn cbc_gives_the_standards_answer() {
    let (key, iv) = (key(Cipher::Des, "0123456789ABCDEF"), bytes("1234567890ABCDEF"));
    let mut data = *b"Now is the time for all ";
    key.encrypt_cbc(&iv, &mut data).unwrap();
    assert_eq!(to_hex(data), "E5C7CDDE872BF27C43E934008C389C0F683788499A7C05F6");
    key.decrypt_cbc(&iv, &mut data).unwrap();
    assert_eq!(&data, b"Now is the time for all ");
}

/// ISO/IEC 9797-1, annex B.
#[test]
fn mac_algorithms_1_and_3_give_the_standards_answers() {
    let message: &[&[u8]] = &[b"Now is the ", b"", b"time for all "];
    let retail = SecretKey::<TripleDes>::new(&array("0123456789ABCDEFFEDCBA9876543210"));
    let single = retail.first_des_key();
    let method_1 = single.cbc_mac_with(&[], Padding::Method1, message).unwrap();
    assert_eq!(to_hex(method_1.as_bytes()), "70A30640CC76DD8B");
    assert_eq!(to_hex(single.cbc_mac(message).as_bytes()), "10E1F0F108341B6D");
    let method_1 = retail.retail_mac_with([0; 8], Padding::Method1, message);
    assert_eq!(to_hex(method_1.as_bytes()), "A1C72E74EA3FA9B6");
    assert_eq!(to_hex(retail.retail_mac(message).as_bytes()), "E9086230CA3BE796");
}

/// RFC 4493, section 4.
#[test]
fn cmac_gives_the_standards_answers() {
    let key = key(Cipher::Aes, "2B7E151628AED2A6ABF7158809CF4F3C");
    assert_eq!(to_hex(key.cmac(&[]).as_bytes()), "BB1D6929E95937287FA37D129B756746");
    let mac = key.cmac(&[&bytes("6BC1BEE22E409F96"), &bytes("E93D7E117393172A")]);
    assert_eq!(to_hex(mac.as_bytes()), "070A16B46B4D4144F79BDD9DD04A287C");
}

#[test]
fn a_shortened_mac_does_not_verify() {
    let mac = key(Cipher::Des, "0123456789ABCDEF").cbc_mac(&[b"x"]);
    assert!(mac.verify(mac.as_bytes()) && mac.truncate(4).verify(&mac.first::<4>()));
    assert!(!mac.verify(&mac.first::<4>()) && !mac.verify(&[]) && !mac.truncate(0).verify(&[]));
}

#[test]
fn bad_lengths_are_errors_and_change_nothing() {
    let (cipher, mut data) = (Cipher::Des, [7; 9]);
    let key = key(cipher, "0123456789ABCDEF");
    assert_eq!(key.encrypt_ecb(&mut data), Err(Error::PartialBlock { cipher, found: 9 }));
    assert_eq!(key.encrypt_cbc(&[0; 9], &mut data[..8]), Err(Error::IvLength { cipher, found: 9 }));
    assert_eq!(data, [7; 9]);
    for padded in ["", "0000000000000000", "0102030405060708", "0000000000000080 0000000000000000"]
    {
        assert_eq!(Padding::Method2.unpad(cipher, &bytes(padded)), Err(Error::Padding));
    }
}

proptest! {
    #[test]
    fn the_cbc_mac_is_the_last_block_of_cbc(
        cipher in prop::sample::select(&[Cipher::TripleDes, Cipher::Aes, Cipher::Sm4][..]),
        padding in prop::sample::select(&[Padding::Method1, Padding::Method2][..]),
        secret: [u8; 16], iv: [u8; 4], head: Vec<u8>, tail: Vec<u8>,
    ) {
        let (key, message) = (AnyKey::new(cipher, &secret).unwrap(), [&head[..], &tail].concat());
        let mut blocks = padding.pad(cipher, &message);
        prop_assert!(padding.unpad(cipher, &blocks).unwrap().starts_with(&message));
        key.encrypt_cbc(&iv, &mut blocks).unwrap();
        let mac = key.cbc_mac_with(&iv, padding, &[&head, &tail]).unwrap();
        prop_assert!(mac.verify(&blocks[blocks.len() - cipher.block_len()..]));
    }
}
