//! W1 to W5: one by one, on bare RustCrypto, in a batch on each backend, and in small batches.

use std::hint::black_box;

use chipwire_benches::rustcrypto;
use chipwire_benches::workloads::{Inputs, RECORDS, Workload};
use chipwire_crypto::batch::Backend;
use criterion::{Criterion, Throughput};

pub(crate) fn bench(criterion: &mut Criterion) {
    for workload in Workload::ALL {
        let mut group = criterion.benchmark_group(format!("{workload:?}"));
        let mut case = |name: &str, count: usize, run: &dyn Fn(&Inputs, &mut Vec<u8>)| {
            let (inputs, mut macs) = (Inputs::new(count), Vec::new());
            group.throughput(Throughput::Elements(count as u64)).bench_function(name, |bencher| {
                bencher.iter(|| {
                    run(&inputs, &mut macs);
                    black_box(&mut macs).clear();
                });
            });
        };
        case("single", 256, &|inputs, macs| inputs.single(workload, macs).unwrap());
        case("rustcrypto", 256, &|inputs, macs| rustcrypto::run(inputs, workload, macs));
        let full = Backend::available().map(|backend| (backend, RECORDS));
        for (backend, count) in full.chain([1, 8, 64].map(|count| (Backend::AUTO, count))) {
            case(&format!("batch/{backend}/{count}"), count, &|inputs, macs| {
                inputs.batch(workload, backend, macs).unwrap();
            });
        }
    }
}
