//! The form of ACS's tools: `<= COMMAND`, then `=> DATA (STATUS)`.

use super::expected::{digits, is_pattern_digit};
use super::lines::Line;
use super::parser::Lines;
use super::{Action, Expected, Flaw, ScriptError};

const IN: &str = "<=";
const OUT: &str = "=>";

/// Which arrow marks what. The manuals use both directions.
#[derive(Clone, Copy)]
pub(super) struct Arrows {
    command: &'static str,
    response: &'static str,
}

/// What follows an arrow.
struct Part {
    hex: String,
    status: Option<String>,
}

impl Arrows {
    /// The first arrow marks a command, unless it follows a command in another form. That is a
    /// tool's log, which shows each command twice.
    pub(super) fn of(mut lines: impl Iterator<Item = Line>) -> Self {
        match lines.find(|line| !line.text.eq_ignore_ascii_case("reset")) {
            Some(line) if line.text.starts_with(OUT) => Self { command: OUT, response: IN },
            _ => Self { command: IN, response: OUT },
        }
    }

    pub(super) fn starts(text: &str) -> bool {
        text.starts_with(IN) || text.starts_with(OUT)
    }

    /// Reads the command that starts on `line`, and its response if that follows.
    pub(super) fn exchange(self, line: &Line, lines: &mut Lines) -> Result<Action, ScriptError> {
        let Some(text) = line.text.strip_prefix(self.command) else {
            let problem = "this answer has no command before it with the opposite arrow";
            return Err(Flaw::Syntax(problem).at(line.number));
        };
        let Part { hex, mut status } = Part::read(line.number, text, lines)?;
        let command = hex.parse().map_err(|error| Flaw::Command(error).at(line.number))?;

        let (mut number, mut data) = (line.number, String::new());
        if let Some(line) = lines.next_if(|line| line.text.starts_with(self.response)) {
            let text = line.text.strip_prefix(self.response).unwrap_or_default();
            let response = Part::read(line.number, text, lines)?;
            (number, data) = (line.number, digits(&response.hex));
            // A status after the command may or may not be repeated at the end of the data.
            status = response.status.or(status.filter(|status| !data.ends_with(status)));
        }
        data.push_str(&status.unwrap_or_default());
        let mut expected = Expected::default();
        if !data.is_empty() {
            expected.allow(&data).map_err(|flaw| flaw.at(number))?;
        }
        Ok(Action::Send { command, expected })
    }
}

impl Part {
    /// Reads `first` and the lines of hex after it, up to a status. A line may end inside a byte.
    fn read(number: usize, first: &str, lines: &mut Lines) -> Result<Self, ScriptError> {
        let continues = |line: &Line| {
            let before_status = line.text.split('(').next().unwrap_or_default();
            line.text.starts_with(|c: char| c.is_ascii_digit())
                || digits(before_status).chars().all(is_pattern_digit)
        };
        let mut part = Self { hex: String::new(), status: None };
        part.push(first.trim_start()).map_err(|flaw| flaw.at(number))?;
        while part.status.is_none()
            && let Some(line) = lines.next_if(continues)
        {
            part.push(&line.text).map_err(|flaw| flaw.at(line.number))?;
        }
        Ok(part)
    }

    fn push(&mut self, text: &str) -> Result<(), Flaw> {
        let (hex, status) = text.split_once('(').map_or((text, None), |(a, b)| (a, Some(b)));
        if !digits(hex).chars().all(is_pattern_digit) {
            return Err(Flaw::Syntax("this line has a character that is not a hex digit"));
        }
        self.hex.push_str(hex);
        if let Some(status) = status {
            let status = status.strip_suffix(')').map(digits).filter(|status| status.len() == 4);
            let malformed = Flaw::Syntax("a status word is written like (9000), and ends its line");
            self.status = Some(status.ok_or(malformed)?);
        }
        Ok(())
    }
}
