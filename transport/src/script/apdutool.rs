//! The commands of the Java Card kit's apdutool: `CLA INS P1 P2 Lc DATA Le;`.

use chipwire_apdu::Command;

use super::lines::Line;
use super::parser::Lines;
use super::{Flaw, ScriptError};

/// Whether `text` starts with one byte in C's notation.
pub(super) fn starts(text: &str) -> bool {
    let word = text.split([' ', ',']).next().unwrap_or_default();
    word.len() <= 4 && (word.starts_with("0x") || word.starts_with("0X"))
}

/// Whether `line` shows that `0x` starts commands that run up to a `;`. Without such a line, each
/// is a line of plain hex.
pub(super) fn is_sign(line: &Line) -> bool {
    line.terminated && (starts(&line.text) || line.text.eq_ignore_ascii_case("powerup"))
}

/// Reads the command that starts on `first`. With `extended`, Lc and Le have two bytes each.
pub(super) fn command(
    first: &Line,
    lines: &mut Lines,
    extended: bool,
) -> Result<Command, ScriptError> {
    let mut bytes = Vec::new();
    read(&first.text, &mut bytes).map_err(|flaw| flaw.at(first.number))?;
    let mut terminated = first.terminated;
    while !terminated {
        let unended = || Flaw::Syntax("this command does not end in ;").at(first.number);
        let is_bytes = |line: &Line| !line.text.starts_with(char::is_alphabetic);
        let line = lines.next_if(is_bytes).ok_or_else(unended)?;
        read(&line.text, &mut bytes).map_err(|flaw| flaw.at(line.number))?;
        terminated = line.terminated;
    }
    // Lc is written even where it is zero, and an extended length lacks its leading zero.
    let apdu = match (bytes.split_first_chunk::<4>(), extended) {
        (Some((header, [0, le])), false) => [&header[..], &[*le]].concat(),
        (Some((header, [0, 0, high, low])), true) => [&header[..], &[0, *high, *low]].concat(),
        (Some((header, body @ [_, _, ..])), true) => [&header[..], &[0], body].concat(),
        _ => bytes,
    };
    Command::parse(&apdu).map_err(|error| Flaw::Command(error).at(first.number))
}

/// Reads numbers in hex, octal and decimal, and text in either kind of quotes.
fn read(mut text: &str, bytes: &mut Vec<u8>) -> Result<(), Flaw> {
    while let Some(first) = text.chars().next() {
        if let Some(quoted) = text.strip_prefix(['"', '\'']) {
            let (inside, after) =
                quoted.split_once(first).ok_or(Flaw::Syntax("a quote is never closed"))?;
            bytes.extend_from_slice(inside.as_bytes());
            text = after;
        } else {
            let (word, after) = text.split_once([' ', ',']).unwrap_or((text, ""));
            bytes.push(number(word)?);
            text = after;
        }
        text = text.trim_start_matches([' ', ',']);
    }
    Ok(())
}

fn number(word: &str) -> Result<u8, Flaw> {
    let (digits, radix) = match word.strip_prefix("0x").or_else(|| word.strip_prefix("0X")) {
        Some(digits) => (digits, 16),
        None if word.starts_with('0') => (word, 8),
        None => (word, 10),
    };
    u8::from_str_radix(digits, radix).map_err(|_| Flaw::Syntax("a byte is written like 0x7F"))
}
