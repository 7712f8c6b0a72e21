//! From a row of the file to a transaction.

use chipwire_keysys::pboc::Factor;
use chipwire_text::table::{Row, RowError, Table};

use super::cells::{self, Fault};
use super::{COLUMNS, DateOrder, Level, time};
use crate::{Direction, Money, Serial, Tac, TerminalId, Transaction, TransactionType};

/// The most characters of a cell that a message quotes.
const MAX_QUOTED: usize = 40;

#[derive(Clone, Copy)]
pub(super) struct Column<'a> {
    name: &'a str,
    place: usize,
}

/// Where one file keeps each value.
pub(super) struct Layout<'a> {
    columns: [Column<'a>; COLUMNS.len()],
    factors: Vec<Column<'a>>,
    date_order: Option<DateOrder>,
}

/// Why a row is malformed.
pub(super) enum Flaw<'a> {
    Shape(RowError),
    Cell(Column<'a>, Fault),
}

impl<'a> Layout<'a> {
    pub(super) fn new(
        table: &Table<'_>,
        levels: &'a [Level],
        date_order: Option<DateOrder>,
    ) -> Self {
        let column = |name| Column { name, place: table.column(name).unwrap_or(usize::MAX) };
        let factors = Level::columns(levels).map(column).collect();
        Self { columns: COLUMNS.map(column), factors, date_order }
    }

    /// Reads a row, and adds its factor to each of `factors`: one list for each level in a column.
    #[inline(always)]
    pub(super) fn parse(
        &self,
        row: &Row<'_>,
        factors: &mut [Vec<Factor>],
    ) -> Result<Transaction, Flaw<'a>> {
        if let Some(error) = row.error() {
            return Err(Flaw::Shape(error));
        }
        let [serial, kind, amount, terminal, terminal_seq, counter, balance, time, tac] =
            self.columns;
        let serial = Serial(serial.read(row, cells::hex)?);
        let (kind, direction) = kind.read(row, transaction_type)?;
        // What does not enter this kind's TAC may be left empty.
        let is_online = direction == Direction::Online;
        let transaction = Transaction {
            serial,
            kind,
            amount: amount.read(row, |cell| money(cell, kind))?,
            terminal: TerminalId(terminal.read(row, cells::hex)?),
            terminal_seq: terminal_seq.number(row, !is_online)?,
            counter: counter.number(row, true)?,
            balance: Money::from_fen(balance.number(row, is_online)?),
            time: time.read(row, |cell| time::parse(cell, self.date_order))?,
            tac: Tac(tac.read(row, cells::hex)?),
        };

        // No list grows unless all do.
        for column in &self.factors {
            column.read(row, cells::hex::<8>)?;
        }
        for (column, list) in self.factors.iter().zip(factors) {
            list.push(column.read(row, cells::hex)?);
        }
        Ok(transaction)
    }
}

impl<'a> Column<'a> {
    #[inline(always)]
    fn read<T>(
        self,
        row: &Row<'_>,
        parse: impl Fn(&[u8]) -> Result<T, Fault>,
    ) -> Result<T, Flaw<'a>> {
        parse(row.bytes(self.place)).map_err(|fault| Flaw::Cell(self, fault))
    }

    #[inline(always)]
    fn number<T: TryFrom<u64> + Default>(
        self,
        row: &Row<'_>,
        is_needed: bool,
    ) -> Result<T, Flaw<'a>> {
        match row.bytes(self.place) {
            [] if !is_needed => Ok(T::default()),
            cell => cells::number(cell).map_err(|fault| Flaw::Cell(self, fault)),
        }
    }
}

impl Flaw<'_> {
    pub(super) fn explain(self, row: &Row<'_>) -> String {
        let (Column { name, place }, fault) = match self {
            Self::Shape(error) => return error.to_string(),
            Self::Cell(column, fault) => (column, fault),
        };
        let cell: String = row.text(place).chars().take(MAX_QUOTED).collect();
        match chipwire_text::printable(&cell).as_str() {
            "" => format!("{name} {fault}"),
            cell => format!("{name} \"{cell}\" {fault}"),
        }
    }
}

#[inline]
fn transaction_type(cell: &[u8]) -> Result<(TransactionType, Direction), Fault> {
    let kind = cells::hex(cell).map(|[kind]| TransactionType(kind))?;
    match kind.direction() {
        _ if kind == TransactionType::UNLOAD => Err("is an unload, which has no TAC"),
        Some(direction) => Ok((kind, direction)),
        None => Err("is not a known type of transaction"),
    }
}

#[inline]
fn money(cell: &[u8], kind: TransactionType) -> Result<Money, Fault> {
    match Money::from_fen(cells::number(cell)?) {
        limit if kind == TransactionType::UPDATE_LIMIT && limit > Money::MAX_LIMIT => {
            Err("is larger than an overdraft limit can be")
        }
        money => Ok(money),
    }
}
