//! The commands that move money, and `chipwire purse recover`.

use std::path::{Path, PathBuf};

use chipwire_apdu::iso7816::Sfi;
use chipwire_purse::commands::RecordId;
use chipwire_purse::journal::{Journal, SqliteJournal, State};
use chipwire_purse::{
    BlockList, Error, KeyUsage, Money, Order, PurseKey, SoftwareHost, SoftwareSam, Terminal,
    TerminalId, Timestamp, TransactionType,
};

use super::journal::{describe, entry_json};
use super::report::Report;
use super::scheme::{self, Key, KeyArgs, SchemeArgs, is_typed};
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::secret::SecretArg;
use crate::{output, parse};

const DEFAULT_TERMINAL: TerminalId = TerminalId([0, 0, 0, 0, 0, 1]);

#[derive(Debug, clap::Args)]
pub(super) struct LoadArgs {
    /// Load the deposit, and not the purse
    #[arg(long)]
    deposit: bool,
    #[command(flatten)]
    args: Args,
}

#[derive(Debug, clap::Args)]
pub(super) struct PurchaseArgs {
    /// Pay from the deposit, and not the purse
    #[arg(long)]
    deposit: bool,

    /// Make it a compound purchase, which replaces the record with this one's tag. Repeatable
    #[arg(long, value_name = "FILE:HEX", conflicts_with = "deposit", value_parser = scheme::record)]
    capp: Vec<(Sfi, Vec<u8>)>,

    /// Like --capp for a cyclic file, to which the record is added
    #[arg(long, value_name = "FILE:HEX", conflicts_with = "deposit", value_parser = scheme::record)]
    capp_append: Vec<(Sfi, Vec<u8>)>,

    #[command(flatten)]
    args: Args,
}

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The amount, in fen
    #[arg(long, value_name = "FEN", value_parser = scheme::fen)]
    amount: Money,

    /// The terminal's number, 6 bytes [default: the PSAM's, or 000000000001]
    #[arg(long, value_name = "HEX")]
    terminal: Option<TerminalId>,

    /// Which of the card's keys to use [default: 01]
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    key_index: Option<u8>,

    /// The terminal sequence number, where no PSAM gives it [default: the journal's next, or 1]
    #[arg(long, value_name = "N", conflicts_with = "psam", value_parser = sequence)]
    terminal_seq: Option<u32>,

    /// Let the PSAM repeat its sequence number after a failed debit, as some do
    #[arg(long, requires = "psam")]
    psam_repeats: bool,

    /// The time of the transaction [default: now, local]
    #[arg(long, value_name = "YYYYMMDDhhmmss")]
    time: Option<Timestamp>,

    /// Keep the transaction in this journal, and first settle the card's torn ones
    #[arg(long, value_name = "FILE")]
    journal: Option<PathBuf>,

    /// A name for the sale. However often the command is run with it, money moves once
    #[arg(long, value_name = "TEXT", requires = "journal")]
    reference: Option<String>,

    /// Refuse the cards in this file: serials, or CSV with a column `serial`
    #[arg(long, value_name = "FILE")]
    block_list: Option<PathBuf>,

    /// Refuse a card before its first day and after its last
    #[arg(long)]
    check_dates: bool,

    #[command(flatten)]
    secrets: Secrets,
}

#[derive(Debug, clap::Args)]
pub(super) struct RecoverArgs {
    /// The terminal's journal
    #[arg(long, value_name = "FILE")]
    journal: PathBuf,

    #[command(flatten)]
    secrets: Secrets,
}

#[derive(Debug, clap::Args)]
struct Secrets {
    /// The cardholder's PIN, which loads and the deposit need on a card that has one
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_PIN", hide_env_values = true)]
    pin: Option<SecretArg>,

    /// Check the TAC with this key: the card's own beside --card-key, else the master key
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_TAC_KEY", hide_env_values = true)]
    tac_key: Option<SecretArg>,

    #[command(flatten)]
    key: KeyArgs,
    #[command(flatten)]
    scheme: SchemeArgs,
}

impl Secrets {
    async fn tac_key(&self, beside: Option<&Key<'_>>) -> Result<Option<PurseKey>> {
        let Some(secret) = &self.tac_key else { return Ok(None) };
        self.scheme.key(secret, "--tac-key", beside.is_none_or(Key::is_master)).await.map(Some)
    }
}

impl LoadArgs {
    pub(super) async fn run(self, global: &Global) -> Result {
        let kind = if self.deposit { TransactionType::DEPOSIT_LOAD } else { TransactionType::LOAD };
        self.args.run(global, kind).await
    }
}

impl PurchaseArgs {
    pub(super) async fn run(self, global: &Global) -> Result {
        let kind = match (self.deposit, self.capp.len() + self.capp_append.len()) {
            (true, _) => TransactionType::DEPOSIT_PURCHASE,
            (false, 0) => TransactionType::PURCHASE,
            (false, _) => TransactionType::CAPP_PURCHASE,
        };
        let mut order = self.args.order(kind)?;
        for (file, data) in self.capp {
            order =
                order.with_record(file, RecordId::Tag(data.first().copied().unwrap_or(0)), data);
        }
        for (file, data) in self.capp_append {
            order = order.with_record(file, RecordId::Tag(0), data);
        }
        self.args.transact(global, kind, &order).await
    }
}

impl Args {
    pub(super) async fn run(self, global: &Global, kind: TransactionType) -> Result {
        self.transact(global, kind, &self.order(kind)?).await
    }

    fn order(&self, kind: TransactionType) -> Result<Order> {
        let mut order = Order::new(kind, self.amount, self.time.map_or_else(scheme::now, Ok)?);
        let in_dialect = || self.secrets.scheme.key_index(kind.key_usage()?);
        if let Some(index) = self.key_index.or_else(in_dialect) {
            order = order.with_key_index(index);
        }
        Ok(self.reference.iter().fold(order, Order::with_reference))
    }

    async fn transact(&self, global: &Global, kind: TransactionType, order: &Order) -> Result {
        order.check()?;
        let Secrets { pin, key, scheme, .. } = &self.secrets;
        let usage = kind.key_usage().unwrap_or(KeyUsage::Purchase);
        // A PIN that lies in the environment must not use up the tries of a card that needs none.
        let needs_pin = !matches!(kind, TransactionType::PURCHASE | TransactionType::CAPP_PURCHASE);
        let pin = scheme.optional_pin(pin.as_ref().filter(|_| needs_pin || is_typed("pin")))?;
        let key = key.required(scheme).await?;
        if usage != KeyUsage::Purchase && matches!(key, Key::Psam(_)) {
            return Err(Failure::input(
                "a PSAM cannot authorise this: give --card-key or --master-key",
            ));
        }
        let tac_key = self.secrets.tac_key(Some(&key)).await?;
        let checks_tac = tac_key.is_some() || kind == TransactionType::UNLOAD;
        let block_list =
            self.block_list.as_deref().map(block_list).transpose()?.unwrap_or_default();
        // A journal is checked before the card is reached, and started only after that.
        let mut journal =
            self.journal.as_deref().filter(|path| path.exists()).map(open).transpose()?;
        if let Some(journal) = &mut journal {
            self.check_sequence(journal, usage).await?;
        }
        let card = global.card().await?;
        let journal = self
            .journal
            .as_deref()
            .map(|path| journal.map_or_else(|| open(path), Ok))
            .transpose()?;
        let mut terminal = self.terminal(global, key, usage).await?.with_block_list(block_list);
        terminal = journal.into_iter().fold(terminal, Terminal::with_journal);
        terminal = tac_key.into_iter().fold(terminal, Terminal::with_tac_key);

        let mut tap = terminal.tap(card).await?;
        if let Some(pin) = &pin {
            tap.verify_pin(pin).await?;
        }
        let result = tap.run(order).await;
        let claimed = result.as_ref().ok().and_then(|receipt| receipt.entry);
        for entry in tap.settled().iter().filter(|entry| Some(entry.id) != claimed) {
            output::warn(format_args!("settled a torn transaction: {}", describe(entry)));
        }
        let report = Report { checks_tac, settled: tap.settled(), ..Report::default() };
        match result {
            Ok(receipt) => {
                let (entry, is_recovered) = (receipt.entry, receipt.is_recovered);
                // An earlier attempt was checked with the keys of its own run.
                let checks_tac = checks_tac
                    && !receipt.is_unchecked
                    && (!is_recovered || report.settled.iter().any(|it| Some(it.id) == entry));
                if receipt.is_unchecked {
                    output::warn("the card's proof could not be checked here; clearing will tell");
                }
                Report { entry, is_recovered, checks_tac, ..report }
                    .print(global, &receipt.transaction);
                Ok(())
            }
            Err(error) => {
                if let Error::Unverified { transaction, cause, .. } = &error {
                    Report { problem: Some(cause.to_string()), ..report }
                        .print(global, transaction);
                }
                Err(self.explain(error))
            }
        }
    }

    async fn terminal(&self, global: &Global, key: Key<'_>, usage: KeyUsage) -> Result<Terminal> {
        let profile = self.secrets.scheme.profile();
        let terminal = Terminal::new(profile, self.terminal.unwrap_or(DEFAULT_TERMINAL));
        let terminal = match key {
            Key::Software(key) if usage == KeyUsage::Purchase => {
                let sam = SoftwareSam::new(profile, key);
                terminal
                    .with_sam(self.terminal_seq.into_iter().fold(sam, SoftwareSam::with_sequence))
            }
            Key::Software(key) => {
                terminal.with_host(SoftwareHost::new(profile).with_key(usage, key))
            }
            Key::Psam(place) => {
                let psam = place.open(global).await?;
                let id = psam.terminal();
                if self.terminal.is_some_and(|given| given != id) {
                    return Err(Failure::refused(format!(
                        "the PSAM is that of terminal {id}; leave --terminal out"
                    )));
                }
                Terminal::new(profile, id).with_sam(psam).with_repeated_sequence(self.psam_repeats)
            }
        };
        Ok(terminal.with_date_check(self.check_dates))
    }

    /// `--terminal-seq` is a floor to the terminal. Say so when the journal is already past it.
    async fn check_sequence(&self, journal: &mut SqliteJournal, usage: KeyUsage) -> Result {
        let Some(asked) = self.terminal_seq.filter(|_| usage == KeyUsage::Purchase) else {
            return Ok(());
        };
        let last = journal.last_sequence(self.terminal.unwrap_or(DEFAULT_TERMINAL)).await;
        if let Some(last) = last.map_err(Failure::input)?.filter(|&last| last >= asked) {
            output::warn(format_args!(
                "the journal has used sequence numbers up to {last}, so a new debit goes on from there"
            ));
        }
        Ok(())
    }

    fn explain(&self, error: Error) -> Failure {
        let cure = match (&error, &self.journal) {
            (Error::Torn { .. }, Some(_)) => {
                "; present the card, and run this again or `purse recover`"
            }
            (Error::Torn { .. }, None) => {
                "; look at `purse read` before trying again, and use --journal"
            }
            (Error::EarlierAttempt(entry), _) if entry.needs_review() => {
                "; find out what became of it, and give that to `purse resolve`"
            }
            (Error::PinRequired(_), _) => "; give --pin",
            (Error::Journal(_), _) => "; no money moved",
            (Error::SequenceReused(_), _) => {
                "; for a PSAM that repeats after a failure, give --psam-repeats"
            }
            _ => "",
        };
        super::failure(&error, format!("{error}{cure}")).after_sending()
    }
}

impl RecoverArgs {
    pub(super) async fn run(self, global: &Global) -> Result {
        let Secrets { pin, key, scheme, .. } = &self.secrets;
        let mut pin = scheme.optional_pin(pin.as_ref())?;
        let key = key.optional(scheme).await?;
        let tac_key = self.secrets.tac_key(key.as_ref()).await?;
        let journal = super::journal::open_existing(&self.journal)?;

        let terminal = Terminal::new(scheme.profile(), DEFAULT_TERMINAL).with_journal(journal);
        let mut terminal = tac_key.into_iter().fold(terminal, Terminal::with_tac_key);
        // A PSAM that has been opened anew can check nothing of an earlier transaction.
        if let Some(Key::Software(key)) = key {
            terminal = terminal.with_sam(SoftwareSam::new(scheme.profile(), key));
        }
        let mut tap = terminal.tap(global.card().await?).await?;
        if let Some(pin) = pin.take_if(|_| is_typed("pin")) {
            tap.verify_pin(&pin).await?;
        }
        let mut result = tap.recover().await.map(drop);
        // A PIN that lies in the environment waits until the card asks for it.
        if let (Err(Error::PinRequired(_)), Some(pin)) = (&result, &pin) {
            result = async {
                tap.verify_pin(pin).await?;
                tap.recover().await.map(drop)
            }
            .await;
        }

        let settled = tap.settled();
        if global.json {
            output::json(&settled.iter().map(entry_json).collect());
        } else if settled.is_empty() && result.is_ok() {
            output::line("This card has nothing pending.");
        } else {
            settled.iter().map(describe).for_each(output::line);
        }
        result?;
        match settled.iter().any(|entry| matches!(entry.state, State::Unknown { .. })) {
            true => Err(Failure::refused(
                "the card cannot tell; ask its issuer, and give the answer to `purse resolve`",
            )),
            false => Ok(()),
        }
    }
}

fn block_list(path: &Path) -> Result<BlockList> {
    let list = BlockList::open(path).map_err(|error| Failure::file(path, error))?;
    // A failed download looks just the same.
    if list.is_empty() {
        output::warn(format_args!("{}: the block list is empty", path.display()));
    }
    Ok(list)
}

fn open(path: &Path) -> Result<SqliteJournal> {
    SqliteJournal::open(path).map_err(|error| Failure::file(path, error))
}

/// Decimal, or hex after `0x`.
fn sequence(text: &str) -> Result<u32, std::num::ParseIntError> {
    text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16))
}
