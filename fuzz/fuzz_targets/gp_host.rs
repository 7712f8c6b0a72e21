//! libFuzzer's entry to [`GP_HOST`].

#![no_main]

use chipwire_fuzz::GP_HOST;

libfuzzer_sys::fuzz_target!(init: GP_HOST.sow(), |input: &[u8]| GP_HOST.check(input));
