//! `chipwire purse journal` and `chipwire purse export`.

use std::io;
use std::path::{Path, PathBuf};

use chipwire_purse::Date;
use chipwire_purse::journal::{self, Entry, Exported, Journal, SqliteJournal, State};
use serde_json::{Value, json};

use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;

#[derive(Debug, clap::Args)]
pub(super) struct ListArgs {
    /// The terminal's journal
    #[arg(long, value_name = "FILE")]
    journal: PathBuf,

    /// Show only entries that are pending, unknown or marked for review
    #[arg(long)]
    review: bool,
}

#[derive(Debug, clap::Args)]
pub(super) struct ExportArgs {
    /// The clearing file to write. An existing file is never replaced
    file: PathBuf,

    /// The terminal's journal
    #[arg(long, value_name = "FILE")]
    journal: PathBuf,

    /// Export only the transactions of this day
    #[arg(long, value_name = "YYYYMMDD")]
    day: Option<Date>,
}

impl ListArgs {
    pub(super) async fn run(self, global: &Global) -> Result {
        let mut journal = open_existing(&self.journal)?;
        let entries = journal.entries(0, usize::MAX).await;
        let entries = entries.map_err(|error| Failure::file(&self.journal, error))?;
        let needs_review = |state: State| state == State::Pending || state.reason().is_some();
        let shown = entries.iter().filter(|entry| !self.review || needs_review(entry.state));
        if global.json {
            output::json(&shown.map(entry_json).collect());
        } else {
            shown.map(describe).for_each(output::line);
        }
        Ok(())
    }
}

impl ExportArgs {
    pub(super) async fn run(self, global: &Global) -> Result {
        let mut journal = open_existing(&self.journal)?;
        let unwritable = |error: io::Error| match error.kind() {
            io::ErrorKind::AlreadyExists => {
                Failure::file(&self.file, "the file exists; choose another name or delete it")
            }
            _ => Failure::file(&self.file, error),
        };
        // Half a clearing file would pass for a whole one, so it gets its name only when complete.
        let folder = self.file.parent().filter(|folder| !folder.as_os_str().is_empty());
        let draft = tempfile::NamedTempFile::new_in(folder.unwrap_or(Path::new(".")))
            .map_err(unwritable)?;
        let is_wanted =
            |entry: &Entry| self.day.is_none_or(|day| day == entry.intent.proposal.time.date());
        let exported = journal::export(&mut journal, is_wanted, draft.as_file()).await;
        let Exported { rows, for_review, without_tac, pending, unknown, .. } =
            exported.map_err(|error| Failure::file(&self.journal, error))?;
        draft.as_file().sync_all().map_err(unwritable)?;
        draft.persist_noclobber(&self.file).map_err(|failed| unwritable(failed.error))?;

        if global.json {
            output::json(&json!({
                "rows": rows,
                "for_review": for_review,
                "without_tac": without_tac,
                "pending": pending,
                "unknown": unknown,
            }));
        } else {
            output::field("Rows written", format_args!("{rows}, of which {for_review} for review"));
            output::field(
                "Left out",
                format_args!("{without_tac} without a TAC, {pending} pending, {unknown} unknown"),
            );
        }
        Ok(())
    }
}

pub(super) fn open_existing(path: &Path) -> Result<SqliteJournal> {
    SqliteJournal::open_existing(path).map_err(|error| Failure::file(path, error))
}

pub(super) fn describe(Entry { id, intent, state }: &Entry) -> String {
    let (proposal, serial) = (&intent.proposal, intent.serial);
    let (time, kind, amount) =
        (proposal.time, proposal.kind.name().unwrap_or_default(), proposal.amount);
    let reference =
        intent.reference.as_ref().map(|text| format!(" for {text}")).unwrap_or_default();
    format!("entry {id}, {time}, card {serial}, {kind} of {amount}{reference}: {state}")
}

pub(super) fn entry_json(Entry { id, intent, state }: &Entry) -> Value {
    let proposal = &intent.proposal;
    let balance =
        proposal.balance_after().ok().filter(|_| matches!(state, State::Committed { .. }));
    json!({
        "entry": id,
        "state": state.name(),
        "reason": state.reason(),
        "serial": intent.serial.to_string(),
        "type": proposal.kind.to_string(),
        "amount": proposal.amount.fen(),
        "terminal": proposal.terminal.to_string(),
        "terminal_seq": intent.terminal_seq,
        "counter": proposal.counter,
        "balance": balance.map(|balance| balance.fen()),
        "time": proposal.time.to_string(),
        "tac": state.tac().map(|tac| tac.to_string()),
        "reference": intent.reference,
    })
}
