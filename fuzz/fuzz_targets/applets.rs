//! libFuzzer's entry to [`APPLETS`].

#![no_main]

use chipwire_fuzz::APPLETS;

libfuzzer_sys::fuzz_target!(init: APPLETS.sow(), |input: &[u8]| APPLETS.check(input));
