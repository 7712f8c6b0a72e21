//! A run as an SVG bar chart, with one scale for all workloads.

use std::fmt::{self, Write};

use chipwire_benches::workloads::Workload;

use crate::measure::{Contender, Run};
use crate::table::figure;

const WIDTH: u32 = 720;
const LINE: u32 = 16;
/// Where the bars start, and the length of the longest.
const AXIS: f64 = 130.0;
const LONGEST: f64 = 470.0;

pub(crate) fn render(run: &Run) -> Result<String, fmt::Error> {
    let highest = run.rates.iter().map(|rate| rate.2).fold(1.0, f64::max);
    let title = "Million operations a second on one core (ratio to the fastest peer)";
    let (mut body, mut y) = (String::new(), 24);
    writeln!(body, r#"<text x="12" y="{y}" font-size="14">{title}</text>"#)?;
    for workload in Workload::ALL {
        y += 2 * LINE;
        let what = workload.description();
        writeln!(body, r#"<text x="12" y="{y}" font-weight="bold">{workload:?}: {what}</text>"#)?;
        for contender in Contender::all() {
            let Some((rate, ratio)) =
                run.rate(workload, contender).zip(run.ratio(workload, contender))
            else {
                continue;
            };
            y += LINE;
            let (top, length) = (y - 10, rate / highest * LONGEST);
            let colour = if contender.is_peer() { "#8c959f" } else { "#0969da" };
            let (name_end, value_start) = (AXIS - 6.0, AXIS + length + 6.0);
            let value = format!("{} ({}×)", figure(rate / 1e6), figure(ratio));
            writeln!(
                body,
                r#"<text x="{name_end}" y="{y}" text-anchor="end">{contender}</text>
<rect x="{AXIS}" y="{top}" width="{length:.1}" height="12" fill="{colour}"/>
<text x="{value_start:.1}" y="{y}">{value}</text>"#
            )?;
        }
    }
    let height = y + LINE;
    Ok(format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="12" fill="#1f2328">
<title>{title}</title>
<rect width="{WIDTH}" height="{height}" fill="#fff"/>
{body}</svg>
"##
    ))
}
