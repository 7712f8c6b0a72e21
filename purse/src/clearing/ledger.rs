//! The rows with a right TAC, in 32 bytes each.
//!
//! They are only appended while the file is read. At its end each shard is sorted, which puts a
//! card's rows side by side and shows duplicates and gaps in one pass. A hash table would take more
//! memory, and miss the cache for every row.

use std::cmp::Ordering;
use std::io;

use foldhash::HashMap;
use rayon::prelude::*;

use super::{Event, Flagged, Gap, Reason, Report, Totals};
use crate::{Direction, Money, Serial, Tac, TerminalId, Transaction, TransactionType};

const SHARD_BITS: u32 = 6;
const LINE_BITS: u32 = 31;
const COUNTER_BITS: u32 = 16;

/// The fewest entries whose memory is worth giving back.
const MIN_RELEASED: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// From the top: the serial's right 8 bytes, its left 2, the direction, the counter, the line.
    order: u128,
    content: Content,
}

/// What is kept of the fields that every TAC covers.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Content {
    tac: Tac,
    amount: Money,
    terminal: TerminalId,
    kind: TransactionType,
}

impl Content {
    /// By all of it, so that a row that only shares a TAC cannot come between a row and its copy.
    fn compare(&self, other: &Self) -> Ordering {
        let rest = |content: &Self| (content.amount.fen(), content.terminal.0, content.kind.0);
        let by_tac = u32::from_ne_bytes(self.tac.0).cmp(&u32::from_ne_bytes(other.tac.0));
        by_tac.then_with(|| rest(self).cmp(&rest(other)))
    }
}

impl Entry {
    /// `None` if the line's number is too high.
    #[inline]
    pub(super) fn new(transaction: &Transaction, line: u64) -> Option<Self> {
        let Transaction { serial, kind, amount, terminal, counter, tac, .. } = *transaction;
        let [first, second, factor @ ..] = serial.0;
        let is_offline = kind.direction() == Some(Direction::Offline);
        let order = u128::from(u64::from_be_bytes(factor)) << 64
            | u128::from(u16::from_be_bytes([first, second])) << 48
            | u128::from(is_offline) << (COUNTER_BITS + LINE_BITS)
            | u128::from(counter) << LINE_BITS
            | u128::from(line);
        (line >> LINE_BITS == 0)
            .then_some(Self { order, content: Content { tac, amount, terminal, kind } })
    }

    /// The bytes that diversify the card's key.
    fn card(&self) -> u64 {
        (self.order >> 64) as u64
    }

    /// The serial and the direction: one counter's worth of transactions.
    fn series(&self) -> u128 {
        self.order >> (COUNTER_BITS + LINE_BITS)
    }

    #[expect(clippy::cast_possible_truncation, reason = "it cuts the field out")]
    fn counter(&self) -> u16 {
        (self.order >> LINE_BITS) as u16
    }

    #[expect(clippy::cast_possible_truncation, reason = "it cuts the field out")]
    fn line(&self) -> u32 {
        self.order as u32 & ((1 << LINE_BITS) - 1)
    }

    /// The counter values between this entry and `next`, if both count in one series.
    fn gap_to(&self, next: &Self) -> Option<Gap> {
        let (first, last) = (self.counter().checked_add(1)?, next.counter().checked_sub(1)?);
        if self.series() != next.series() || first > last {
            return None;
        }
        let mut serial = Serial(*self.order.to_be_bytes().first_chunk()?);
        serial.0.rotate_right(2);
        Some(Gap { serial, direction: self.content.kind.direction()?, first, last })
    }
}

/// All rows of one card are in one shard.
pub(super) struct Ledger(Vec<Vec<Entry>>);

impl Ledger {
    pub(super) fn new() -> Self {
        Self(vec![Vec::new(); 1 << SHARD_BITS])
    }

    pub(super) fn extend(&mut self, entries: Vec<Entry>) {
        for entry in entries {
            // Fibonacci hashing, since serials are mostly consecutive and in BCD.
            let place = entry.card().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - SHARD_BITS);
            if let Some(shard) = usize::try_from(place).ok().and_then(|at| self.0.get_mut(at)) {
                if shard.len() == shard.capacity() {
                    // Doubling would break the promise of 48 bytes a row.
                    shard.reserve_exact(shard.len() / 8 + 64);
                }
                shard.push(entry);
            }
        }
    }

    /// Completes `report`, and tells of duplicates and suspects.
    pub(super) fn close(
        self,
        report: &mut Report,
        observe: &mut impl FnMut(Event<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let shards = self.0.into_par_iter().fold(Findings::default, Findings::with_shard);
        let Findings { valid, mut duplicates, mut suspects, mut gaps, terminals } =
            shards.reduce(Findings::default, Findings::merged);

        gaps.par_sort_unstable();
        report.gaps = gaps;
        report.terminals = terminals.into_iter().collect();
        report.terminals.par_sort_unstable_by_key(|(terminal, _)| *terminal);
        report.valid = valid;
        report.duplicates = duplicates.len() as u64;
        report.suspects = suspects.len() as u64;

        duplicates.par_sort_unstable();
        suspects.par_sort_unstable();
        let duplicates =
            duplicates.into_iter().map(|(line, of)| (line, Reason::Duplicate(of.into())));
        let suspects = suspects.into_iter().map(|(line, of)| (line, Reason::Suspect(of.into())));
        duplicates.chain(suspects).try_for_each(|(line, reason)| {
            observe(Event::Flagged(&Flagged { line: line.into(), reason, source: None }))
        })
    }
}

#[derive(Default)]
struct Findings {
    valid: u64,
    /// The line of each, and the line that it repeats.
    duplicates: Vec<(u32, u32)>,
    suspects: Vec<(u32, u32)>,
    gaps: Vec<Gap>,
    terminals: HashMap<TerminalId, Totals>,
}

impl Findings {
    fn with_shard(mut self, mut entries: Vec<Entry>) -> Self {
        entries.sort_unstable_by_key(|entry| entry.order);
        entries.dedup_by(|entry, kept| {
            let is_same = (entry.series(), entry.counter()) == (kept.series(), kept.counter());
            if is_same {
                self.duplicates.push((entry.line(), kept.line()));
            } else {
                self.gaps.extend(kept.gap_to(entry));
            }
            is_same
        });

        self.valid += entries.len() as u64;
        for Entry { content, .. } in &entries {
            self.terminals.entry(content.terminal).or_default().add(content.kind, content.amount);
        }
        self.find_suspects(entries);
        self
    }

    /// `entries` has each card's rows side by side.
    fn find_suspects(&mut self, mut entries: Vec<Entry>) {
        for card in entries.chunk_by_mut(|a, b| a.card() == b.card()) {
            card.sort_unstable_by(|a, b| {
                a.content.compare(&b.content).then_with(|| b.line().cmp(&a.line()))
            });
        }
        // From the end, each row comes before its copies.
        let Some(mut original) = entries.pop() else { return };
        while let Some(entry) = entries.pop() {
            if (entry.card(), entry.content) != (original.card(), original.content) {
                original = entry;
                continue;
            }
            self.suspects.push((entry.line(), original.line()));
            // An entry, a gap and a suspect for each row would be more than 48 bytes.
            if entries.capacity() - entries.len() > entries.len() / 32 + MIN_RELEASED {
                entries.shrink_to_fit();
            }
        }
    }

    fn merged(mut self, other: Self) -> Self {
        self.valid += other.valid;
        self.duplicates = joined(self.duplicates, other.duplicates);
        self.suspects = joined(self.suspects, other.suspects);
        self.gaps = joined(self.gaps, other.gaps);
        for (terminal, totals) in other.terminals {
            let sum = self.terminals.entry(terminal).or_default();
            *sum = sum.merged(totals);
        }
        self
    }
}

/// Copies the shorter list only.
fn joined<T>(first: Vec<T>, second: Vec<T>) -> Vec<T> {
    let (mut long, short) =
        if first.len() >= second.len() { (first, second) } else { (second, first) };
    long.reserve_exact(short.len());
    long.extend(short);
    long
}
