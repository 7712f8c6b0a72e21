//! libFuzzer's entry to [`CARD_DATA`].

#![no_main]

use chipwire_fuzz::CARD_DATA;

libfuzzer_sys::fuzz_target!(init: CARD_DATA.sow(), |input: &[u8]| CARD_DATA.check(input));
