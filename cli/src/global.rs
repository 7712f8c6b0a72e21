//! The options that every command takes, and the way from them to a card.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use chipwire_transport::{Traced, Transport, WholeResponses};

use crate::failure::{Failure, Result};
use crate::reader::{self, Reader};
use crate::{parse, trace};

pub(crate) type Card = Box<dyn Transport>;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Global {
    /// The card to talk to
    #[arg(short, long, global = true, env = "CHIPWIRE_READER", long_help = reader::HELP)]
    pub(crate) reader: Option<Reader>,

    /// Report as JSON
    #[arg(long, global = true)]
    pub(crate) json: bool,

    /// Show each exchange, decoded, on standard error
    #[arg(long, global = true)]
    pub(crate) trace: bool,

    /// Save each exchange to FILE, for `-r replay:FILE`. PINs and keys are left out
    #[arg(long, global = true, value_name = "FILE")]
    record: Option<PathBuf>,

    /// How long to wait for an answer, unless the card asks for more
    #[arg(long, global = true, value_name = "SECONDS", default_value = "30", value_parser = parse::seconds)]
    pub(crate) timeout: Duration,
}

impl Global {
    /// The card that `--reader` names, with 61xx and 6Cxx dealt with.
    ///
    /// Check every argument and input file first: a bad one must leave cards and files untouched.
    pub(crate) async fn card(&self) -> Result<Card> {
        Ok(Box::new(WholeResponses::new(self.raw_card().await?)))
    }

    /// Like [`card`](Self::card), but each command is one exchange on the wire.
    pub(crate) async fn raw_card(&self) -> Result<Card> {
        let reader = self.reader.as_ref().ok_or_else(|| {
            Failure::input("name a card with -r or CHIPWIRE_READER; `-r emu:` is the built-in one")
        })?;
        self.observed(reader.open(self.timeout).await?, None)
    }

    /// The second card of a workflow. Its trace is labelled `role`, and recorded as `FILE.role`.
    pub(crate) async fn other_card(&self, reader: &Reader, role: &'static str) -> Result<Card> {
        let link = self.observed(reader.open(self.timeout).await?, Some(role))?;
        Ok(Box::new(WholeResponses::new(link)))
    }

    /// Applies `--trace` and `--record` to `link`.
    pub(crate) fn observed(&self, mut link: Card, role: Option<&'static str>) -> Result<Card> {
        if let Some(path) = &self.record {
            let mut path = path.clone().into_os_string();
            path.push(role.map(|role| format!(".{role}")).unwrap_or_default());
            if let Some(Reader::Replay(played)) = &self.reader
                && fs::canonicalize(played)
                    .is_ok_and(|played| fs::canonicalize(&path).is_ok_and(|path| path == played))
            {
                return Err(Failure::file(
                    played,
                    "--record will not replace the trace that is played",
                ));
            }
            link = Box::new(Traced::new(link, trace::record(path.into())?));
        }
        if self.trace {
            link = Box::new(Traced::new(link, trace::show(role)));
        }
        Ok(link)
    }
}
