use chipwire_terminal::Format::{self, Bcd, Binary, Hex, Text};
use chipwire_testkit::bytes;
use proptest::prelude::*;

use crate::world::fails;

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    }
}

#[test]
fn values_are_stored_as_their_format_says() {
    for (format, value, stored, read) in [
        (Text, "Li", "4C690000", "Li"),
        (Text, "李", "E69D8E00", "李"),
        (Bcd, "12345", "00012345", "00012345"),
        (Binary, "0258", "00000102", "258"),
        (Binary, "4294967295", "FFFFFFFF", "4294967295"),
        (Binary, "", "00000000", "0"),
        (Hex, "0a:0b:0c:0d", "0A0B0C0D", "0A0B0C0D"),
    ] {
        assert_eq!(format.encode(value, 4).unwrap(), bytes(stored));
        assert_eq!(format.decode(&bytes(stored)).unwrap(), read);
    }
    assert_eq!(Text.decode(&bytes("C0EE C0D7 2020")).unwrap(), "李雷");
    assert_eq!((Bcd.decode(&[0x1A]), Text.decode(&[1, 0, 1])), (None, None));
}

#[test]
fn nothing_is_cut_to_fit() {
    fails(Text.encode("李雷", 4), "6 bytes in UTF-8, and the field holds 4");
    fails(Text.encode("a\nb", 4), "line breaks");
    fails(Bcd.encode("123456789", 4), "9 digits, and the field holds 8");
    fails(Binary.encode("4294967296", 4), "too large for 32 bits");
    fails(Hex.encode("00", 4), "1 bytes, and the field holds 4");
    for value in ["-1", "1.5", "1,000", "1990-01-31"] {
        fails(Binary.encode(value, 4), "digits 0 to 9");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn binary_agrees_with_u128(number: u128) {
        prop_assert_eq!(Binary.encode(&number.to_string(), 16).unwrap(), number.to_be_bytes());
        prop_assert_eq!(Binary.decode(&number.to_be_bytes()).unwrap(), number.to_string());
    }

    #[test]
    fn no_value_panics(stored: Vec<u8>, value in "[0-9]{0,9}|.{0,9}", length in 0..6_usize) {
        for format in [Text, Bcd, Binary, Hex] {
            Format::decode(format, &stored);
            prop_assert!(format.encode(&value, length).map_or(true, |it| it.len() == length));
        }
    }
}
