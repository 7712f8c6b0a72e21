//! `chipwire purse journal`, `resolve` and `export`.

use std::io;
use std::path::{Path, PathBuf};

use chipwire_purse::journal::{self, Entry, Exported, Journal, Resolution, SqliteJournal};
use chipwire_purse::{Date, Error};
use serde_json::{Value, json};

use super::scheme::one_of;
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;

/// A terminal cannot write while the journal is being read, so it is read a little at a time.
const PAGE: usize = 1024;

#[derive(Debug, clap::Args)]
pub(super) struct ListArgs {
    /// The terminal's journal
    #[arg(long, value_name = "FILE")]
    journal: PathBuf,

    /// Show only entries that are pending, unknown or marked for review, and not yet resolved
    #[arg(long)]
    review: bool,
}

#[derive(Debug, clap::Args)]
#[command(after_help = "It moves no money and needs no card. Run it again to correct a decision.")]
pub(super) struct ResolveArgs {
    /// The entry's number, as `purse journal --review` shows it
    entry: u64,

    /// What became of the money. Unless it is committed, the entry's reference can be paid anew
    #[arg(long = "as", value_name = "OUTCOME", value_parser = one_of(Resolution::ALL, Resolution::name))]
    resolution: Resolution,

    /// The terminal's journal
    #[arg(long, value_name = "FILE")]
    journal: PathBuf,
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
        let (mut listed, mut after) = (Vec::new(), 0);
        loop {
            let page = journal.entries(after, PAGE).await;
            let page = page.map_err(|error| Failure::file(&self.journal, error))?;
            let Some(last) = page.last() else { break };
            after = last.id;
            let shown = page.iter().filter(|entry| !self.review || entry.needs_review());
            match global.json {
                true => listed.extend(shown.map(entry_json)),
                false => shown.map(describe).for_each(output::line),
            }
        }
        if global.json {
            output::json(&listed.into());
        }
        Ok(())
    }
}

impl ResolveArgs {
    pub(super) async fn run(self, global: &Global) -> Result {
        let resolved = open_existing(&self.journal)?.resolve(self.entry, self.resolution).await;
        let entry = resolved.map_err(|error| match error {
            Error::NothingToResolve(..) => Failure::refused(error),
            _ => Failure::file(&self.journal, error),
        })?;
        match global.json {
            true => output::json(&entry_json(&entry)),
            false => output::line(describe(&entry)),
        }
        Ok(())
    }
}

impl ExportArgs {
    pub(super) async fn run(self, global: &Global) -> Result {
        let mut journal = open_existing(&self.journal)?;
        let unwritable = |error: io::Error| Failure::new_file(&self.file, error);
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

pub(super) fn describe(entry: &Entry) -> String {
    let (id, intent, state) = (entry.id, &entry.intent, entry.summary());
    let (proposal, serial) = (&intent.proposal, intent.serial);
    let (time, kind, amount) =
        (proposal.time, proposal.kind.name().unwrap_or_default(), proposal.amount);
    let reference =
        intent.reference.as_ref().map(|text| format!(" for {text}")).unwrap_or_default();
    format!("entry {id}, {time}, card {serial}, {kind} of {amount}{reference}: {state}")
}

pub(super) fn entry_json(entry: &Entry) -> Value {
    let Entry { id, intent, state, resolution, .. } = entry;
    let proposal = &intent.proposal;
    let balance = proposal.balance_after().ok().filter(|_| entry.moved_money() == Some(true));
    json!({
        "entry": id,
        "state": state.name(),
        "reason": state.reason(),
        "resolution": resolution.map(Resolution::name),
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
