//! A shop's till: a PSAM, a durable journal, a block list, and the day's clearing file.
//!
//! ```text
//! cargo run --bin till -- [FOLDER [SALE=FEN]...]
//! ```
//!
//! The folder keeps the journal, and may hold a `blocked.csv`. Run a sale twice, or kill the till
//! in the middle of one: the card pays once. For real cards, change only `readers.rs`.

mod readers;

use std::error::Error;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use chipwire_purse::journal::{self, SqliteJournal};
use chipwire_purse::psam::{Psam, PsamApplication};
use chipwire_purse::{self as purse, BlockList, Money, Order, Profile, Terminal, Timestamp};
use chipwire_transport::{Transport, WholeResponses};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.split_first() {
        Some((folder, sales)) => day(folder.as_ref(), sales, &mut io::stdout()).await,
        None => {
            let sales = ["tea=450", "tea=450", "bicycle=90000", "bread=1200"].map(String::from);
            day(tempfile::tempdir()?.path(), &sales, &mut io::stdout()).await
        }
    }
}

async fn day(folder: &Path, sales: &[String], screen: &mut impl Write) -> Result {
    fs::create_dir_all(folder)?;
    let psam = WholeResponses::new(readers::psam(folder)?);
    let psam = Psam::open(psam, PsamApplication::File(0xDF01)).await?;
    let mut terminal = Terminal::new(Profile::TRIPLE_DES, psam.terminal())
        .with_sam(psam)
        .with_journal(SqliteJournal::open(folder.join("journal.db"))?)
        .with_date_check(true);
    if folder.join("blocked.csv").exists() {
        terminal = terminal.with_block_list(BlockList::open(folder.join("blocked.csv"))?);
    }

    for sale in sales {
        let (name, fen) = sale.split_once('=').ok_or("a sale is NAME=FEN")?;
        // The reference is what makes the sale safe to repeat.
        let order = Order::purchase(Money::from_fen(fen.parse()?), now()?).with_reference(name);
        let card = WholeResponses::new(readers::next_card(folder)?);
        write!(screen, "{name}: ")?;
        sell(&mut terminal, card, &order, screen).await?;
    }

    if let Some(journal) = terminal.journal_mut() {
        let file = File::create(folder.join("clearing.csv"))?;
        let exported = journal::export(journal, |_| true, file).await?;
        writeln!(screen, "{} transactions in clearing.csv", exported.rows)?;
    }
    Ok(())
}

async fn sell(
    terminal: &mut Terminal,
    card: impl Transport,
    order: &Order,
    screen: &mut impl Write,
) -> io::Result<()> {
    let mut tap = match terminal.tap(card).await {
        Ok(tap) => tap,
        Err(error) => return writeln!(screen, "not paid: {error}"),
    };
    match tap.run(order).await {
        Ok(receipt) => {
            let paid = if receipt.is_recovered { "already paid" } else { "paid" };
            let purse::Transaction { amount, balance, tac, .. } = receipt.transaction;
            writeln!(screen, "{paid} {amount}, balance {balance}, TAC {tac}")?;
        }
        Err(purse::Error::Torn { .. }) => writeln!(screen, "present the same card again")?,
        Err(error @ (purse::Error::Unverified { .. } | purse::Error::EarlierAttempt(_))) => {
            writeln!(screen, "call the manager: {error}")?;
        }
        Err(error) => writeln!(screen, "not paid: {error}")?,
    }
    // A torn sale that the customer walked away from may turn out to be owed to them.
    for entry in tap.settled() {
        let name = entry.intent.reference.as_deref().unwrap_or_default();
        writeln!(screen, "  the torn sale {name} is {}", entry.state)?;
    }
    Ok(())
}

fn now() -> Result<Timestamp> {
    Ok(jiff::ZonedDateTime::now().strftime("%Y%m%d%H%M%S").to_string().parse()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn run(folder: &Path, sales: &[&str]) -> String {
        let (mut screen, sales) = (Vec::new(), sales.iter().map(|&sale| sale.to_owned()));
        day(folder, &sales.collect::<Vec<_>>(), &mut screen).await.unwrap();
        String::from_utf8(screen).unwrap()
    }

    #[tokio::test]
    async fn each_sale_is_paid_once_across_restarts() {
        let folder = tempfile::tempdir().unwrap();
        let first = run(folder.path(), &["tea=450", "bicycle=90000"]).await;
        assert!(first.starts_with("tea: paid 4.50, balance 95.50"), "{first}");
        assert!(first.contains("bicycle: not paid: the balance is too low"), "{first}");

        let second = run(folder.path(), &["tea=450", "bread=1200"]).await;
        assert!(second.starts_with("tea: already paid 4.50"), "{second}");
        assert!(second.contains("balance 83.50") && second.contains("2 transactions"), "{second}");

        fs::write(folder.path().join("blocked.csv"), "00012001081700000001").unwrap();
        assert!(run(folder.path(), &["milk=300"]).await.contains("on the block list"));
    }
}
