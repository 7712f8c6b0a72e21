//! `chipwire readers`.

mod atr;

use std::num::NonZeroUsize;

use chipwire_apdu::Atr;
use serde_json::{Value, json};

use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;
use crate::reader::Reader;
use crate::reader::pcsc::{self, Status};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Report PC/SC readers and cards as they come and go; with --json, one object on each line
    #[arg(long, group = "mode")]
    watch: bool,

    /// Stop watching after N events
    #[arg(long, value_name = "N", requires = "watch")]
    count: Option<NonZeroUsize>,

    /// First wait until there is a card
    #[arg(long, group = "mode")]
    wait: bool,

    /// Explain this ATR, and use no reader
    #[arg(long, value_name = "HEX", group = "mode")]
    atr: Option<Atr>,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        if let Some(atr) = &self.atr {
            match global.json {
                true => output::json(&atr::to_json(atr)),
                false => atr::show(atr, ""),
            }
            return atr.parse().map(drop).map_err(Failure::refused);
        }
        let reader = global.reader.clone().unwrap_or(Reader::Pcsc(String::new()));
        if self.wait {
            reader.wait_for_card(global.timeout).await?;
        }
        let readers = match &reader {
            Reader::Pcsc(name) if self.watch => return watch(name, self.count, global).await,
            _ if self.watch => return Err(Failure::input("--watch is for PC/SC readers only")),
            Reader::Pcsc(name) => pcsc::list(name).await?,
            _ => {
                let atr = global.raw_card().await?.link().atr;
                vec![Status { name: reader.to_string(), has_card: true, in_use: false, atr }]
            }
        };
        if readers.is_empty() {
            output::note("no reader was found");
        }
        match global.json {
            true => output::json(&readers.iter().map(to_json).collect()),
            false => readers.iter().for_each(show),
        }
        Ok(())
    }
}

async fn watch(name: &str, count: Option<NonZeroUsize>, global: &Global) -> Result {
    let mut seen = 0;
    let report = |event: &str, reader: Status| {
        if global.json {
            output::json_line(&json!({ "event": event, "reader": to_json(&reader) }));
        } else {
            output::line(format_args!("{event:<9} {}", reader.name));
            reader.atr.iter().filter(|_| event == "inserted").for_each(|atr| atr::show(atr, "  "));
        }
        seen += 1;
        count.is_none_or(|count| seen < count.get()) && !output::is_closed()
    };
    pcsc::watch(name, report).await
}

fn show(reader: &Status) {
    let state = match (reader.has_card, reader.in_use) {
        (false, _) => "empty",
        (true, true) => "card in use",
        (true, false) if reader.atr.is_none() => "card without an ATR",
        (true, false) => "card present",
    };
    output::line(format_args!("{} ({state})", reader.name));
    if let Some(atr) = &reader.atr {
        atr::show(atr, "  ");
    }
}

fn to_json(reader: &Status) -> Value {
    json!({
        "name": reader.name,
        "present": reader.has_card,
        "in_use": reader.in_use,
        "card": reader.atr.as_ref().map(atr::to_json),
    })
}
