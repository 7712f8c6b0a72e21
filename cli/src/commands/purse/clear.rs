//! `chipwire purse clear` and `chipwire purse sample-day`.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use chipwire_apdu::hex::{self, HexError};
use chipwire_purse::batch::MasterKey;
use chipwire_purse::clearing::{Clearing, ClearingError, DateOrder, Event, Flagged, Level};
use serde_json::json;

use super::scheme::CipherArgs;
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;
use crate::secret::SecretArg;

mod report;
mod sheet;

use sheet::Sheet;

/// The most flagged rows that are shown on standard error.
const MAX_SHOWN: u64 = 10;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The day's transactions as CSV, or - for standard input
    file: PathBuf,

    #[command(flatten)]
    keys: Keys,

    /// How to read a date such as 01/02/2024
    #[arg(long, value_name = "ORDER")]
    date_order: Option<Order>,

    /// Write each rejected or suspect row, with its line and reason, to a CSV file
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,

    /// Write each terminal's totals to a CSV file
    #[arg(long, value_name = "FILE")]
    totals: Option<PathBuf>,

    /// Write the gaps in the cards' counters to a CSV file
    #[arg(long, value_name = "FILE")]
    gaps: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Order {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let clearing = match (self.keys.clearing()?, self.date_order) {
            (clearing, None) => clearing,
            (clearing, Some(Order::Dmy)) => clearing.with_date_order(DateOrder::DayFirst),
            (clearing, Some(Order::Mdy)) => clearing.with_date_order(DateOrder::MonthFirst),
        };
        let (input, length) = open(&self.file).map_err(|error| Failure::file(&self.file, error))?;
        let [mut rejects, totals, gaps] = Sheet::create_all([
            (self.rejects, report::REJECTS),
            (self.totals, report::TOTALS),
            (self.gaps, report::GAPS),
        ])?;

        let bar = output::progress("Clearing", length);
        let mut flagged = 0;
        let mut flag = |row: &Flagged| {
            flagged += 1;
            if flagged <= MAX_SHOWN {
                bar.suspend(|| output::note(format_args!("line {}: {}", row.line, row.reason)));
            }
            rejects.as_mut().map_or(Ok(()), |sheet| sheet.write(report::reject(row)))
        };
        let cleared = clearing.run(bar.wrap_read(input), |event| match event {
            Event::Flagged(row) => flag(row),
            _ => Ok(()),
        });
        bar.finish_and_clear();
        let cleared = cleared.map_err(|error| failure(&self.file, error))?;
        if flagged > MAX_SHOWN {
            let place =
                if rejects.is_some() { "in the rejects file" } else { "with --rejects FILE" };
            output::note(format_args!("and {} more; see them all {place}", flagged - MAX_SHOWN));
        }

        Sheet::finish(rejects, None::<[String; 0]>)?;
        Sheet::finish(totals, cleared.terminals.iter().map(report::totals))?;
        Sheet::finish(gaps, cleared.gaps.iter().map(report::gap))?;
        report::print(&cleared, global.json);
        match cleared.records - cleared.valid {
            0 => Ok(()),
            _ if cleared.valid == 0 && cleared.invalid > 0 => Err(Failure::refused(
                "no TAC is right: check --tac-master-key, --cipher and --factor",
            )),
            bad => {
                Err(Failure::refused(format_args!("not valid: {bad} of {} rows", cleared.records)))
            }
        }
    }
}

/// The input, and its length if it has one.
fn open(path: &Path) -> io::Result<(Box<dyn Read + Send>, u64)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin()), 0));
    }
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    Ok((Box::new(file), length))
}

fn failure(path: &Path, error: ClearingError) -> Failure {
    match error {
        ClearingError::Output(error) => Failure::input(error).context("cannot write the output"),
        _ => Failure::file(path, error),
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct SampleArgs {
    /// The CSV file to write. An existing file is never replaced
    file: PathBuf,

    /// The number of transactions
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    records: u32,

    #[command(flatten)]
    keys: Keys,
}

impl SampleArgs {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let clearing = self.keys.clearing()?;
        let file =
            File::create_new(&self.file).map_err(|error| Failure::new_file(&self.file, error))?;
        if let Err(error) = clearing.write_sample_day(self.records, file) {
            // Part of a day would pass for a whole one.
            let _ = fs::remove_file(&self.file);
            return Err(failure(&self.file, error));
        }
        let file = self.file.display().to_string();
        if global.json {
            output::json(&json!({ "file": file, "records": self.records }));
        } else {
            output::line(format_args!("Wrote {} transactions to {file}", self.records));
        }
        Ok(())
    }
}

#[derive(Debug, clap::Args)]
struct Keys {
    /// The key from which the cards' TAC keys are diversified
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_TAC_MASTER_KEY", hide_env_values = true)]
    tac_master_key: SecretArg,

    /// A level of diversification before the serial's, the root's first: 8 bytes, or
    /// column:NAME for a factor that each row has
    #[arg(long = "factor", value_name = "HEX|column:NAME", value_parser = level)]
    levels: Vec<Level>,

    #[command(flatten)]
    cipher: CipherArgs,
}

impl Keys {
    fn clearing(self) -> Result<Clearing> {
        let profile = self.cipher.profile();
        let key = self.tac_master_key.key("--tac-master-key", profile.cipher())?;
        let clearing = Clearing::new(MasterKey::new(profile, &key).map_err(Failure::input)?);
        Ok(self.levels.into_iter().fold(clearing, Clearing::with_level))
    }
}

fn level(text: &str) -> Result<Level, HexError> {
    match text.strip_prefix("column:") {
        Some(name) => Ok(Level::Column(name.to_owned())),
        None => hex::decode_array(text).map(Level::Fixed),
    }
}
