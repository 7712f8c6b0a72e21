//! libFuzzer's entry to [`SERIAL`].

#![no_main]

use chipwire_fuzz::SERIAL;

libfuzzer_sys::fuzz_target!(init: SERIAL.sow(), |input: &[u8]| SERIAL.check(input));
