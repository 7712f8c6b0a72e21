//! `-r serial:`.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;

use chipwire_apdu::Protocol;
use chipwire_transport::serial::{
    ExchangeLevel, Framing, Options, SerialCard, SerialReader, Voltage,
};
use tokio::sync::Mutex;

use crate::failure::{Failure, Result};

/// A port opens only once, and a card and its PSAM may be in two slots of one reader.
static OPEN: Mutex<BTreeMap<String, (Options, SerialReader)>> = Mutex::const_new(BTreeMap::new());

/// A slot of a serial reader.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(super) path: String,
    pub(super) slot: u8,
    options: Options,
}

impl Place {
    pub(super) async fn open(&self, timeout: Duration) -> Result<SerialCard> {
        Ok(self.reader(timeout).await?.connect(self.slot).await?)
    }

    pub(super) async fn wait_for_card(&self, timeout: Duration) -> Result {
        Ok(self.reader(timeout).await?.wait_for_card(self.slot).await?)
    }

    async fn reader(&self, timeout: Duration) -> Result<SerialReader> {
        let mut open = OPEN.lock().await;
        match open.get(&self.path) {
            Some((options, reader)) if *options == self.options => Ok(reader.clone()),
            Some(_) => Err(Failure::input("give both slots the same settings").context(&self.path)),
            None => {
                let reader =
                    SerialReader::open(&self.path, self.options.with_timeout(timeout)).await?;
                open.insert(self.path.clone(), (self.options, reader.clone()));
                Ok(reader)
            }
        }
    }
}

impl FromStr for Place {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (path, settings) = super::split_settings(text);
        if path.is_empty() {
            return Err("name the port, as in serial:/dev/ttyUSB0 or serial:COM3");
        }
        let (mut slot, mut options) = (0, Options::new());
        for (name, value) in settings {
            match name {
                "slot" => slot = value.parse().map_err(|_| "slot is a number from 0 to 255")?,
                _ => options = set(options, name, value)?,
            }
        }
        Ok(Self { path: path.to_owned(), slot, options })
    }
}

fn set(options: Options, name: &str, value: &str) -> Result<Options, &'static str> {
    Ok(match (name, value.to_ascii_lowercase().as_str()) {
        ("framing", "gempc") => options.with_framing(Framing::GemPc),
        ("framing", "acs") => options.with_framing(Framing::Acs),
        ("framing", _) => return Err("a serial reader's framing is gempc or acs"),
        ("baud", baud) => {
            let baud = baud.parse().ok().filter(|&baud| baud > 0);
            options.with_baud(baud.ok_or("baud is a number, such as 115200")?)
        }
        ("level", "tpdu") => options.with_exchange_level(ExchangeLevel::Tpdu),
        ("level", "apdu") => options.with_exchange_level(ExchangeLevel::ShortApdu),
        ("level", "extended") => options.with_exchange_level(ExchangeLevel::ExtendedApdu),
        ("level", _) => return Err("level is tpdu, apdu or extended"),
        ("protocol", "t0") => options.with_protocol(Protocol::T0),
        ("protocol", "t1") => options.with_protocol(Protocol::T1),
        ("protocol", _) => return Err("protocol is t0 or t1"),
        ("voltage", "auto") => options.with_voltage(Voltage::Automatic),
        ("voltage", "5") => options.with_voltage(Voltage::V5),
        ("voltage", "3") => options.with_voltage(Voltage::V3),
        ("voltage", "1.8") => options.with_voltage(Voltage::V1_8),
        ("voltage", _) => return Err("voltage is auto, 5, 3 or 1.8"),
        ("pps", pps @ ("on" | "off")) => options.with_pps(pps == "on"),
        ("pps", _) => return Err("pps is on or off"),
        _ => {
            return Err(
                "a serial reader takes framing, baud, slot, level, protocol, voltage and pps",
            );
        }
    })
}
