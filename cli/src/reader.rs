//! The values of `--reader`.

mod address;
pub(crate) mod pcsc;
mod serial;

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

pub(crate) use address::Address;
use chipwire_emulator as emulator;
use chipwire_transport::Replay;
use chipwire_transport::tcp::{self, TcpCard};

use crate::commands::emu;
use crate::failure::{Failure, Result};
use crate::global::Card;
use crate::output;

pub(crate) const HELP: &str = "\
The card to talk to:
  emu:, emu:FILE
      The built-in card, fresh or from a card image
  pcsc:, pcsc:PART-OF-NAME
      A PC/SC reader. Of several that match, the only one with a card
  serial:PATH?framing=gempc|acs&baud=N&slot=N
      A serial CCID reader. Also level=tpdu|apdu|extended, protocol=t0|t1,
      voltage=auto|5|3|1.8 and pps=on|off
  tcp://HOST:PORT?framing=vpcd|oracle|jcop
      An emulator that listens
  tcp-listen://HOST:PORT
      An emulator that connects to us, such as vicc or jCardSim
  replay:FILE
      A trace that --record saved";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reader {
    FreshEmulator,
    Emulator(PathBuf),
    Pcsc(String),
    Serial(serial::Place),
    Tcp(Address, tcp::Options),
    TcpListen(Address, tcp::Options),
    Replay(PathBuf),
}

impl Reader {
    pub(crate) async fn open(&self, timeout: Duration) -> Result<Card> {
        Ok(match self {
            Self::FreshEmulator => Box::new(emulated(None)?),
            Self::Emulator(path) => Box::new(emulated(Some(path))?),
            Self::Pcsc(name) => pcsc::open(name, timeout).await?,
            Self::Serial(place) => Box::new(place.open(timeout).await?),
            Self::Tcp(address, options) => {
                Box::new(TcpCard::connect(address.as_str(), options.with_timeout(timeout)).await?)
            }
            Self::TcpListen(address, options) => {
                let listener = tcp::Listener::bind(address.as_str()).await?;
                output::note(format_args!("waiting at {} for an emulator", listener.local_addr()));
                Box::new(listener.accept(options.with_timeout(timeout)).await?)
            }
            Self::Replay(path) => {
                Box::new(Replay::open(path).map_err(|error| Failure::file(path, error))?)
            }
        })
    }

    /// Waits until a physical reader holds a card. The other kinds always do.
    pub(crate) async fn wait_for_card(&self, timeout: Duration) -> Result {
        match self {
            Self::Pcsc(name) => pcsc::wait_for_card(name).await,
            Self::Serial(place) => place.wait_for_card(timeout).await,
            _ => Ok(()),
        }
    }
}

/// The card in `image`, or a fresh one.
pub(crate) fn emulated(image: Option<&Path>) -> Result<emulator::Card> {
    match image {
        Some(path) => emulator::Card::open(path).map_err(|error| emu::image_failure(path, error)),
        None => emu::fresh_card(),
    }
}

/// Names the reader for people, without its settings.
impl fmt::Display for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FreshEmulator => f.write_str("emu:"),
            Self::Emulator(path) => write!(f, "emu:{}", path.display()),
            Self::Pcsc(name) => write!(f, "pcsc:{name}"),
            Self::Serial(place) => write!(f, "serial:{}?slot={}", place.path, place.slot),
            Self::Tcp(address, _) => write!(f, "tcp://{address}"),
            Self::TcpListen(address, _) => write!(f, "tcp-listen://{address}"),
            Self::Replay(path) => write!(f, "replay:{}", path.display()),
        }
    }
}

impl FromStr for Reader {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once(':') {
            Some(("emu", "")) => Ok(Self::FreshEmulator),
            Some(("emu", path)) => Ok(Self::Emulator(path.into())),
            Some(("pcsc", name)) => Ok(Self::Pcsc(name.to_owned())),
            Some(("serial", rest)) => rest.parse().map(Self::Serial),
            Some(("tcp", rest)) => tcp_url(rest).map(|(at, options)| Self::Tcp(at, options)),
            Some(("tcp-listen", rest)) => {
                tcp_url(rest).map(|(at, options)| Self::TcpListen(at, options))
            }
            Some(("replay", "")) => Err("name the trace, as in replay:session.trace"),
            Some(("replay", path)) => Ok(Self::Replay(path.into())),
            _ => Err("a reader starts with emu:, pcsc:, serial:, tcp://, tcp-listen:// or replay:"),
        }
    }
}

fn tcp_url(text: &str) -> Result<(Address, tcp::Options), &'static str> {
    let (address, settings) = split_settings(text);
    let mut options = tcp::Options::new();
    for setting in settings {
        options = options.with_framing(match setting {
            ("framing", "vpcd") => tcp::Framing::Vpcd,
            ("framing", "oracle") => tcp::Framing::Oracle,
            ("framing", "jcop") => tcp::Framing::Jcop,
            _ => return Err("a TCP reader takes framing=vpcd, framing=oracle or framing=jcop"),
        });
    }
    Ok((address.trim_matches('/').parse()?, options))
}

/// Splits `PLACE?NAME=VALUE&NAME=VALUE`.
fn split_settings(text: &str) -> (&str, impl Iterator<Item = (&str, &str)>) {
    let (place, query) = text.split_once('?').unwrap_or((text, ""));
    let settings = query.split('&').filter(|setting| !setting.is_empty());
    (place, settings.map(|setting| setting.split_once('=').unwrap_or((setting, ""))))
}
