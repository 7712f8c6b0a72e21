//! A made-up day, for trying clearing out.

use std::io::{BufWriter, Write};

use chipwire_apdu::hex::Hex;
use chipwire_keysys::pboc::Factor;

use super::{COLUMNS, Clearing, ClearingError};
use crate::{Error, Money, Serial, Tac, TerminalId, Timestamp, Transaction, TransactionType};

const VISITS: u64 = 4;
const TERMINALS: u64 = 1000;
const REGIONS: u64 = 10;
const LOAD: u32 = 10_000;
const BATCH: usize = 4096;

/// 1 January 2025, 05:00, and the 18 hours of service after it.
const OPENING: u64 = 1_735_707_600;
const SERVICE: u64 = 18 * 3600;

/// A prime above any number of cards: multiplying by it shuffles them.
const SHUFFLE: u64 = 2_654_435_761;

impl Clearing {
    /// Writes a clearing file of `records` rows that are all valid under these keys.
    ///
    /// Each card is loaded once and pays three fares, at a thousand terminals. The same call
    /// always writes the same file.
    pub fn write_sample_day(&self, records: u32, output: impl Write) -> Result<(), ClearingError> {
        let mut output = BufWriter::new(output);
        let names = self.columns();
        writeln!(output, "{}", names.join(",")).map_err(ClearingError::Output)?;

        for start in (0..records).step_by(BATCH) {
            let rows = (start..records).take(BATCH).filter_map(|row| transaction(row, records));
            let transactions: Vec<Transaction> = rows.collect();
            let regions: Vec<Factor> = transactions.iter().map(region).collect();
            let by_row = vec![regions; names.len() - COLUMNS.len()];
            let tacs = self.master.compute_tacs(&self.upper(&by_row), &transactions)?;
            for (transaction, tac) in transactions.iter().zip(tacs) {
                let tac = tac.ok_or(Error::NoTac(transaction.kind))?;
                let Transaction { serial, kind, terminal, terminal_seq, counter, time, .. } =
                    transaction;
                let (amount, balance) = (transaction.amount.fen(), transaction.balance.fen());
                let factors: String =
                    by_row.iter().map(|_| format!(",{}", Hex(&region(transaction)))).collect();
                writeln!(
                    output,
                    "{serial},{kind},{amount},{terminal},{terminal_seq},{counter},{balance},{time},{tac}{factors}"
                )
                .map_err(ClearingError::Output)?;
            }
        }
        output.flush().map_err(ClearingError::Output)
    }
}

fn transaction(row: u32, records: u32) -> Option<Transaction> {
    let (row, records) = (u64::from(row), u64::from(records));
    let cards = records.div_ceil(VISITS);
    let (card, visit) = (row % cards * SHUFFLE % cards, row / cards);
    let fare = |visit: u64| 200 + (card + visit) % 8 * 50;
    let spent = u32::try_from((1..=visit).map(fare).sum::<u64>()).ok()?;
    let (kind, amount) = match visit {
        0 => (TransactionType::LOAD, LOAD),
        _ => (TransactionType::PURCHASE, fare(visit).try_into().ok()?),
    };
    Some(Transaction {
        serial: Serial(decimal(3_104_770_000_000_000_000 + card)),
        kind,
        amount: Money::from_fen(amount),
        terminal: TerminalId(decimal(310_000_000_000 + row % TERMINALS)),
        terminal_seq: (row / TERMINALS).try_into().ok()?,
        counter: (card % 500 + visit).try_into().ok()?,
        balance: Money::from_fen(LOAD - spent),
        time: Timestamp::from_unix(OPENING + row * SERVICE / records).ok()?,
        tac: Tac([0; 4]),
    })
}

/// The factor of a level that each row has in a column.
fn region(transaction: &Transaction) -> Factor {
    decimal(u64::from_be_bytes(transaction.serial.factor()) % REGIONS)
}

/// `number` in BCD, as serials are printed on cards.
fn decimal<const N: usize>(mut number: u64) -> [u8; N] {
    let mut bytes = [0; N];
    for byte in bytes.iter_mut().rev() {
        [.., *byte] = (number / 10 % 10 * 16 + number % 10).to_be_bytes();
        number /= 100;
    }
    bytes
}
