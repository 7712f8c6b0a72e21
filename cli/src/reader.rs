//! The values of `--reader`.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use chipwire_emulator as emulator;
use chipwire_transport::Replay;

use crate::commands::emu;
use crate::failure::{Failure, Result};
use crate::global::Card;

pub(crate) const HELP: &str = "\
The card to talk to:
  emu:, emu:FILE  The built-in card, fresh or from a card image
  replay:FILE     A trace that --record saved";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reader {
    FreshEmulator,
    Emulator(PathBuf),
    Replay(PathBuf),
}

impl Reader {
    pub(crate) async fn open(&self, _timeout: Duration) -> Result<Card> {
        Ok(match self {
            Self::FreshEmulator => Box::new(emu::fresh_card()?),
            Self::Emulator(path) => Box::new(
                emulator::Card::open(path).map_err(|error| emu::image_failure(path, error))?,
            ),
            Self::Replay(path) => {
                Box::new(Replay::open(path).map_err(|error| Failure::file(path, error))?)
            }
        })
    }
}

impl FromStr for Reader {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once(':') {
            Some(("emu", "")) => Ok(Self::FreshEmulator),
            Some(("emu", path)) => Ok(Self::Emulator(path.into())),
            Some(("replay", path)) => Ok(Self::Replay(path.into())),
            _ => Err("a reader starts with emu: or replay:"),
        }
    }
}
