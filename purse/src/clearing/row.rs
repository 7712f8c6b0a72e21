//! From a row of the file to a transaction.

use chipwire_keysys::pboc::Factor;
use chipwire_text::table::{Row, Table};

use super::cells::{self, Fault};
use super::{COLUMNS, DateOrder, Level, time};
use crate::{Direction, Money, Serial, Tac, TerminalId, Transaction, TransactionType};

/// The most characters of a cell that a message quotes.
const MAX_QUOTED: usize = 40;

#[derive(Clone, Copy)]
struct Column<'a> {
    name: &'a str,
    place: usize,
}

/// Where one file keeps each value.
pub(super) struct Layout<'a> {
    columns: [Column<'a>; COLUMNS.len()],
    factors: Vec<Column<'a>>,
    date_order: Option<DateOrder>,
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
    pub(super) fn parse(
        &self,
        row: &Row<'_>,
        factors: &mut [Vec<Factor>],
    ) -> Result<Transaction, String> {
        if let Some(error) = row.error() {
            return Err(error.to_string());
        }
        let [serial, kind, amount, terminal, terminal_seq, counter, balance, time, tac] =
            self.columns;
        let serial = Serial(serial.read(row, cells::hex)?);
        let (kind, direction) = kind.read(row, transaction_type)?;
        // What does not enter this kind's TAC may be left empty.
        let number_for = |needed_by| {
            move |cell: &[u8]| match cell {
                [] if direction != needed_by => Ok(0),
                _ => cells::number(cell),
            }
        };
        let transaction = Transaction {
            serial,
            kind,
            amount: amount.read(row, |cell| money(cell, kind))?,
            terminal: TerminalId(terminal.read(row, cells::hex)?),
            terminal_seq: terminal_seq.read(row, number_for(Direction::Offline))?,
            counter: counter.read(row, cells::number)?,
            balance: Money::from_fen(balance.read(row, number_for(Direction::Online))?),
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

impl Column<'_> {
    #[inline]
    fn read<T>(
        self,
        row: &Row<'_>,
        parse: impl Fn(&[u8]) -> Result<T, Fault>,
    ) -> Result<T, String> {
        parse(row.bytes(self.place)).map_err(|fault| self.explain(row, fault))
    }

    #[cold]
    fn explain(self, row: &Row<'_>, fault: Fault) -> String {
        let cell: String = row.text(self.place).chars().take(MAX_QUOTED).collect();
        match chipwire_text::printable(&cell).as_str() {
            "" => format!("{} {fault}", self.name),
            cell => format!("{} \"{cell}\" {fault}", self.name),
        }
    }
}

fn transaction_type(cell: &[u8]) -> Result<(TransactionType, Direction), Fault> {
    let kind = cells::hex(cell).map(|[kind]| TransactionType(kind))?;
    match kind.direction() {
        _ if kind == TransactionType::UNLOAD => Err("is an unload, which has no TAC"),
        Some(direction) => Ok((kind, direction)),
        None => Err("is not a known type of transaction"),
    }
}

fn money(cell: &[u8], kind: TransactionType) -> Result<Money, Fault> {
    match Money::from_fen(cells::number(cell)?) {
        limit if kind == TransactionType::UPDATE_LIMIT && limit > Money::MAX_LIMIT => {
            Err("is larger than an overdraft limit can be")
        }
        money => Ok(money),
    }
}
