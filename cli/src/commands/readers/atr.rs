//! An ATR, explained.

use chipwire_apdu::hex::Hex;
use chipwire_apdu::{Atr, Protocol};
use serde_json::{Value, json};

use crate::output;

pub(super) fn show(atr: &Atr, indent: &str) {
    let field = |label: &str, value: String| output::field(&format!("{indent}{label}"), value);
    field("ATR", atr.to_string());
    let card = match atr.parse() {
        Ok(card) => card,
        Err(error) => return field("Not sound", error.to_string()),
    };
    field("Convention", convention(card.is_inverse()).to_owned());
    let protocols = card.protocols();
    let imposed = card.specific_protocol().map(|only| format!("; it imposes {only}"));
    field("Protocols", names(&protocols).join(", ") + &imposed.unwrap_or_default());
    let speed = match (card.fi(), card.di()) {
        (Some(fi), Some(di)) => {
            let rate = 4_000_000 * u32::from(di) / u32::from(fi);
            format!("Fi {fi}, Di {di}: {rate} bit/s at 4 MHz")
        }
        _ => format!("TA1 is {:02X}, which is reserved", card.fi_di()),
    };
    field("Speed", speed);
    if card.extra_guard_time() != 0 {
        field("Guard time", format!("N {}", card.extra_guard_time()));
    }
    if protocols.contains(&Protocol::T0) {
        field("T=0", format!("WI {}", card.waiting_integer()));
    }
    if protocols.contains(&Protocol::T1) {
        let (size, check) = (card.ifsc(), check(card.uses_crc()));
        field(
            "T=1",
            format!("blocks of {size} bytes, {check}, BWI {}, CWI {}", card.bwi(), card.cwi()),
        );
    }
    let historical = card.historical_bytes();
    if !historical.is_empty() {
        let shown = |&byte: &u8| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '.' };
        let text: String = historical.iter().map(shown).collect();
        field("Historical bytes", format!("{} \"{text}\"", Hex(historical)));
    }
}

pub(super) fn to_json(atr: &Atr) -> Value {
    match atr.parse() {
        Err(error) => json!({ "atr": atr.to_string(), "error": error.to_string() }),
        Ok(card) => json!({
            "atr": atr.to_string(),
            "convention": convention(card.is_inverse()),
            "protocols": names(&card.protocols()),
            "specific_protocol": card.specific_protocol().map(|only| only.to_string()),
            "fi": card.fi(),
            "di": card.di(),
            "extra_guard_time": card.extra_guard_time(),
            "wi": card.waiting_integer(),
            "ifsc": card.ifsc(),
            "bwi": card.bwi(),
            "cwi": card.cwi(),
            "check": check(card.uses_crc()),
            "historical_bytes": Hex(card.historical_bytes()).to_string(),
        }),
    }
}

fn names(protocols: &[Protocol]) -> Vec<String> {
    protocols.iter().map(Protocol::to_string).collect()
}

fn convention(is_inverse: bool) -> &'static str {
    if is_inverse { "inverse" } else { "direct" }
}

fn check(uses_crc: bool) -> &'static str {
    if uses_crc { "CRC" } else { "LRC" }
}
