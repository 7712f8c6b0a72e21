use std::fmt;

use chipwire_apdu::Response;

use super::Flaw;

/// The responses that a script accepts for a command. By default that is all of them.
///
/// `Display` shows patterns, with `X` for any digit and `*` for any number of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Expected {
    /// A space follows each, and each has at most one `*`.
    patterns: String,
}

impl Expected {
    /// Whether the script leaves the response open.
    pub fn is_any(&self) -> bool {
        self.patterns.is_empty()
    }

    /// Whether the script accepts `response`.
    pub fn matches(&self, response: &Response) -> bool {
        let response = response.to_string();
        let agree = |(wanted, found): (u8, u8)| wanted == b'X' || wanted == found;
        let matches = |pattern: &str| {
            let (start, end) = pattern.split_once('*').unwrap_or((pattern, ""));
            let fixed = start.len() + end.len();
            (response.len() == fixed || response.len() > fixed && pattern.contains('*'))
                && start.bytes().zip(response.bytes()).all(agree)
                && end.bytes().rev().zip(response.bytes().rev()).all(agree)
        };
        self.is_any() || self.patterns().any(matches)
    }

    /// Whether it accepts nothing but 61xx and 6Cxx.
    pub(super) fn is_procedural(&self) -> bool {
        let is_procedural = |pattern: &str| matches!(pattern.as_bytes(), [.., b'6', b'1' | b'C', _, last] if *last != b'*');
        !self.is_any() && self.patterns().all(is_procedural)
    }

    /// Also accepts what `text` describes. A status word on its own may come with any data.
    pub(super) fn allow(&mut self, text: &str) -> Result<(), Flaw> {
        let mut pattern = digits(text);
        let stars = pattern.matches('*').count();
        let is_whole = pattern.len() >= 4 && pattern.len().is_multiple_of(2);
        if !pattern.chars().all(is_pattern_digit) || stars > 1 || stars == 0 && !is_whole {
            return Err(Flaw::Syntax(
                "an expected answer is whole bytes of hex that end in a status word, \
                 with XX for any byte and at most one * for any number of them",
            ));
        }
        if stars == 0 && pattern.len() == 4 {
            pattern.insert(0, '*');
        }
        self.patterns.extend([pattern.as_str(), " "]);
        Ok(())
    }

    fn patterns(&self) -> impl Iterator<Item = &str> {
        self.patterns.split_terminator(' ')
    }
}

/// The digits of a pattern, in upper case and without separators.
pub(super) fn digits(text: &str) -> String {
    let groups = text.split(|c: char| c.is_whitespace() || c == ':' || c == ',');
    let groups = groups.map(|group| group.strip_prefix("0x").unwrap_or(group));
    groups.collect::<String>().to_ascii_uppercase().replace('?', "X")
}

pub(super) fn is_pattern_digit(c: char) -> bool {
    c.is_ascii_hexdigit() || c == 'X' || c == '*'
}

impl fmt::Display for Expected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut patterns = self.patterns();
        f.write_str(patterns.next().unwrap_or("*"))?;
        patterns.try_for_each(|pattern| write!(f, " or {pattern}"))
    }
}
