//! APDU scripts, in the forms of scriptor, the JCOP shell, ACS's tools and apdutool.
//!
//! A script is checked whole, so nothing is sent from one that has an error.
//!
//! ```
//! use chipwire_transport::script::{Action, Script};
//!
//! let script: Script = "/select A000000151000000\n<= 80CA00E000\n=> (9000)".parse()?;
//! for step in script.steps().skip(1) {
//!     let Action::Send { command, expected, .. } = step.action() else { continue };
//!     assert_eq!((step.line(), command.to_string().as_str()), (2, "80CA00E000"));
//!     assert!(!expected.matches(&chipwire_apdu::StatusWord(0x6A88).into()));
//! }
//! # Ok::<(), chipwire_transport::script::ScriptError>(())
//! ```
//!
//! | Form | Lines |
//! |---|---|
//! | scriptor | `00 A4 04 00 00`, continued after a final `\`; `reset`; `exit` |
//! | JCOP shell | `/send HEX *9000`; `/select AID`; `/reset`, `/atr`, `/card`; `/echo TEXT` |
//! | ACS | `<= HEX`, then `=> HEX (9000)`, each over any number of lines |
//! | apdutool | `0x80 0xB0 0x00 0x00 0x00 0x7F;`; `powerup;`; `echo "TEXT";`; `delay MS;` |
//! | Comments | `#`, `//`, `;`, `/* */` |

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use chipwire_apdu::{Command, CommandError, Instruction};

mod apdutool;
mod arrows;
mod expected;
mod jcop;
mod lines;
mod parser;

pub use expected::Expected;
use parser::{Dialect, Parser};

/// A script that was read without an error.
///
/// It keeps its text and reads each step when it is asked for, since steps are many times larger.
#[derive(Clone)]
pub struct Script {
    text: String,
    dialect: Dialect,
    fetches_responses: bool,
}

impl Script {
    /// Reads a file of at most 64 MiB, in UTF-8, UTF-16 or GBK.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ScriptError> {
        Self::new(chipwire_text::read(path)?)
    }

    fn new(text: String) -> Result<Self, ScriptError> {
        let dialect = Dialect::of(&text)?;
        let (mut parser, mut fetches_responses) = (Parser::new(&text, dialect), false);
        while let Some(step) = parser.step()? {
            fetches_responses |= step.action.fetches_response();
        }
        Ok(Self { text, dialect, fetches_responses })
    }

    /// What the script does, in order.
    pub fn steps(&self) -> impl Iterator<Item = Step> + Send + '_ {
        let mut parser = Parser::new(&self.text, self.dialect);
        std::iter::from_fn(move || parser.step().ok().flatten()).fuse()
    }

    /// Whether the script sends GET RESPONSE itself, or expects 61xx or 6Cxx.
    ///
    /// Run such a script without [`WholeResponses`](crate::WholeResponses), which would take its
    /// data first.
    pub fn fetches_responses(&self) -> bool {
        self.fetches_responses
    }
}

impl FromStr for Script {
    type Err = ScriptError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::new(text.to_owned())
    }
}

/// Leaves out the text, which may hold keys.
impl fmt::Debug for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.steps()).finish()
    }
}

/// One thing that a script does, and where it says so.
#[derive(Clone, Debug)]
pub struct Step {
    line: usize,
    action: Action,
}

impl Step {
    /// The line on which the step starts, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// What is to be done.
    pub fn action(&self) -> &Action {
        &self.action
    }
}

/// What a script can ask for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Action {
    /// Send a command.
    #[non_exhaustive]
    Send {
        /// The command.
        command: Command,
        /// The responses that the script is content with.
        expected: Expected,
    },
    /// Reset the card.
    Reset,
    /// Show this text.
    Echo(String),
    /// Wait so long.
    Delay(Duration),
}

impl Action {
    fn send(command: Command) -> Self {
        Self::Send { command, expected: Expected::default() }
    }

    fn fetches_response(&self) -> bool {
        let Self::Send { command, expected } = self else { return false };
        let header = command.header();
        let is_get_response = header.instruction == Instruction::GET_RESPONSE
            && (header.p1, header.p2) == (0, 0)
            && command.data().is_empty();
        is_get_response || expected.is_procedural()
    }
}

/// A script that cannot be read. It never quotes a line, which may hold a key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ScriptError {
    /// The file cannot be read as text.
    #[error(transparent)]
    File(#[from] chipwire_text::Error),
    /// A command is malformed.
    #[error("line {line}: {}{error}", if matches!(.error, CommandError::Hex(_)) { "in the hex, " } else { "" })]
    Command {
        /// The line on which it starts, counted from 1.
        line: usize,
        /// What is wrong with it.
        error: CommandError,
    },
    /// A line follows none of the forms.
    #[error("line {line}: {problem}")]
    Syntax {
        /// The line's number, counted from 1.
        line: usize,
        /// What is wrong with it.
        problem: &'static str,
    },
}

/// What is wrong, before the line is known.
enum Flaw {
    Command(CommandError),
    Syntax(&'static str),
}

impl Flaw {
    fn at(self, line: usize) -> ScriptError {
        match self {
            Self::Command(error) => ScriptError::Command { line, error },
            Self::Syntax(problem) => ScriptError::Syntax { line, problem },
        }
    }
}

impl<E: Into<CommandError>> From<E> for Flaw {
    fn from(error: E) -> Self {
        Self::Command(error.into())
    }
}
