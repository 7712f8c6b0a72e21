//! A script's statements, without comments.

use chipwire_apdu::Command;

use super::{Flaw, ScriptError};

/// A line that says something, or one of several statements on it.
pub(super) struct Line {
    pub(super) number: usize,
    pub(super) text: String,
    /// Whether a `;` ends it, as in apdutool. With a space before and text after, that is a comment.
    pub(super) terminated: bool,
}

pub(super) fn split(script: &str) -> Result<Vec<Line>, ScriptError> {
    let mut lines = Vec::new();
    let mut open_comment = None;
    for (number, mut rest) in (1..).zip(script.lines()) {
        let mut text = String::new();
        let mut quote = None;
        while let Some(c) = rest.chars().next() {
            if open_comment.is_some() {
                let Some((_, after)) = rest.split_once("*/") else { break };
                (open_comment, rest) = (None, after);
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
                    (open_comment, rest) = (Some(number), after.get(1..).unwrap_or_default());
                }
                // In the JCOP shell `#(` computes a length. Cutting there would change the command.
                '#' if text.is_empty() || !after.starts_with('(') => break,
                '`' if text.is_empty() && after.starts_with("``") => break,
                ';' if text.is_empty() => break,
                ';' => {
                    let next = after.trim_start();
                    let terminated =
                        !starts_word || next.is_empty() || next.starts_with(['/', '#']);
                    let is_followed =
                        terminated && starts_statement(&text) && starts_statement(next);
                    if !is_followed && next.trim_end_matches([';', ' ']).parse::<Command>().is_ok()
                    {
                        let problem = "a command after ; would be a comment; give it its own line";
                        return Err(Flaw::Syntax(problem).at(number));
                    }
                    let text = std::mem::take(&mut text).trim_end().to_owned();
                    lines.push(Line { number, text, terminated });
                    if !is_followed && !next.starts_with("/*") {
                        break;
                    }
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
        if !text.is_empty() {
            lines.push(Line { number, text: text.trim_end().to_owned(), terminated: false });
        }
    }
    match open_comment {
        Some(line) => Err(Flaw::Syntax("this comment is never closed with */").at(line)),
        None => Ok(lines),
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
