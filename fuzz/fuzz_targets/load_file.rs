//! libFuzzer's entry to [`LOAD_FILE`].

#![no_main]

use chipwire_fuzz::LOAD_FILE;

libfuzzer_sys::fuzz_target!(init: LOAD_FILE.sow(), |input: &[u8]| LOAD_FILE.check(input));
