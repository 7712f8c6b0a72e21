//! A run as Markdown.

use std::fmt::{self, Display, Write};
use std::fs;
use std::process::Command;

use chipwire_benches::workloads::Workload;

use crate::measure::{Contender, Run, output};

pub(crate) fn render(run: &Run) -> Result<String, fmt::Error> {
    let mut text = String::new();
    writeln!(
        text,
        "Million operations a second on one core, and the ratio to the fastest peer:\n"
    )?;
    row(&mut text, "", |workload| Some(format!("{workload:?}")))?;
    writeln!(text, "|{:-<21}|{}", "", format!("{:-<15}:|", "").repeat(Workload::ALL.len()))?;
    for contender in Contender::all() {
        row(&mut text, contender, |workload| {
            let (rate, ratio) = (run.rate(workload, contender)?, run.ratio(workload, contender)?);
            Some(format!("{} ({}×)", figure(rate / 1e6), figure(ratio)))
        })?;
    }
    row(&mut text, "single ÷ RustCrypto", |workload| {
        let bare = run.rate(workload, Contender::RustCrypto)?;
        Some(format!("{:.2} in time", bare / run.rate(workload, Contender::Single)?))
    })?;

    writeln!(text, "\n{}", setting(run))?;
    let sums: Vec<_> = run.checksums.iter().map(|(_, sum)| format!("`{sum:016x}`")).collect();
    writeln!(text, "All rows agree on the checksums {}.", sums.join(", "))?;
    Ok(text)
}

fn row(
    text: &mut String,
    name: impl Display,
    cell: impl Fn(Workload) -> Option<String>,
) -> fmt::Result {
    write!(text, "| {name:<19} |")?;
    for workload in Workload::ALL {
        write!(text, " {:>14} |", cell(workload).unwrap_or_default())?;
    }
    writeln!(text)
}

/// `value` with no more digits than a benchmark can tell.
pub(crate) fn figure(value: f64) -> String {
    if value < 10.0 { format!("{value:.2}") } else { format!("{value:.1}") }
}

/// The processor, the compiler and the peers' versions.
pub(crate) fn setting(run: &Run) -> String {
    let compiler = output(Command::new("rustc").arg("-V")).unwrap_or_default();
    let compiler: Vec<_> = compiler.split_whitespace().take(2).collect();
    format!("{}; {}, {}.", processor(), compiler.join(" "), run.peer_versions)
}

fn processor() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name| {
        let mut fields = info.lines().filter_map(|line| line.split_once(':'));
        fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
    };
    match [field("model name"), field("cpu family"), field("model")] {
        [Some(name), Some(family), Some(model)] => {
            format!("{name} (family {family}, model {model})")
        }
        _ => std::env::consts::ARCH.to_owned(),
    }
}
