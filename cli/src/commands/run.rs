//! `chipwire run`.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use chipwire_transport::Transport;
use chipwire_transport::script::{Action, Script, ScriptError, Step};
use serde_json::json;

use super::apdu;
use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::output::{self, JsonArray};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A script for scriptor, the JCOP shell, ACS's tools or apdutool; - is standard input
    script: PathBuf,

    /// Print the script's commands, and send nothing
    #[arg(long, conflicts_with_all = ["keep_going", "raw"])]
    check: bool,

    /// Go on after an answer that the script does not expect, and fail at the end
    #[arg(long)]
    keep_going: bool,

    /// Print 61xx and 6Cxx as they come. A script with a GET RESPONSE of its own implies this
    #[arg(long)]
    raw: bool,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let script = read(&self.script).map_err(|error| Failure::file(&self.script, error))?;
        let talks = |step: Step| matches!(step.action(), Action::Send { .. } | Action::Reset);
        if !script.steps().any(talks) {
            return Err(Failure::file(&self.script, "the script has no commands"));
        }
        if self.check {
            list(&script, global);
            return Ok(());
        }
        let card = match self.raw || script.fetches_responses() {
            true => global.raw_card().await?,
            false => global.card().await?,
        };
        let report = global.json.then(JsonArray::default);
        let mut run = Run { card, report, sent: false, unexpected: 0 };
        let result = run.all(&script, self.keep_going).await;
        result.map_err(|failure| failure.context(self.script.display()))
    }
}

fn read(path: &Path) -> Result<Script, ScriptError> {
    if path != Path::new("-") {
        return Script::open(path);
    }
    let limit = chipwire_text::MAX_FILE_LEN;
    let mut bytes = Vec::new();
    let length = io::stdin().take(limit + 1).read_to_end(&mut bytes);
    if length.map_err(chipwire_text::Error::from)? as u64 > limit {
        return Err(chipwire_text::Error::TooLarge(limit).into());
    }
    chipwire_text::decode(&bytes)?.parse()
}

fn list(script: &Script, global: &Global) {
    let mut report = global.json.then(JsonArray::default);
    for step in script.steps() {
        let Action::Send { command, expected, .. } = step.action() else { continue };
        let (command, expected) =
            (command.to_string(), (!expected.is_any()).then(|| expected.to_string()));
        match (&mut report, expected) {
            (Some(report), expected) => {
                report.push(
                    &json!({ "line": step.line(), "command": command, "expected": expected }),
                );
            }
            (None, Some(expected)) => output::line(format_args!("{command} expects {expected}")),
            (None, None) => output::line(command),
        }
    }
}

struct Run {
    card: Card,
    /// Where the results go, if they are wanted as JSON.
    report: Option<JsonArray>,
    sent: bool,
    unexpected: usize,
}

impl Run {
    async fn all(&mut self, script: &Script, keep_going: bool) -> Result {
        for step in script.steps() {
            let line = format!("line {}", step.line());
            match self.step(&step).await {
                Ok(None) => self.sent |= matches!(step.action(), Action::Send { .. }),
                Ok(Some(surprise)) if keep_going => {
                    (self.sent, self.unexpected) = (true, self.unexpected + 1);
                    output::warn(format_args!("{line}: {surprise}"));
                }
                Ok(Some(surprise)) => return Err(Failure::refused(surprise).context(line)),
                Err(failure) if self.sent => return Err(failure.after_sending().context(line)),
                Err(failure) => return Err(failure.context(line)),
            }
        }
        match self.unexpected {
            0 => Ok(()),
            count => Err(Failure::refused(format_args!("unexpected answers: {count}"))),
        }
    }

    /// Takes one step, and describes its answer if that was not expected.
    async fn step(&mut self, step: &Step) -> Result<Option<String>> {
        match step.action() {
            Action::Send { command, expected, .. } => {
                let response = self.card.exchange(command).await?;
                let as_expected = expected.matches(&response);
                if let Some(report) = &mut self.report {
                    let mut entry = apdu::to_json(command, &response);
                    if let Some(entry) = entry.as_object_mut() {
                        entry.insert("line".into(), step.line().into());
                        entry.insert("as_expected".into(), as_expected.into());
                    }
                    report.push(&entry);
                } else {
                    output::line(&response);
                }
                return Ok((!as_expected).then(|| match command.has_sensitive_response() {
                    true => {
                        format!("the answer, with {}, is not the expected one", response.status())
                    }
                    false => format!("expected {expected}, and the card answered {response}"),
                }));
            }
            Action::Reset => output::note(format_args!("ATR {}", self.card.reset().await?)),
            Action::Echo(text) => output::note(text),
            Action::Delay(time) => tokio::time::sleep(*time).await,
            _ => return Err(Failure::input("this step is not supported")),
        }
        Ok(None)
    }
}
