//! Metro gates with PSAMs: entry and exit taps, and cards that are pulled away too early.
//!
//! ```text
//! cargo run --bin fare_gate
//! ```
//!
//! `gate.rs` is the gate. This file builds two stations and a card, and sends a passenger through.

mod gate;

use std::error::Error;
use std::io::{self, Write};
use std::path::Path;

use chipwire_crypto::{SecretKey, TripleDes};
use chipwire_emulator::purse::{self as emulated, Account, KeyKind, PsamKeyKind, PsamProfile};
use chipwire_emulator::{Card, Tear};
use chipwire_keysys::pboc;
use chipwire_purse::journal::SqliteJournal;
use chipwire_purse::psam::{Psam, PsamApplication};
use chipwire_purse::{Diversification, Level, Profile, Serial, Terminal, Timestamp};
use chipwire_transport::WholeResponses;

use gate::{Gate, Trip, Way};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const CITY: [u8; 8] = [0x10, 0x00, 0xFF, 0, 0, 0, 0, 0];
const FARE_KEY: &[u8; 16] = b"metro's fare key";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result {
    commute(tempfile::tempdir()?.path(), &mut io::stdout()).await
}

async fn commute(folder: &Path, screen: &mut impl Write) -> Result {
    let (mut home, mut work) = (station(folder, 1).await?, station(folder, 6).await?);
    let mut card = passenger()?;
    // The debit is the sixth command of a tap.
    let taps = [
        (1, Way::In, None),
        (6, Way::Out, Some(Tear::AfterCommit)),
        (6, Way::Out, None),
        (6, Way::Out, None),
        (6, Way::In, Some(Tear::BeforeCommit)),
        (6, Way::In, None),
        (1, Way::Out, None),
    ];
    for (minute, (number, way, tear)) in (0..).zip(taps) {
        card.power_cycle();
        if let Some(moment) = tear {
            card.tear(moment, 5);
        }
        let gate = if number == 1 { &mut home } else { &mut work };
        let time = Timestamp::from_unix(1_900_000_000 + 60 * minute)?;
        let sign = gate.pass(WholeResponses::new(&mut card), way, time).await;
        writeln!(screen, "station {number}, {:<4} {sign}", format!("{way:?}:"))?;
    }
    Ok(())
}

async fn station(folder: &Path, number: u8) -> Result<Gate> {
    let key = SecretKey::<TripleDes>::new(FARE_KEY);
    let psam =
        PsamProfile::new([0x41, 0, 0, 0, 0, number]).with_key(PsamKeyKind::Purchase, 2, 1, &key);
    let psam = Psam::open(WholeResponses::new(psam.build()?), PsamApplication::Default).await?;
    let psam = psam.with_diversification(Diversification::new().with_level(Level::Fixed(CITY)));

    let journal = SqliteJournal::open(folder.join(format!("station-{number}.db")))?;
    let terminal = Terminal::new(Profile::TRIPLE_DES, psam.terminal());
    Ok(Gate::new(number, terminal.with_sam(psam).with_journal(journal)))
}

fn passenger() -> Result<Card> {
    let serial: Serial = "00011000000000000042".parse()?;
    let key =
        |master| pboc::diversify(&SecretKey::<TripleDes>::new(master), &[CITY, serial.factor()]);
    let card = emulated::Profile::new(serial.0)
        .with_key(KeyKind::Purchase, 1, 1, &key(FARE_KEY)?)
        .with_key(KeyKind::Tac, 0, 1, &key(b"metro's TAC key.")?)
        .with_purse(Account::new().with_balance(2_000))
        .with_record(Trip::FILE, Trip { last_way: Way::Out, station: 0 }.encode());
    Ok(card.build()?)
}

#[cfg(test)]
mod tests {
    #[tokio::test]
    async fn torn_taps_cost_no_extra_fare() {
        let (folder, mut screen) = (tempfile::tempdir().unwrap(), Vec::new());
        super::commute(folder.path(), &mut screen).await.unwrap();
        assert_eq!(
            String::from_utf8(screen).unwrap(),
            "station 1, In:  open; paid 0.00, balance 20.00\n\
             station 6, Out: closed; tap again\n\
             station 6, Out: open; paid 4.50 at the torn tap, balance 15.50\n\
             station 6, Out: closed; this card has not entered\n\
             station 6, In:  closed; tap again\n\
             station 6, In:  open; paid 0.00, balance 15.50\n\
             station 1, Out: open; paid 4.50, balance 11.00\n"
        );
    }
}
