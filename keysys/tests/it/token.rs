//! Against SoftHSM, in the token that `.ci/interop/softhsm.sh` makes.

mod interop {
    use std::env;

    use chipwire_crypto::{AnyKey, Cipher, Pin};
    use chipwire_keysys::pkcs11::Token;
    use chipwire_keysys::{Derivation, Error, KeyHandle, Method, Mode};

    async fn open(label: Option<&str>, pin: &str) -> Result<Token, Error> {
        Token::open(env::var("CHIPWIRE_PKCS11_MODULE").unwrap(), label, &Pin::ascii(pin).unwrap())
            .await
    }

    /// One test, since logging in is a state of the whole process.
    #[tokio::test]
    #[ignore = "needs SoftHSM"]
    async fn a_key_in_a_token_agrees_with_one_in_memory() {
        let pin = env::var("CHIPWIRE_PKCS11_PIN").unwrap();
        let message = |result: Result<Token, Error>| result.unwrap_err().to_string();
        assert!(message(open(None, "999999").await).ends_with("the token's PIN is wrong"));
        let module = env::var("CHIPWIRE_PKCS11_MODULE").unwrap();
        let empty = Token::open(&module, None, &Pin::from_slice(&[])).await;
        assert!(message(empty).ends_with("was not tried"));
        // No token is open, and the library is still loaded.
        #[cfg(target_os = "linux")]
        assert!(std::fs::read_to_string("/proc/self/maps").unwrap().contains("libsofthsm2"));
        assert!(
            message(open(Some("other"), &pin).await).ends_with("the library has [\"chipwire\"]")
        );
        let token = open(Some("chipwire"), &pin).await.unwrap();

        let bytes: Vec<u8> = (0x40..0x60).collect();
        for cipher in [Cipher::TripleDes, Cipher::Aes] {
            for &len in cipher.key_lens() {
                let (label, key) =
                    (format!("{cipher} {len}"), AnyKey::new(cipher, &bytes[..len]).unwrap());
                let handle = token.import(&label, &key).await.unwrap();
                assert!(token.import(&label, &key).await.is_err());
                assert_eq!((handle.cipher(), handle.key_len()), (cipher, len));
                assert_eq!(handle.check_value().await.unwrap(), key.check_value());
                assert!(key.cbc_mac(&[&bytes]).verify(&handle.cbc_mac(&bytes).await.unwrap()));
                assert!(handle.encrypt(Mode::Ecb, &[]).await.unwrap().is_empty());
                assert!(handle.encrypt(Mode::Ecb, &[0; 7]).await.is_err());

                let cmac =
                    (cipher == Cipher::Aes).then(|| Method::Cmac(vec![vec![1; 32], vec![2; 5]]));
                for method in
                    [Method::Ecb(bytes.clone()), Method::Cbc(bytes.clone())].into_iter().chain(cmac)
                {
                    let derivation = Derivation::new(method, cipher, len);
                    let expected = key.derive_secret(&derivation).await.unwrap();
                    assert_eq!(handle.derive_secret(&derivation).await.unwrap(), expected);
                }
                let fold = Derivation::new(Method::XorHalves, Cipher::Des, 8);
                assert!(handle.derive_secret(&fold).await.is_err());
            }
        }
        assert!(token.import("sm4", &AnyKey::new(Cipher::Sm4, &[0; 16]).unwrap()).await.is_err());
        assert!(token.key("absent").await.is_err());
    }
}
