//! Times chipwire beside RustCrypto, OpenSSL and libgcrypt, and checks that all get the same MACs.

#![forbid(unsafe_code)]

mod chart;
mod clearing;
mod measure;
mod table;

use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

use self::measure::Run;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

const USAGE: &str = "\
usage: compare [--write] [--clearing CHIPWIRE]
       compare --check
  --write              also rewrite the tables and the chart in docs/
  --clearing CHIPWIRE  also time `purse clear` of this release binary; needs GNU time and 1 GB of disk
  --check              only check that the checksums agree";

const ROUNDS: usize = 30;

/// The lines of a page between which its table stands.
const MARKS: [&str; 2] = ["<!-- compare: start -->\n", "<!-- compare: end -->\n"];

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let result = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [] => time(false, None),
        ["--write"] => time(true, None),
        ["--clearing", binary] => time(false, Some(binary)),
        ["--write", "--clearing", binary] | ["--clearing", binary, "--write"] => {
            time(true, Some(binary))
        }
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
    println!(
        "all {} cases agree; the peers are RustCrypto, {}",
        run.rates.len(),
        run.peer_versions
    );
    run.checksums.iter().for_each(|(workload, sum)| println!("{workload:?} {sum:016x}"));
    Ok(())
}

fn time(write: bool, chipwire: Option<&str>) -> Result {
    if cfg!(debug_assertions) {
        return Err("the times of a debug build mean nothing; use --release".into());
    }
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
    let report = |page: &str, table: String| {
        println!("{table}");
        if write { replace_table(&docs.join(page), &table) } else { Ok(()) }
    };
    let run = Run::measure(ROUNDS)?;
    report("performance.md", table::render(&run)?)?;
    if write {
        fs::write(docs.join("performance.svg"), chart::render(&run)?)?;
    }
    match chipwire {
        Some(chipwire) => report("clearing.md", clearing::measure(Path::new(chipwire), &run)?),
        None => Ok(()),
    }
}

fn replace_table(path: &Path, table: &str) -> Result {
    let page = fs::read_to_string(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let [start, end] = MARKS;
    let missing =
        || format!("{} needs these lines around its table:\n{start}{end}", path.display());
    let (before, rest) = page.split_once(start).ok_or_else(missing)?;
    let (_, after) = rest.split_once(end).ok_or_else(missing)?;
    Ok(fs::write(path, format!("{before}{start}\n{table}\n{end}{after}"))?)
}
