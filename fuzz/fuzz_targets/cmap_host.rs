//! libFuzzer's entry to [`CMAP_HOST`].

#![no_main]

use chipwire_fuzz::CMAP_HOST;

libfuzzer_sys::fuzz_target!(init: CMAP_HOST.sow(), |input: &[u8]| CMAP_HOST.check(input));
