//! Diversification in bulk, against the same for one card.

use chipwire_crypto::batch::Backend;
use chipwire_crypto::{AnyKey, Cipher};
use chipwire_keysys::Error;
use chipwire_keysys::batch::{self, Level};
use chipwire_keysys::pboc::{self, Factor};

fn factors(count: u64, step: u64) -> Vec<Factor> {
    (0..count).map(|card| card.wrapping_mul(step).to_be_bytes()).collect()
}

#[test]
fn any_mix_of_levels_gives_the_keys_of_single_cards() {
    for cipher in [Cipher::TripleDes, Cipher::Sm4] {
        let master = AnyKey::new(cipher, b"@ABCDEFGHIJKLMNO").unwrap();
        for count in [0, 1, 3, 100, 513] {
            let (cards, cities) = (factors(count, 1), factors(count, 0x9E37_79B9_7F4A_7C15));
            let (fixed, each) = (Level::Fixed(*b"REGION01"), Level::Each(&cities));
            for upper in [&[][..], &[fixed], &[each], &[fixed, each], &[each, fixed]] {
                let single = |card: usize| {
                    let upper = upper.iter().map(|level| match level {
                        Level::Fixed(factor) => *factor,
                        Level::Each(factors) => factors[card],
                        other => panic!("{other:?} is not among the levels above"),
                    });
                    let path: Vec<_> = upper.chain([cards[card]]).collect();
                    pboc::diversify(&master, &path).unwrap()
                };
                let expected: Vec<_> = (0..cards.len()).map(single).collect();
                for backend in Backend::available().chain([Backend::AUTO]) {
                    let keys = batch::diversify(&master, upper, &cards, backend).unwrap();
                    assert!(keys.to_vec() == expected, "{count} cards for {cipher} on {backend}");
                }
            }
        }
    }
}

#[test]
fn a_short_level_and_another_cipher_are_refused() {
    let master = AnyKey::new(Cipher::Sm4, &[1; 16]).unwrap();
    let short = batch::diversify(&master, &[Level::Each(&[[0; 8]])], &[[0; 8]; 2], Backend::AUTO);
    assert!(short.unwrap_err().to_string().contains("2 keys needs as many inputs, and this has 1"));

    let master = AnyKey::new(Cipher::Aes, &[1; 16]).unwrap();
    let other = batch::diversify(&master, &[], &[[0; 8]], Backend::AUTO);
    assert!(matches!(other, Err(Error::Unsupported { .. })));
}
