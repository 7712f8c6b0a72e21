//! A script's statements, without comments.

use std::{mem, str};

use chipwire_apdu::Command;

use super::{Flaw, ScriptError};

/// A line that says something, or one of several statements on it.
pub(super) struct Line {
    pub(super) number: usize,
    pub(super) text: String,
    /// Whether a `;` ends it, as in apdutool. With a space before and text after, that is a comment.
    pub(super) terminated: bool,
}

/// Reads statements one at a time.
pub(super) struct Lexer<'a> {
    lines: str::Lines<'a>,
    number: usize,
    /// What is left of line `number` after a statement.
    rest: &'a str,
    /// The line on which a `/*` stands that has not been closed.
    open_comment: Option<usize>,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(script: &'a str) -> Self {
        Self { lines: script.lines(), number: 0, rest: "", open_comment: None }
    }

    pub(super) fn try_next(&mut self) -> Result<Option<Line>, ScriptError> {
        loop {
            if let Some(line) = self.statement()? {
                return Ok(Some(line));
            }
            match (self.lines.next(), self.open_comment) {
                (Some(line), _) => (self.number, self.rest) = (self.number + 1, line),
                (None, None) => return Ok(None),
                (None, Some(line)) => {
                    return Err(Flaw::Syntax("this comment is never closed with */").at(line));
                }
            }
        }
    }

    /// The next statement on the present line.
    fn statement(&mut self) -> Result<Option<Line>, ScriptError> {
        let (number, mut rest) = (self.number, mem::take(&mut self.rest));
        let (mut text, mut quote, mut terminated) = (String::new(), None, false);
        while let Some(c) = rest.chars().next() {
            if self.open_comment.is_some() {
                let Some((_, after)) = rest.split_once("*/") else { break };
                (self.open_comment, rest) = (None, after);
                continue;
            }
            let after = rest.get(c.len_utf8()..).unwrap_or_default();
            let starts_word = text.is_empty() || text.ends_with(' ');
            rest = after;
            match if quote.is_some() { c } else { narrow(c) } {
                c if quote.is_some() => {
                    quote = quote.filter(|&quote| quote != c);
                    text.push(c);
                }
                '/' if after.starts_with('/') => break,
                '/' if after.starts_with('*') => {
                    (self.open_comment, rest) = (Some(number), after.get(1..).unwrap_or_default());
                }
                // In the JCOP shell `#(` computes a length. Cutting there would change the command.
                '#' if text.is_empty() || !after.starts_with('(') => break,
                '`' if text.is_empty() && after.starts_with("``") => break,
                ';' if text.is_empty() => break,
                ';' => {
                    let next = after.trim_start();
                    terminated = !starts_word || next.is_empty() || next.starts_with(['/', '#']);
                    let is_followed =
                        terminated && starts_statement(&text) && starts_statement(next);
                    // The rest of the line is parsed only where it is left, or time would be square.
                    if is_followed || next.starts_with("/*") {
                        self.rest = after;
                    } else if next.trim_end_matches([';', ' ']).parse::<Command>().is_ok() {
                        let problem = "a command after ; would be a comment; give it its own line";
                        return Err(Flaw::Syntax(problem).at(number));
                    }
                    break;
                }
                ' ' if text.is_empty() => {}
                c if c.is_control() => {
                    let problem = "there is a control code here; save the script as plain text";
                    return Err(Flaw::Syntax(problem).at(number));
                }
                c => {
                    quote = Some(c).filter(|c| matches!(c, '"' | '\'' | '|'));
                    text.push(c);
                }
            }
        }
        let says_something = !text.is_empty();
        text.truncate(text.trim_end().len());
        Ok(says_something.then_some(Line { number, text, terminated }))
    }
}

/// For a script that [`try_next`](Lexer::try_next) has read to its end without an error.
impl Iterator for Lexer<'_> {
    type Item = Line;

    fn next(&mut self) -> Option<Line> {
        self.try_next().ok().flatten()
    }
}

/// Whether `text` starts like a statement of apdutool.
fn starts_statement(text: &str) -> bool {
    const STARTS: [&str; 8] =
        ["0x", "powerup", "powerdown", "echo ", "delay ", "extended ", "output ", "contact"];
    let starts =
        |start: &&str| text.get(..start.len()).is_some_and(|s| s.eq_ignore_ascii_case(start));
    STARTS.iter().any(starts)
}

/// What a character means when it was typed with a Chinese input method, or pasted from a page.
fn narrow(c: char) -> char {
    match c {
        '\u{FF01}'..='\u{FF5E}' => char::from_u32(u32::from(c) - 0xFEE0).unwrap_or(c),
        '\u{FEFF}' | '\u{200B}' => ' ',
        _ if c.is_whitespace() => ' ',
        _ => c,
    }
}
