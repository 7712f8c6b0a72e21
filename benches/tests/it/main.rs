//! What the benchmarks promise, short of times.

#![allow(clippy::unwrap_used)]

use std::hint::black_box;

use chipwire_apdu::{Command, CommandRef, ResponseRef, tlv};
use chipwire_benches::allocator::Counting;
use chipwire_benches::workloads::{Inputs, Workload};
use chipwire_benches::{rustcrypto, samples};
use chipwire_crypto::batch::Backend;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations<T>(work: impl FnOnce() -> T) -> usize {
    let before = Counting::allocations();
    black_box(work());
    Counting::allocations() - before
}

#[test]
fn the_allocator_counts() {
    let bytes = samples::short_command();
    assert_eq!(allocations(|| Command::parse(&bytes).unwrap()), 1);
}

#[test]
fn parsing_an_apdu_allocates_nothing() {
    for (bytes, len) in [(samples::short_command(), 200), (samples::extended_command(), 1024)] {
        assert_eq!(
            allocations(|| assert_eq!(CommandRef::parse(&bytes).unwrap().data().len(), len)),
            0
        );
        assert_eq!(allocations(|| CommandRef::parse(bytes.split_at(100).0).unwrap_err()), 0);
    }
    let response = samples::response();
    assert_eq!(allocations(|| ResponseRef::parse(&response).unwrap()), 0);
    assert_eq!(allocations(|| ResponseRef::parse(&[0x90]).unwrap_err()), 0);
}

#[test]
fn parsing_tlv_allocates_nothing() {
    let fci = samples::fci();
    assert_eq!(allocations(|| tlv::find(&fci, &samples::FCI_PATH).unwrap().unwrap()), 0);
    assert_eq!(allocations(|| assert_eq!(tlv::Reader::new(&fci).walk().flatten().count(), 6)), 0);
    assert_eq!(allocations(|| tlv::find(fci.split_at(20).0, &samples::FCI_PATH).unwrap_err()), 0);
}

#[test]
fn every_path_of_a_workload_does_the_same_work() {
    let inputs = Inputs::new(40);
    for workload in Workload::ALL {
        let (mut expected, mut macs) = (Vec::new(), Vec::new());
        rustcrypto::run(&inputs, workload, &mut expected);
        assert!(expected.len() >= 4 * 40);
        inputs.single(workload, &mut macs).unwrap();
        assert_eq!(macs, expected, "{workload:?}");
        for backend in Backend::available() {
            macs.clear();
            inputs.batch(workload, backend, &mut macs).unwrap();
            assert_eq!(macs, expected, "{workload:?} on {backend}");
        }
    }
}
