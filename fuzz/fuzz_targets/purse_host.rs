//! libFuzzer's entry to [`PURSE_HOST`].

#![no_main]

use chipwire_fuzz::PURSE_HOST;

libfuzzer_sys::fuzz_target!(init: PURSE_HOST.sow(), |input: &[u8]| PURSE_HOST.check(input));
