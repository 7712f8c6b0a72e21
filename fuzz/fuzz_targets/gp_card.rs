//! libFuzzer's entry to [`GP_CARD`].

#![no_main]

use chipwire_fuzz::GP_CARD;

libfuzzer_sys::fuzz_target!(init: GP_CARD.sow(), |input: &[u8]| GP_CARD.check(input));
