//! A sample day in memory, from CSV to the report, on all cores.

use chipwire_benches::workloads::KEY;
use chipwire_crypto::AnyKey;
use chipwire_purse::Profile;
use chipwire_purse::batch::MasterKey;
use chipwire_purse::clearing::Clearing;
use criterion::{Criterion, Throughput};

const ROWS: u32 = 200_000;

pub(crate) fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("clearing");
    group.sample_size(20).throughput(Throughput::Elements(ROWS.into()));
    for profile in [Profile::TRIPLE_DES, Profile::SM4] {
        let key = AnyKey::new(profile.cipher(), &KEY).unwrap();
        let clearing = Clearing::new(MasterKey::new(profile, &key).unwrap());
        let mut day = Vec::new();
        clearing.write_sample_day(ROWS, &mut day).unwrap();
        group.bench_function(profile.cipher().to_string(), |bencher| {
            bencher.iter(|| {
                let report = clearing.run(day.as_slice(), |_| Ok(())).unwrap();
                assert_eq!(report.valid, u64::from(ROWS));
            });
        });
    }
}
