//! libFuzzer's entry to [`TERMINAL_HOST`].

#![no_main]

use chipwire_fuzz::TERMINAL_HOST;

libfuzzer_sys::fuzz_target!(init: TERMINAL_HOST.sow(), |input: &[u8]| TERMINAL_HOST.check(input));
