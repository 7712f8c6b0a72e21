//! Tells the forms apart, line by line.

use std::iter::Peekable;
use std::time::Duration;
use std::vec;

use chipwire_apdu::hex;

use super::arrows::Arrows;
use super::lines::{self, Line};
use super::{Action, Flaw, ScriptError, Step, apdutool, jcop};

pub(super) type Lines = Peekable<vec::IntoIter<Line>>;

const UNKNOWN: &str = "this is neither hex nor a known instruction; start a comment with #";

pub(super) fn parse(text: &str) -> Result<Vec<Step>, ScriptError> {
    let lines = lines::split(text)?;
    let arrows = Arrows::of(&lines);
    let is_apdutool = apdutool::is_used_in(&lines);
    let mut lines = lines.into_iter().peekable();
    let mut extended = false;
    let mut steps = Vec::new();
    while let Some(line) = lines.next() {
        let at_line = |flaw: Flaw| flaw.at(line.number);
        let text = line.text.strip_prefix("cm>").unwrap_or(&line.text).trim_start();
        let (word, argument) = text.split_once(' ').unwrap_or((text, ""));
        let argument = argument.trim_start();
        let action = match (word.to_ascii_lowercase().as_str(), argument) {
            ("exit", "") => break,
            ("reset" | "powerup", "") | ("/reset" | "/atr" | "/card", _) => Action::Reset,
            // These choose a reader or shape a tool's output.
            ("" | "powerdown" | "contacted" | "contactless", "")
            | ("output", "on" | "off")
            | ("/term" | "/terminal" | "/close" | "/mode", _) => continue,
            // The ACS tools write the keys that they computed between the commands.
            ("session", _) if argument.starts_with("Key") => continue,
            ("extended", "on" | "off") => {
                extended = argument == "on";
                continue;
            }
            ("echo" | "/echo", _) => Action::Echo(argument.trim_matches('"').to_owned()),
            ("delay", _) => delay(argument).map_err(at_line)?,
            ("/send", _) => jcop::send(&continued(argument, &mut lines)).map_err(at_line)?,
            ("/select", _) => jcop::select(argument).map_err(at_line)?,
            _ if Arrows::starts(text) => arrows.exchange(&line, &mut lines)?,
            _ if is_apdutool && apdutool::starts(text) => {
                Action::send(apdutool::command(&line, &mut lines, extended)?)
            }
            _ => plain(&continued(text, &mut lines)).map_err(at_line)?,
        };
        steps.push(Step { line: line.number, action });
    }
    Ok(steps)
}

/// `text`, and the lines that a final backslash joins to it.
fn continued(text: &str, lines: &mut Lines) -> String {
    let mut text = text.to_owned();
    while text.ends_with('\\')
        && let Some(next) = lines.next()
    {
        text.pop();
        text.push_str(&next.text);
    }
    text
}

fn plain(text: &str) -> Result<Action, Flaw> {
    match hex::decode(text) {
        Err(hex::HexError::NotADigit { .. }) if !text.starts_with(|c: char| c.is_ascii_digit()) => {
            Err(Flaw::Syntax(UNKNOWN))
        }
        _ => Ok(Action::send(text.parse()?)),
    }
}

fn delay(argument: &str) -> Result<Action, Flaw> {
    let time = argument.parse::<u32>().map(|time| Duration::from_millis(time.into()));
    time.map(Action::Delay).map_err(|_| Flaw::Syntax("delay takes a number of milliseconds"))
}
