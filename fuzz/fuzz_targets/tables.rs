//! libFuzzer's entry to [`TABLES`].

#![no_main]

use chipwire_fuzz::TABLES;

libfuzzer_sys::fuzz_target!(init: TABLES.sow(), |input: &[u8]| TABLES.check(input));
