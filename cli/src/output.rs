//! Results go to standard output; progress, traces and warnings to standard error.
//!
//! Nothing here panics or ends the process when a stream is closed, since a card may be in the
//! middle of a transaction. Control codes in the text are escaped.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::sync::OnceLock;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::failure::{Failure, Result};

static FIRST_ERROR: OnceLock<io::Error> = OnceLock::new();

/// Writes a line of the result.
pub(crate) fn line(text: impl Display) {
    write_result(&chipwire_text::printable(&text.to_string()));
}

/// Writes a labelled line of the result.
pub(crate) fn field(label: &str, value: impl Display) {
    line(format_args!("{label:<18} {value}"));
}

/// Writes the result as JSON.
pub(crate) fn json(value: &serde_json::Value) {
    stream_json(value);
}

/// Like [`json`], for a result that is too large to hold twice.
pub(crate) fn stream_json(value: &impl serde::Serialize) {
    let mut stdout = BufWriter::new(io::stdout());
    let written = serde_json::to_writer_pretty(&mut stdout, value).map_err(io::Error::from);
    remember(written.and_then(|()| writeln!(stdout)).and_then(|()| stdout.flush()));
}

/// Writes one result of a stream as a line of JSON.
pub(crate) fn json_line(value: &serde_json::Value) {
    write_result(&value.to_string());
}

/// Writes text of our own as it is.
pub(crate) fn write_result(text: &str) {
    remember(writeln!(io::stdout(), "{text}"));
}

fn remember(written: io::Result<()>) {
    if let Err(error) = written {
        let _ = FIRST_ERROR.set(error);
    }
}

/// Fails if a result was lost, unless its reader chose to stop reading.
pub(crate) fn finish() -> Result {
    match FIRST_ERROR.get().filter(|error| error.kind() != io::ErrorKind::BrokenPipe) {
        Some(error) => Err(Failure::link(error).context("done, but the result cannot be written")),
        None => Ok(()),
    }
}

/// Tells the user something that is not a result.
pub(crate) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{}", chipwire_text::printable(&text.to_string()));
}

pub(crate) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// A bar of `total` steps that shows on a terminal only, and leaves no trace.
pub(crate) fn progress(label: &'static str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {eta}");
    ProgressBar::new(total)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(label)
        .with_finish(ProgressFinish::AndClear)
}
