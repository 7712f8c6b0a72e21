//! libFuzzer's entry to [`IMAGE`].

#![no_main]

use chipwire_fuzz::IMAGE;

libfuzzer_sys::fuzz_target!(init: IMAGE.sow(), |input: &[u8]| IMAGE.check(input));
