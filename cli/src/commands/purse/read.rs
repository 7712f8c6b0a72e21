//! `chipwire purse read`.

use chipwire_apdu::Aid;
use chipwire_apdu::hex::Hex;
use chipwire_purse::LogRecord;
use chipwire_purse::transit::{Application, Balance, Contents, Options, Reader, Trip};
use serde_json::{Value, json};

use super::scheme::PinCoding;
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;
use crate::secret::SecretArg;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Read this application alone [default: every purse that is known]
    #[arg(long, value_name = "HEX")]
    aid: Option<Aid>,

    /// The PIN, which is sent only if the card asks for it. A wrong one costs a try
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_PIN", hide_env_values = true)]
    pin: Option<SecretArg>,

    /// How a PIN's digits become bytes
    #[arg(long, value_enum, value_name = "CODING", default_value_t = PinCoding::Packed)]
    pin_coding: PinCoding,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let mut options = Options::new();
        if let Some(aid) = self.aid {
            options = options.with_aid(aid);
        }
        if let Some(pin) = &self.pin {
            options = options.with_pin(self.pin_coding.pin(pin, "--pin")?);
        }
        let contents = Reader::new(global.card().await?).read(&options).await?;

        if global.json {
            output::json(&contents_json(&contents));
        } else {
            for (position, purse) in contents.purses.iter().enumerate() {
                if position > 0 {
                    output::line("");
                }
                show(purse);
            }
        }
        for part in &contents.unread {
            let cure = if part.needs_pin() && self.pin.is_none() { "; give --pin" } else { "" };
            output::warn(format_args!("{part}{cure}"));
        }
        contents.balance().map(drop).ok_or_else(|| Failure::refused("the card showed no balance"))
    }
}

fn show(purse: &Application) {
    output::field("Card", purse.scheme);
    let currency = purse.scheme.currency();
    let money = |balance: Balance| match balance.overdraft_limit.filter(|limit| limit.fen() > 0) {
        Some(limit) => {
            format!("{balance} {currency} (overdrawn {}, limit {limit})", balance.overdrawn)
        }
        None => format!("{balance} {currency}"),
    };
    for (label, value) in [
        ("AID", text(purse.aid)),
        ("Number", purse.number.clone()),
        ("City", purse.city.as_ref().map(hex)),
        ("Valid from", text(purse.start)),
        ("Valid until", text(purse.expiry)),
        ("Balance", purse.balance.map(money)),
        ("Deposit", purse.deposit.map(money)),
    ] {
        if let Some(value) = value {
            output::field(label, value);
        }
    }

    if !purse.log.is_empty() {
        output::line("");
        log_row(["Time", "Transaction", "Amount", "Terminal", "Counter"].map(String::from));
    }
    for LogRecord { counter, amount, kind, terminal, time, .. } in &purse.log {
        let sign = match (kind.is_credit(), kind.is_debit()) {
            _ if amount.fen() == 0 => "",
            (true, _) => "+",
            (_, true) => "-",
            _ => "",
        };
        let name = kind.name().map_or_else(|| format!("type {kind}"), String::from);
        log_row([
            time.to_string(),
            name,
            format!("{sign}{amount}"),
            terminal.to_string(),
            counter.to_string(),
        ]);
    }

    if !purse.trips.is_empty() {
        output::line("");
        trip_row(["Time", "Trip", "Fare", "Balance", "City", "Station"].map(String::from));
    }
    for Trip { kind, vehicle, station, amount, balance, time, city, .. } in &purse.trips {
        let name = |name: Option<&str>, code: u8| name.map_or_else(|| hex(&[code]), String::from);
        let what = format!("{} {}", name(vehicle.name(), vehicle.0), name(kind.name(), kind.0));
        trip_row([
            time.to_string(),
            what,
            amount.to_string(),
            balance.to_string(),
            hex(city),
            hex(station),
        ]);
    }
}

fn log_row([time, name, amount, terminal, counter]: [String; 5]) {
    output::line(format_args!("{time:<19}  {name:<18} {amount:>9}  {terminal:<12}  {counter:>7}"));
}

fn trip_row([time, what, fare, balance, city, station]: [String; 6]) {
    output::line(format_args!("{time:<19}  {what:<18} {fare:>9}  {balance:>9}  {city}  {station}"));
}

/// The main purse's number and balance stand at the top, for scripts that expect one purse.
fn contents_json(contents: &Contents) -> Value {
    let main = contents.main_purse();
    json!({
        "number": main.and_then(|purse| purse.number.as_ref()),
        "balance": contents.balance().map(|balance| balance.fen()),
        "log": main.map(log_json),
        "purses": contents.purses.iter().map(purse_json).collect::<Value>(),
        "unread": contents.unread.iter().map(ToString::to_string).collect::<Value>(),
    })
}

fn purse_json(purse: &Application) -> Value {
    let account = |balance: Balance| {
        json!({
            "balance": balance.fen(),
            "overdrawn": balance.overdrawn.fen(),
            "overdraft_limit": balance.overdraft_limit.map(|limit| limit.fen()),
        })
    };
    json!({
        "scheme": purse.scheme.id(),
        "aid": text(purse.aid),
        "number": purse.number,
        "other_numbers": purse.other_numbers,
        "serial": text(purse.serial),
        "city": purse.city.as_ref().map(hex),
        "start": text(purse.start),
        "expiry": text(purse.expiry),
        "currency": purse.scheme.currency(),
        "balance": purse.main_balance().map(|balance| balance.fen()),
        "purse": purse.balance.map(account),
        "deposit": purse.deposit.map(account),
        "log": log_json(purse),
        "trips": purse.trips.iter().map(trip_json).collect::<Value>(),
    })
}

fn log_json(purse: &Application) -> Value {
    let record_json = |record: &LogRecord| {
        json!({
            "time": record.time.to_string(),
            "type": hex(&[record.kind.0]),
            "amount": record.amount.fen(),
            "terminal": record.terminal.to_string(),
            "counter": record.counter,
            "overdraft_limit": record.overdraft_limit.fen(),
        })
    };
    purse.log.iter().map(record_json).collect()
}

fn trip_json(trip: &Trip) -> Value {
    json!({
        "time": trip.time.to_string(),
        "type": hex(&[trip.kind.0]),
        "vehicle": hex(&[trip.vehicle.0]),
        "amount": trip.amount.fen(),
        "balance": trip.balance.fen(),
        "terminal": hex(&trip.terminal),
        "station": hex(&trip.station),
        "city": hex(&trip.city),
        "acquirer": hex(&trip.acquirer),
    })
}

fn text(value: Option<impl ToString>) -> Option<String> {
    value.as_ref().map(ToString::to_string)
}

fn hex<const N: usize>(bytes: &[u8; N]) -> String {
    Hex(bytes).to_string()
}
