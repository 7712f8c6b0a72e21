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
    let mut stdout = Escaped(BufWriter::new(io::stdout()));
    let written = serde_json::to_writer_pretty(&mut stdout, value).map_err(io::Error::from);
    remember(written.and_then(|()| writeln!(stdout)).and_then(|()| stdout.flush()));
}

/// Writes one result of a stream as a line of JSON.
pub(crate) fn json_line(value: &serde_json::Value) {
    remember(Escaped(io::stdout()).write_all(format!("{value}\n").as_bytes()));
}

/// A JSON array that is written as its items come, and is closed when this is dropped.
#[derive(Default)]
pub(crate) struct JsonArray {
    has_items: bool,
}

impl JsonArray {
    pub(crate) fn push(&mut self, item: &serde_json::Value) {
        let lead = if std::mem::replace(&mut self.has_items, true) { ',' } else { '[' };
        let text = format!("{lead}\n{item:#}").replace('\n', "\n  ");
        remember(Escaped(io::stdout()).write_all(text.as_bytes()));
    }
}

impl Drop for JsonArray {
    fn drop(&mut self) {
        write_result(if self.has_items { "\n]" } else { "[]" });
    }
}

/// Escapes what JSON allows in a string and a terminal obeys: DEL, C1 and the reordering marks.
///
/// Each write must be whole UTF-8, which `serde_json` promises.
struct Escaped<W>(W);

impl<W: Write> Write for Escaped<W> {
    fn write(&mut self, json: &[u8]) -> io::Result<usize> {
        const DEL: u8 = 0x7F;
        if json.iter().all(|&byte| byte < DEL) {
            return self.0.write_all(json).map(|()| json.len());
        }
        for character in String::from_utf8_lossy(json).chars() {
            let text = character.to_string();
            if character < DEL.into() || chipwire_text::printable(&text) == text {
                self.0.write_all(text.as_bytes())?;
            } else {
                text.encode_utf16().try_for_each(|unit| write!(self.0, "\\u{unit:04x}"))?;
            }
        }
        Ok(json.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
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

/// Whether results can no longer be written, so that an endless command may as well stop.
pub(crate) fn is_closed() -> bool {
    FIRST_ERROR.get().is_some()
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

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    #[test]
    fn json_has_no_raw_control_code_and_means_the_same() {
        let value = json!({ "\u{85}": "张\x1B\x7F\u{9B}2J\u{202E}\\\u{9D}" });
        let mut written = super::Escaped(Vec::new());
        serde_json::to_writer(&mut written, &value).unwrap();
        let text = String::from_utf8(written.0).unwrap();
        assert_eq!(text, r#"{"\u0085":"张\u001b\u007f\u009b2J\u202e\\\u009d"}"#);
        assert_eq!(text.parse::<Value>().unwrap(), value);
    }
}
