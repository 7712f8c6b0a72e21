//! Tells the forms apart, line by line.

use std::iter::Peekable;
use std::time::Duration;

use chipwire_apdu::hex;

use super::arrows::Arrows;
use super::lines::Lexer;
use super::{Action, Flaw, ScriptError, Step, apdutool, jcop};

pub(super) type Lines<'a> = Peekable<Lexer<'a>>;

const UNKNOWN: &str = "this is neither hex nor a known instruction; start a comment with #";

/// What a line means can depend on the whole script.
#[derive(Clone, Copy)]
pub(super) struct Dialect {
    arrows: Arrows,
    is_apdutool: bool,
}

impl Dialect {
    /// Also checks that all of `script` can be split into statements.
    pub(super) fn of(script: &str) -> Result<Self, ScriptError> {
        let (mut lexer, mut is_apdutool) = (Lexer::new(script), false);
        while let Some(line) = lexer.try_next()? {
            is_apdutool |= apdutool::is_sign(&line);
        }
        Ok(Self { arrows: Arrows::of(Lexer::new(script)), is_apdutool })
    }
}

pub(super) struct Parser<'a> {
    lines: Lines<'a>,
    dialect: Dialect,
    extended: bool,
}

impl<'a> Parser<'a> {
    pub(super) fn new(script: &'a str, dialect: Dialect) -> Self {
        Self { lines: Lexer::new(script).peekable(), dialect, extended: false }
    }

    /// The next step, unless the script ends here.
    pub(super) fn step(&mut self) -> Result<Option<Step>, ScriptError> {
        let lines = &mut self.lines;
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
                    self.extended = argument == "on";
                    continue;
                }
                ("echo" | "/echo", _) => Action::Echo(argument.trim_matches('"').to_owned()),
                ("delay", _) => delay(argument).map_err(at_line)?,
                ("/send", _) => jcop::send(&continued(argument, lines)).map_err(at_line)?,
                ("/select", _) => jcop::select(argument).map_err(at_line)?,
                _ if Arrows::starts(text) => self.dialect.arrows.exchange(&line, lines)?,
                _ if self.dialect.is_apdutool && apdutool::starts(text) => {
                    Action::send(apdutool::command(&line, lines, self.extended)?)
                }
                _ => plain(&continued(text, lines)).map_err(at_line)?,
            };
            return Ok(Some(Step { line: line.number, action }));
        }
        Ok(None)
    }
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
