//! What the benchmarks share.

pub mod allocator;
pub mod rustcrypto;
pub mod samples;
#[path = "../../cli/src/commands/speed/workloads.rs"]
pub mod workloads;
