use std::io::Write;

use chipwire_apdu::hex::Hex;

use super::{Entry, Journal, Resolution};
use crate::{Error, Transaction};

const COLUMNS: &str = "serial,type,amount,terminal,terminal_seq,counter,balance,time,tac,\
                       issuer,entry,review,resolution,reference";

/// Entries are fetched so many at a time, so that a terminal can write in between.
const PAGE: usize = 1024;

/// What an [`export`] wrote, and what it left out that somebody should look at.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exported {
    /// The rows written.
    pub rows: u64,
    /// Those of them that are marked for review.
    pub for_review: u64,
    /// Committed transactions with no TAC to clear: unloads, and those whose TAC was lost.
    pub without_tac: u64,
    /// Entries that wait for their card.
    pub pending: u64,
    /// Entries that their card could not settle.
    pub unknown: u64,
}

/// Writes a clearing file of the wanted entries that moved money and have a TAC.
///
/// An entry may be settled or resolved days later, so export its day again while it has any left.
///
/// Hex starts with `0x`, times have a `T`, and a reference that looks like a formula gets a `'`,
/// so that a spreadsheet keeps them all as text.
pub async fn export(
    journal: &mut (impl Journal + ?Sized),
    is_wanted: impl Fn(&Entry) -> bool + Send + Sync,
    output: impl Write + Send,
) -> Result<Exported, Error> {
    let failed = |error| Error::Journal(format!("cannot write the export: {error}").into());
    let mut writer = csv::Writer::from_writer(output);
    writer.write_record(COLUMNS.split(',')).map_err(failed)?;

    let (mut exported, mut after) = (Exported::default(), 0);
    loop {
        let page = journal.entries(after, PAGE).await?;
        let Some(last) = page.last() else { break };
        after = last.id;
        for entry in page.iter().filter(|entry| is_wanted(entry)) {
            let transaction = entry.transaction().filter(|it| it.tac_message().is_some());
            match (transaction, entry.moved_money()) {
                (Some(transaction), _) => {
                    writer.write_record(row(entry, &transaction)).map_err(failed)?;
                    exported.rows += 1;
                    exported.for_review += u64::from(entry.needs_review());
                }
                (None, Some(true)) => exported.without_tac += 1,
                (None, Some(false)) => {}
                (None, None) if entry.is_pending() => exported.pending += 1,
                (None, None) => exported.unknown += 1,
            }
        }
    }
    writer.flush().map_err(|error| failed(error.into()))?;
    Ok(exported)
}

fn row(entry: &Entry, transaction: &Transaction) -> [String; 14] {
    [
        format!("0x{}", transaction.serial),
        format!("0x{}", transaction.kind),
        transaction.amount.fen().to_string(),
        format!("0x{}", transaction.terminal),
        transaction.terminal_seq.to_string(),
        transaction.counter.to_string(),
        transaction.balance.fen().to_string(),
        transaction.time.to_string().replace(' ', "T"),
        format!("0x{}", transaction.tac),
        format!("0x{}", Hex(&entry.intent.issuer)),
        entry.id.to_string(),
        entry.state.reason().unwrap_or_default().to_owned(),
        entry.resolution.map(Resolution::name).unwrap_or_default().to_owned(),
        as_text(entry.intent.reference.as_deref().unwrap_or_default()),
    ]
}

/// A reference such as `007` or `1-2` would become a number or a date.
fn as_text(reference: &str) -> String {
    let cell = chipwire_text::inert(reference);
    if cell.starts_with(|first: char| first.is_ascii_digit()) { format!("'{cell}") } else { cell }
}
