//! The criterion suite. `cargo bench -p chipwire-benches -- FILTER` runs a part of it.

#![forbid(unsafe_code)]
#![allow(clippy::unwrap_used, missing_docs)]

mod channels;
mod clearing;
mod codecs;
mod workloads;

criterion::criterion_group!(
    suite,
    workloads::bench,
    codecs::bench,
    channels::bench,
    clearing::bench
);
criterion::criterion_main!(suite);
