//! The whole `chipwire purse clear` command, beside the fastest peer's bare W1.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use chipwire_apdu::hex::Hex;
use chipwire_benches::workloads::{KEY, Workload};

use crate::Result;
use crate::measure::{Run, output};
use crate::table::{figure, setting};

const DAYS: [u32; 2] = [1_000_000, 10_000_000];
const ROUNDS: usize = 3;
const MIB: f64 = 1024.0 * 1024.0;

/// Times the binary `chipwire` on sample days, and gives the result as Markdown.
pub(crate) fn measure(chipwire: &Path, run: &Run) -> Result<String> {
    let peer = run.fastest_peer(Workload::W1).ok_or("no peer ran W1")?;
    let key = ["--tac-master-key", &Hex(&KEY).to_string()];
    let mut text = String::from(
        "| Rows | Seconds | Million rows a second | Ratio to the peer | Peak memory | Its limit |\n\
         |---:|---:|---:|---:|---:|---:|\n",
    );
    for rows in DAYS {
        let folder = tempfile::tempdir()?;
        let (day, report) = (folder.path().join("day.csv"), folder.path().join("memory"));
        let mut sample = Command::new(chipwire);
        sample.args(["purse", "sample-day", "--records", &rows.to_string()]).args(key).arg(&day);
        output(&mut sample)?;

        // GNU time reports the peak resident set in KiB. The command fails unless all rows are valid.
        let mut clear = Command::new("time");
        clear.args(["--format=%M", "--output"]).arg(&report);
        clear.arg(chipwire).args(["purse", "clear"]).args(key).arg(&day);
        let (mut seconds, mut peak) = (f64::INFINITY, 0.0_f64);
        for _ in 0..ROUNDS {
            let start = Instant::now();
            output(&mut clear)?;
            seconds = seconds.min(start.elapsed().as_secs_f64());
            peak = peak.max(fs::read_to_string(&report)?.trim().parse::<f64>()? / 1024.0);
        }

        let (rate, limit) = (f64::from(rows) / seconds, 64.0 + 48.0 * f64::from(rows) / MIB);
        let (millions, rate, ratio) = (rows / 1_000_000, figure(rate / 1e6), figure(rate / peer));
        writeln!(
            text,
            "| {millions} million | {seconds:.3} | {rate} | {ratio}× | {peak:.0} MiB | {limit:.0} MiB |"
        )?;
    }
    let (cores, peer) = (std::thread::available_parallelism()?, figure(peer / 1e6));
    writeln!(
        text,
        "\nThe best wall time of {ROUNDS} runs on {cores} cores, with the file in the page cache."
    )?;
    writeln!(
        text,
        "In the same run the fastest peer did {peer} million bare W1 a second on one core."
    )?;
    writeln!(text, "{}", setting(run))?;
    Ok(text)
}
