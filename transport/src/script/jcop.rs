//! The JCOP shell's `/send` and `/select`.

use chipwire_apdu::{Command, hex, iso7816};

use super::{Action, Expected, Flaw};

/// A command, and then the patterns of the responses that it may get.
pub(super) fn send(argument: &str) -> Result<Action, Flaw> {
    let (command, patterns) = match argument.strip_prefix('"') {
        Some(quoted) => quoted.split_once('"').ok_or(Flaw::Syntax("a quote is never closed"))?,
        None => split_unquoted(argument)?,
    };
    let mut expected = Expected::default();
    patterns
        .split_whitespace()
        .try_for_each(|pattern| expected.allow(pattern.trim_matches('"')))?;
    Ok(Action::Send { command: parse(command)?, expected })
}

/// The shell wants quotes around hex with spaces, and people leave them out.
fn split_unquoted(argument: &str) -> Result<(&str, &str), Flaw> {
    if let Some((before, _)) = argument.split_once('*').filter(|_| !argument.contains('|')) {
        let at = before.rfind(' ').unwrap_or(before.len());
        return Ok(argument.split_at_checked(at).unwrap_or((argument, "")));
    }
    let ends_in_pattern = |(command, last): &(&str, &str)| {
        let is_status = last.len() == 4 && last.starts_with(['6', '9']);
        (is_status || last.starts_with('*')) && parse(command).is_ok()
    };
    match argument.rsplit_once(' ').filter(ends_in_pattern) {
        Some(_) if parse(argument).is_ok() => Err(Flaw::Syntax(
            "the last two bytes could be data or the expected status; put quotes around the command",
        )),
        split => Ok(split.unwrap_or((argument, ""))),
    }
}

pub(super) fn select(argument: &str) -> Result<Action, Flaw> {
    let name = bytes(argument.trim_matches('"'))?;
    if !(1..=16).contains(&name.len()) {
        return Err(Flaw::Syntax("/select takes an AID of 1 to 16 bytes"));
    }
    Ok(Action::send(iso7816::select_default().with_data(name)))
}

fn parse(text: &str) -> Result<Command, Flaw> {
    Ok(Command::parse(&bytes(text)?)?)
}

/// Hex, in which each `|` switches to text or back.
fn bytes(text: &str) -> Result<Vec<u8>, Flaw> {
    let mut bytes = Vec::new();
    for (part, is_hex) in text.split('|').zip([true, false].into_iter().cycle()) {
        if !is_hex {
            bytes.extend_from_slice(part.as_bytes());
        } else if part.contains(['$', '#']) {
            return Err(Flaw::Syntax("variables and #( ) are not supported; write the bytes out"));
        } else {
            bytes.extend(hex::decode(part)?);
        }
    }
    Ok(bytes)
}
