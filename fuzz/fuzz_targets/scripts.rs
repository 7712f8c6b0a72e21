//! libFuzzer's entry to [`SCRIPTS`].

#![no_main]

use chipwire_fuzz::SCRIPTS;

libfuzzer_sys::fuzz_target!(init: SCRIPTS.sow(), |input: &[u8]| SCRIPTS.check(input));
