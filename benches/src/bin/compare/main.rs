//! Times chipwire beside RustCrypto, OpenSSL and libgcrypt, and checks that all get the same MACs.

#![forbid(unsafe_code)]

mod chart;
mod measure;
mod table;

use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

use self::measure::Run;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

const USAGE: &str = "\
usage: compare [--write | --check]
  --write  also put the table in docs/performance.md and the chart in docs/performance.svg
  --check  only check that the checksums agree";

const ROUNDS: usize = 15;

/// The lines of the page between which the table stands.
const MARKS: [&str; 2] = ["<!-- compare: start -->\n", "<!-- compare: end -->\n"];

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let result = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [] => time(false),
        ["--write"] => time(true),
        ["--check"] => check(),
        _ => Err(USAGE.into()),
    };
    result.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn check() -> Result {
    let run = Run::measure(1)?;
    println!("{} implementations agree with {}", run.rates.len(), run.peer_versions);
    run.checksums.iter().for_each(|(workload, sum)| println!("{workload:?} {sum:016x}"));
    Ok(())
}

fn time(write: bool) -> Result {
    if cfg!(debug_assertions) {
        return Err("the times of a debug build mean nothing; use --release".into());
    }
    let run = Run::measure(ROUNDS)?;
    let table = table::render(&run)?;
    print!("{table}");
    if write {
        let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
        let page = fs::read_to_string(docs.join("performance.md"))?;
        let [start, end] = MARKS;
        let missing = "docs/performance.md has lost the comments around its table";
        let (before, rest) = page.split_once(start).ok_or(missing)?;
        let (_, after) = rest.split_once(end).ok_or(missing)?;
        fs::write(docs.join("performance.md"), [before, start, &table, end, after].concat())?;
        fs::write(docs.join("performance.svg"), chart::render(&run)?)?;
    }
    Ok(())
}
