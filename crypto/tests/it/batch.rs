//! Every backend that this machine can run, against the RustCrypto ciphers.

use chipwire_crypto::batch::{Backend, Keys};
use chipwire_crypto::{AnyKey, Cipher, Error, SecretKey, TripleDes};
use cipher::{Array, BlockCipherEncrypt, KeyInit};
use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng};

/// Counts around the widths of a vector, a strip, a word of a plane and a group.
fn counts() -> impl Iterator<Item = usize> {
    let boundaries = [1, 4, 8, 16, 32, 64, 112, 128, 256, 512, 1024];
    boundaries.into_iter().flat_map(|lanes| lanes - 1..=lanes + 1)
}

fn backends() -> impl Iterator<Item = Backend> {
    Backend::available().chain([Backend::AUTO])
}

struct Random(TestRng);

impl Random {
    fn new(seed: [u8; 32]) -> Self {
        Self(TestRng::from_seed(RngAlgorithm::ChaCha, &seed))
    }

    fn arrays<const N: usize>(&mut self, count: usize) -> Vec<[u8; N]> {
        let mut arrays = vec![[0; N]; count];
        self.0.fill_bytes(arrays.as_flattened_mut());
        arrays
    }

    /// Messages of every length up to 70 bytes, which crosses two windows.
    fn messages(&mut self, count: usize) -> Vec<Vec<u8>> {
        let cut = |bytes: [u8; 71]| bytes[1..][..usize::from(bytes[0]) % 71].to_vec();
        self.arrays(count).into_iter().map(cut).collect()
    }
}

/// ECB encryption by RustCrypto alone.
fn encrypt<const N: usize>(cipher: Cipher, key: &[u8], mut data: [u8; N]) -> [u8; N] {
    fn with<C: KeyInit + BlockCipherEncrypt>(key: &[u8], data: &mut [u8]) {
        C::new_from_slice(key).unwrap().encrypt_blocks(Array::slice_as_chunks_mut(data).0);
    }
    match (cipher, key.len()) {
        (Cipher::Des, _) => with::<des::Des>(key, &mut data),
        (Cipher::TripleDes, 16) => with::<des::TdesEde2>(key, &mut data),
        (Cipher::TripleDes, _) => with::<des::TdesEde3>(key, &mut data),
        (Cipher::Sm4, _) => with::<sm4::Sm4>(key, &mut data),
        _ => with::<aes::Aes128>(key, &mut data),
    }
    data
}

fn exposed<const N: usize>(keys: &Keys) -> Vec<[u8; N]> {
    let mut bytes = vec![[0; N]; keys.len()];
    keys.expose_secrets(&mut bytes).unwrap();
    bytes
}

fn check_a_key_per_lane<const N: usize>(cipher: Cipher, random: &mut Random) {
    let most = counts().max().unwrap();
    let (keys, plain) = (random.arrays::<N>(most), random.arrays::<32>(most));
    let messages = random.messages(most);
    let encrypted: Vec<_> = keys.iter().zip(&plain).map(|(k, p)| encrypt(cipher, k, *p)).collect();
    let mac = |(key, message): (&[u8; N], &Vec<u8>)| {
        AnyKey::new(cipher, key).unwrap().cbc_mac(&[message]).first::<8>()
    };
    let macs: Vec<_> = keys.iter().zip(&messages).map(mac).collect();

    for (backend, count) in backends().flat_map(|backend| counts().map(move |n| (backend, n))) {
        let case = format!("{count} keys for {cipher} on {backend}");
        let batch = Keys::new(cipher, &keys[..count], backend).unwrap();
        assert!(exposed(&batch) == keys[..count], "{case}");
        let mut data = plain[..count].to_vec();
        batch.encrypt_ecb(&mut data).unwrap();
        assert!(data == encrypted[..count], "{case}");
        batch.decrypt_ecb(&mut data).unwrap();
        assert!(data == plain[..count], "{case}");
        assert!(batch.cbc_mac(&messages[..count]).unwrap() == macs[..count], "{case}");
    }
}

/// Derives keys of `child` from one key of `parent`, folds them, and uses both generations.
fn check_derivation(parent: Cipher, child: Cipher, random: &mut Random) {
    let most = counts().max().unwrap();
    let (master, inputs) = (random.arrays::<16>(1)[0], random.arrays::<16>(most));
    let children: Vec<_> = inputs.iter().map(|input| encrypt(parent, &master, *input)).collect();
    let under = |(key, input): (&[u8; 16], &[u8; 16])| encrypt(child, key, *input);
    let grandchildren: Vec<_> = children.iter().zip(&inputs).map(under).collect();
    let fold = |key: &[u8; 16]| std::array::from_fn(|at| key[at] ^ key[at + 8]);
    let folded: Vec<[u8; 8]> = children.iter().map(fold).collect();

    let master = AnyKey::new(parent, &master).unwrap();
    for (backend, count) in backends().flat_map(|backend| counts().map(move |n| (backend, n))) {
        let case = format!("{count} keys from {parent} to {child} on {backend}");
        let batch = Keys::repeat(&master, count, backend).derive(child, &inputs[..count]).unwrap();
        assert!(exposed(&batch) == children[..count], "{case}");
        assert!(exposed(&batch.xor_halves().unwrap()) == folded[..count], "{case}");
        let next = batch.derive(child, &inputs[..count]).unwrap();
        assert!(exposed(&next) == grandchildren[..count], "{case}");
    }
}

fn check_retail_mac<const N: usize>(random: &mut Random) {
    let (keys, messages) = (random.arrays::<N>(513), random.messages(513));
    let mac = |(key, message): (&[u8; N], &Vec<u8>)| {
        SecretKey::<TripleDes>::from_slice(key).unwrap().retail_mac(&[message]).first::<8>()
    };
    let macs: Vec<_> = keys.iter().zip(&messages).map(mac).collect();
    for (backend, count) in backends().flat_map(|backend| [(backend, 2), (backend, 513)]) {
        let batch = Keys::new(Cipher::TripleDes, &keys[..count], backend).unwrap();
        assert!(batch.retail_mac(&messages[..count]).unwrap() == macs[..count], "{backend}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..ProptestConfig::with_cases(2) })]

    #[test]
    fn des_with_a_key_per_lane(seed: [u8; 32]) {
        check_a_key_per_lane::<8>(Cipher::Des, &mut Random::new(seed));
    }

    #[test]
    fn triple_des_with_a_key_per_lane(seed: [u8; 32]) {
        check_a_key_per_lane::<16>(Cipher::TripleDes, &mut Random::new(seed));
        check_a_key_per_lane::<24>(Cipher::TripleDes, &mut Random::new(seed));
    }

    #[test]
    fn sm4_with_a_key_per_lane(seed: [u8; 32]) {
        check_a_key_per_lane::<16>(Cipher::Sm4, &mut Random::new(seed));
    }

    #[test]
    fn keys_derive_within_and_across_ciphers(seed: [u8; 32]) {
        use Cipher::{Sm4, TripleDes};
        for (parent, child) in [(TripleDes, TripleDes), (Sm4, Sm4), (TripleDes, Sm4), (Sm4, TripleDes)] {
            check_derivation(parent, child, &mut Random::new(seed));
        }
    }

    #[test]
    fn retail_macs_with_two_and_three_keys(seed: [u8; 32]) {
        check_retail_mac::<16>(&mut Random::new(seed));
        check_retail_mac::<24>(&mut Random::new(seed));
    }

    #[test]
    fn cmacs_under_one_key_and_under_many(seed: [u8; 32]) {
        let mut random = Random::new(seed);
        for count in [0, 1, 2, 63, 64, 65, 300] {
            let messages = random.messages(count);
            let one = AnyKey::new(Cipher::Aes, &seed).unwrap();
            let many = Keys::new(Cipher::Aes, &random.arrays::<16>(count), Backend::AUTO).unwrap();
            for batch in [Keys::repeat(&one, count, Backend::AUTO), many] {
                let cmacs = batch.cmac::<16>(&messages).unwrap();
                prop_assert_eq!(cmacs.len(), count);
                for ((key, message), cmac) in batch.to_vec().iter().zip(&messages).zip(cmacs) {
                    prop_assert!(key.cmac(&[message]).verify(&cmac));
                }
            }
        }
    }
}

#[test]
fn aes_keys_come_from_and_lead_to_the_kernels() {
    let inputs = Random::new([1; 32]).arrays::<16>(100);
    let master = AnyKey::new(Cipher::Sm4, &[7; 16]).unwrap();
    let aes = Keys::repeat(&master, 100, Backend::PORTABLE).derive(Cipher::Aes, &inputs).unwrap();
    let sm4 = aes.derive(Cipher::Sm4, &inputs).unwrap();
    for (key, input) in exposed::<16>(&sm4).into_iter().zip(inputs) {
        assert_eq!(key, encrypt(Cipher::Aes, &encrypt(Cipher::Sm4, &[7; 16], input), input));
    }
}

#[test]
fn messages_of_one_length_end_together() {
    for (cipher, backend) in backends().flat_map(|b| [(Cipher::TripleDes, b), (Cipher::Sm4, b)]) {
        let key = AnyKey::new(cipher, b"@ABCDEFGHIJKLMNO").unwrap();
        for len in [0, 7, 8, 15, 16, 31, 32, 33, 255] {
            let message = vec![0xA5; len];
            let macs = Keys::repeat(&key, 600, backend).cbc_mac::<4>(&[&message; 600]).unwrap();
            assert!(macs == [key.cbc_mac(&[&message]).first(); 600], "{len} bytes on {backend}");
        }
    }
}

#[test]
fn wrong_counts_lengths_and_ciphers_are_refused() {
    for backend in backends() {
        let cipher = Cipher::Sm4;
        let keys = Keys::new(cipher, &[[0; 16]; 2], backend).unwrap();
        let count = Some(Error::Count { expected: 2, found: 1 });
        assert_eq!(keys.cbc_mac::<4>(&[b"one"]).err(), count);
        assert_eq!(keys.derive(cipher, &[[0; 16]]).err(), count);
        assert_eq!(keys.expose_secrets(&mut [[0; 16]]).err(), count);
        let short = Some(Error::KeyLength { cipher, found: 8 });
        assert_eq!(Keys::new(cipher, &[[0; 8]], backend).err(), short);
        assert_eq!(keys.derive(cipher, &[[0; 8]; 2]).err(), short);
        let partial = Some(Error::PartialBlock { cipher, found: 8 });
        assert_eq!(keys.derive(Cipher::Des, &[[0; 8]; 2]).err(), partial);
        assert_eq!(keys.encrypt_ecb(&mut [[0; 0]; 2]), Ok(()));
        assert!(matches!(keys.expose_secrets(&mut [[0; 8]; 2]), Err(Error::OutputLength { .. })));
        assert!(matches!(keys.retail_mac::<4>(&[b"", b""]), Err(Error::WrongCipher { .. })));
        assert!(matches!(keys.cmac::<4>(&[b"", b""]), Err(Error::WrongCipher { .. })));
        assert!(keys.xor_halves().unwrap().xor_halves().is_err());
        assert_eq!(format!("{keys:?}"), "Keys(2 for SM4, 16 bytes each)");
    }
}

#[test]
fn the_backends_are_those_that_the_processor_has() {
    let mut expected = Vec::new();
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        let avx2 = has!("avx2") && has!("aes");
        expected.extend((has!("avx512f") && has!("avx512bw") && has!("gfni")).then_some("avx512"));
        expected.extend((avx2 && has!("vaes")).then_some("avx2-vaes"));
        expected.extend(avx2.then_some("avx2"));
    }
    expected.push("portable");
    assert_eq!(Backend::available().map(Backend::name).collect::<Vec<_>>(), expected);
    assert_eq!(Backend::fastest().name(), expected[0]);
}
