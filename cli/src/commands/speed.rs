//! `chipwire speed`.

mod workloads;

use std::hint::black_box;
use std::time::{Duration, Instant};

use chipwire_crypto::batch::Backend;
use serde_json::json;

use self::workloads::{Inputs, RECORDS, Workload};
use crate::failure::Result;
use crate::global::Global;
use crate::{output, parse};

/// Single operations are slow enough that a few make a round.
const SINGLE_RECORDS: usize = 256;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The instructions that batches run on [default: the fastest that this processor has]
    #[arg(long, value_name = "NAME", value_parser = backend)]
    backend: Option<Backend>,

    /// How long to measure in all
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = parse::seconds)]
    seconds: Duration,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        if cfg!(debug_assertions) {
            output::warn("this is a debug build, which is far slower; build with --release");
        }
        let backend = self.backend.unwrap_or_else(Backend::fastest);
        let rates = measure(backend, self.seconds)?;
        if global.json {
            let entries = rates.iter().flat_map(|rates| {
                [("single", rates.single), ("batch", rates.batch)].map(|(path, rate)| {
                    let workload = format!("{:?}", rates.workload);
                    json!({ "workload": workload, "path": path, "ops_per_second": rate.round() })
                })
            });
            output::json(&entries.collect());
            return Ok(());
        }
        output::line(format_args!("Million operations a second on one core; backend {backend}"));
        output::line(format_args!("{:<36} {:>8} {:>8}", "", "single", "batch"));
        for Rates { workload, single, batch } in rates {
            let (what, single, batch) = (workload.description(), single / 1e6, batch / 1e6);
            output::line(format_args!("{workload:?}  {what:<32} {single:>8.3} {batch:>8.3}"));
        }
        Ok(())
    }
}

/// Operations a second.
struct Rates {
    workload: Workload,
    single: f64,
    batch: f64,
}

/// Takes the workloads in turn and keeps each one's best round, which other programs spoil least.
fn measure(backend: Backend, duration: Duration) -> Result<[Rates; 5]> {
    let (few, many) = (Inputs::new(SINGLE_RECORDS), Inputs::new(RECORDS));
    let mut all = Workload::ALL.map(|workload| Rates { workload, single: 0.0, batch: 0.0 });
    let (start, mut macs) = (Instant::now(), Vec::new());
    loop {
        for Rates { workload, single, batch } in &mut all {
            *single = single.max(rate(SINGLE_RECORDS, || few.single(*workload, &mut macs))?);
            *batch = batch.max(rate(RECORDS, || many.batch(*workload, backend, &mut macs))?);
            black_box(&mut macs).clear();
        }
        if start.elapsed() >= duration {
            return Ok(all);
        }
    }
}

fn rate<E>(operations: usize, round: impl FnOnce() -> Result<(), E>) -> Result<f64, E> {
    let start = Instant::now();
    round().map(|()| operations as f64 / start.elapsed().as_secs_f64())
}

fn backend(name: &str) -> Result<Backend, String> {
    Backend::available().find(|backend| backend.name().eq_ignore_ascii_case(name)).ok_or_else(
        || {
            let names: Vec<_> = Backend::available().map(Backend::name).collect();
            format!("this processor can run: {}", names.join(", "))
        },
    )
}
