//! Issuing user cards from a list of cardholders.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use chipwire_crypto::Pin;
use chipwire_terminal::{
    Batch, CardNumber, CardState, Cardholders, Error, Issued, KeyCardKind, Ledger, Scheme, Station,
};
use serde_json::{Value, json};

use super::{Setup, pin, report, sent};
use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::output;
use crate::reader::Reader;
use crate::secret::SecretArg;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Check a list of cardholders, and show how far their cards have come. No card is needed
    Check(List),
    /// With an issuer card, make user cards for a list of cardholders
    UserCards(UserCards),
    /// Let a number go onto a new card, once its own is lost or destroyed
    Release {
        #[command(flatten)]
        list: List,
        /// The card's number
        number: CardNumber,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct List {
    /// A CSV file with the column `number`, and a column for any of the scheme's fields
    #[arg(value_name = "CSV")]
    holders: PathBuf,
    /// The record of which cards are done; by default, the list's name with `.ledger` added
    #[arg(long, value_name = "FILE", env = "CHIPWIRE_LEDGER")]
    ledger: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
pub(super) struct UserCards {
    #[command(flatten)]
    list: List,
    /// The readers with the cards, one card each. Without them, --reader is used: for one card, or
    /// at a keyboard for one after another
    #[arg(value_name = "READER")]
    cards: Vec<Reader>,
    /// The PIN that every card starts with, and that a reload goes back to
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_INITIAL_PIN", hide_env_values = true)]
    initial_pin: SecretArg,
}

impl Command {
    pub(super) async fn run(self, setup: &Setup, global: &Global) -> Result {
        let scheme = setup.scheme()?;
        match self {
            Self::Check(list) => list.check(&scheme, global),
            Self::UserCards(args) => args.run(scheme, setup, global).await,
            Self::Release { list, number } => {
                let ledger = list.ledger_path().exists().then(|| list.ledger()).transpose()?;
                let ledger = ledger.filter(|ledger| ledger.state(&number) != CardState::Waiting);
                let absent = || Failure::file(&list.ledger_path(), "no card has that number");
                ledger.ok_or_else(absent)?.release(number)?;
                let json = json!({ "released": number.to_string() });
                report(global, format_args!("{number} is waiting for a card again"), &json);
                Ok(())
            }
        }
    }
}

impl List {
    fn holders(&self, scheme: &Scheme) -> Result<Cardholders> {
        let holders = Cardholders::open(&self.holders, scheme);
        let holders = holders.map_err(|error| self.refusal(error))?;
        for column in holders.ignored_columns() {
            output::warn(format_args!(
                "the column {column} is no field of the scheme, and is ignored"
            ));
        }
        for field in scheme.fields().iter().filter(|field| field.record_len().is_none()) {
            if holders.as_slice().first().is_some_and(|holder| holder.value(field).is_none()) {
                output::warn(format_args!(
                    "the field {} has no column, and stays empty",
                    field.name()
                ));
            }
        }
        Ok(holders)
    }

    /// A failure is one line, so several problems are listed ahead of it.
    fn refusal(&self, error: Error) -> Failure {
        const SHOWN: usize = 100;
        match error {
            Error::File(problems) if problems.len() > 1 => {
                for problem in problems.iter().take(SHOWN) {
                    output::note(format_args!("{}: {problem}", self.holders.display()));
                }
                let count = problems.len();
                Failure::file(&self.holders, format_args!("{count} problems; no card was touched"))
            }
            error => Failure::file(&self.holders, error),
        }
    }

    fn ledger_path(&self) -> PathBuf {
        self.ledger.clone().unwrap_or_else(|| {
            let mut path = self.holders.clone().into_os_string();
            path.push(".ledger");
            path.into()
        })
    }

    fn ledger(&self) -> Result<Ledger> {
        let path = self.ledger_path();
        Ledger::open(&path).map_err(|error| Failure::file(&path, error))
    }

    fn check(&self, scheme: &Scheme, global: &Global) -> Result {
        let holders = self.holders(scheme)?;
        let ledger = self.ledger_path().exists().then(|| self.ledger()).transpose()?;
        let mut entries = Vec::new();
        for holder in holders.as_slice() {
            let number = holder.number();
            let (state, chip) = match ledger.as_ref().map(|ledger| ledger.state(&number)) {
                Some(CardState::Done(chip)) => ("done", Some(chip.to_string())),
                Some(CardState::Begun(chip)) => ("begun", Some(chip.to_string())),
                _ => ("waiting", None),
            };
            let values =
                scheme.fields().iter().filter_map(|it| Some((it.name(), holder.value(it)?)));
            if global.json {
                let (number, fields) = (number.to_string(), Value::from_iter(values));
                entries.push(
                    json!({ "number": number, "state": state, "chip": chip, "fields": fields }),
                );
            } else {
                let values: Vec<_> =
                    values.map(|(name, value)| format!("{name}={value}")).collect();
                output::line(format!("{number}  {state:<7}  {}", values.join("  ")).trim_end());
            }
        }
        if global.json {
            output::json(&entries.into());
        }
        Ok(())
    }
}

impl UserCards {
    async fn run(self, scheme: Scheme, setup: &Setup, global: &Global) -> Result {
        let (keys, pin) = (setup.issuing_keys()?, pin(&self.initial_pin, "--initial-pin")?);
        let holders = self.list.holders(&scheme)?;
        let first = self.cards.first().or(global.reader.as_ref());
        let first =
            first.ok_or_else(|| Failure::input("name the readers with the cards, or give -r"))?;
        let issuer = setup.connect(global).await?;
        let card = match self.cards.len() {
            0 => global.card().await?,
            _ => global.other_card(first, "card-1").await?,
        };
        let batch = Batch::new(holders, self.list.ledger()?);
        let station = issuer.station(&[KeyCardKind::Issuer], scheme).await?.with_keys(keys);

        let mut run = Run { station, batch, pin, issued: Vec::new(), global };
        let outcome = if self.cards.is_empty() && io::stdin().is_terminal() {
            run.attended(card, first).await
        } else {
            run.unattended(card, self.cards.get(1..).unwrap_or_default()).await
        };
        run.summarize();
        outcome
    }
}

/// One sitting at the station.
struct Run<'a> {
    station: Station<Card>,
    batch: Batch,
    pin: Pin,
    issued: Vec<Issued>,
    global: &'a Global,
}

impl Run<'_> {
    /// Stops at the first card that fails.
    async fn unattended(&mut self, first: Card, others: &[Reader]) -> Result {
        let failed =
            |place: usize| move |failure: Failure| failure.context(format!("card {place}"));
        self.issue(first).await.map_err(sent).map_err(failed(1))?;
        for (place, reader) in (2..).zip(others) {
            let card = self.connect(reader, place).await?;
            self.issue(card).await.map_err(sent).map_err(failed(place))?;
        }
        Ok(())
    }

    /// Asks for one card after another. Only a card that does not belong here is passed over.
    async fn attended(&mut self, mut card: Card, reader: &Reader) -> Result {
        for place in 2.. {
            match self.issue(card).await {
                Err(
                    error @ (Error::OtherCardholder(_)
                    | Error::OtherKind(_)
                    | Error::Duplicate { .. }
                    | Error::SharedSerial { .. }
                    | Error::NobodyWaiting),
                ) => output::warn(error),
                outcome => outcome.map_err(sent)?,
            }
            let (done, total) = self.batch.progress();
            if done == total {
                break;
            }
            output::note("Present the next card and press Enter, or type q to stop");
            let answer = io::stdin().lines().next().and_then(Result::ok);
            if answer.is_none_or(|answer| !answer.trim().is_empty()) {
                break;
            }
            card = self.connect(reader, place).await?;
        }
        Ok(())
    }

    /// Each card is traced and recorded under a name of its own.
    async fn connect(&self, reader: &Reader, place: usize) -> Result<Card> {
        let card = self.global.other_card(reader, format!("card-{place}").leak()).await;
        card.map_err(Failure::after_sending)
    }

    async fn issue(&mut self, card: Card) -> Result<(), Error> {
        let issued = self.station.issue_next(card, &mut self.batch, &self.pin).await?;
        let (done, total) = self.batch.progress();
        let verb = if issued.was_done { "was done already" } else { "issued" };
        output::note(format_args!(
            "[{done}/{total}] {} {verb}, chip {}",
            issued.number, issued.chip
        ));
        self.issued.push(issued);
        Ok(())
    }

    fn summarize(&self) {
        let (done, total) = self.batch.progress();
        let mut begun = Vec::new();
        for (number, state) in self.batch.states() {
            if let CardState::Begun(chip) = state {
                output::warn(format_args!(
                    "{number} is unfinished on chip {chip}: present that card again, or destroy it \
                     and run `chipwire issue release`"
                ));
                begun.push(number.to_string());
            }
        }
        let new = self.issued.iter().filter(|card| !card.was_done);
        let issued: Vec<_> = new.map(|card| card.number.to_string()).collect();
        let text = format!("Issued {}; {done} of {total} cards are done", issued.len());
        let json = json!({ "issued": issued, "unfinished": begun, "done": done, "total": total });
        report(self.global, text, &json);
    }
}
