//! libFuzzer's entry to [`APDU`].

#![no_main]

use chipwire_fuzz::APDU;

libfuzzer_sys::fuzz_target!(init: APDU.sow(), |input: &[u8]| APDU.check(input));
