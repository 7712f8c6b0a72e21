//! `chipwire emu serve`.

use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use chipwire_apdu::{Atr, Protocol};
use chipwire_emulator::serve::{VpcdConnection, VpcdServer};

use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::output;
use crate::reader::{self, Address};

/// How long the card stays out of the reader between two connections.
const PAUSE: Duration = Duration::from_millis(100);
/// How long a host gets to start listening, for scripts that start both sides at once.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A card image. Without one the card is fresh, and lasts as long as the server
    file: Option<PathBuf>,

    /// Wait for hosts at [HOST:]PORT, in vpcd's framing
    #[arg(long, value_name = "ADDR", group = "way", default_value = "127.0.0.1:35963")]
    listen: Address,

    /// Connect to the vpcd or host that listens at [HOST:]PORT, and again whenever it hangs up
    #[arg(long, value_name = "ADDR", group = "way")]
    connect: Option<Address>,

    /// Be a serial CCID reader that holds the card, on a new pseudo-terminal
    #[arg(long, group = "way")]
    pty: bool,

    /// The serial reader's framing
    #[arg(long, value_enum, default_value = "gempc", requires = "pty", conflicts_with_all = ["listen", "connect"])]
    framing: SerialFraming,

    /// The protocol that the card speaks. On T=0 it answers with 61xx and 6Cxx
    #[arg(long, value_enum, ignore_case = true)]
    protocol: Option<CardProtocol>,

    /// The card's answer to reset, which also decides its protocol
    #[arg(long, value_name = "HEX", value_parser = atr, conflicts_with = "protocol")]
    atr: Option<Atr>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum CardProtocol {
    #[value(aliases = ["0", "t=0"])]
    T0,
    #[value(aliases = ["1", "t=1"])]
    T1,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum SerialFraming {
    /// A GemPC Twin, at the TPDU level
    Gempc,
    /// An ACS reader, at the APDU level
    Acs,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let mut card = reader::emulated(self.file.as_deref())?;
        match (self.atr, self.protocol) {
            (Some(atr), _) => card.set_atr(atr),
            (None, Some(CardProtocol::T0)) => card.set_protocol(Protocol::T0),
            (None, Some(CardProtocol::T1)) => card.set_protocol(Protocol::T1),
            (None, None) => {}
        }
        // This thread serves one card, so it may as well be the one that waits for the disk.
        let card = global.observed(Box::new(card), None)?;
        match self.connect {
            Some(address) => connect(card, &address).await,
            None if self.pty => serial(card, self.framing).await,
            None => listen(card, &self.listen).await,
        }
    }
}

fn atr(text: &str) -> Result<Atr, String> {
    let atr = text.parse::<Atr>().map_err(|error| error.to_string())?;
    let fits = (2..=Atr::MAX_LEN).contains(&atr.as_bytes().len());
    if fits { Ok(atr) } else { Err(format!("an ATR has 2 to {} bytes", Atr::MAX_LEN)) }
}

async fn listen(mut card: Card, address: &Address) -> Result {
    let failed = |error| Failure::link(format_args!("cannot listen at {address}: {error}"));
    let server = VpcdServer::bind(address.as_str()).await.map_err(failed)?;
    let bound = server.local_addr().map_err(failed)?;
    output::note(format_args!("listening at {bound} (reach the card with -r tcp://{bound})"));
    if !bound.ip().is_loopback() {
        output::warn("anyone who can reach this address can use the card");
    }
    loop {
        report(server.accept().await.serve(&mut card).await);
    }
}

async fn connect(mut card: Card, address: &Address) -> Result {
    let mut deadline = Some(Instant::now() + PATIENCE);
    loop {
        match VpcdConnection::connect(address.as_str()).await {
            Ok(connection) => {
                deadline = None;
                output::note(format_args!("connected to {address}"));
                report(connection.serve(&mut card).await);
            }
            Err(error) if deadline.is_some_and(|deadline| Instant::now() > deadline) => {
                return Err(Failure::link(format_args!(
                    "cannot connect to {address}: {error}; start pcscd with vpcd, or the host"
                )));
            }
            Err(_) => {}
        }
        tokio::time::sleep(PAUSE).await;
    }
}

#[cfg(unix)]
async fn serial(card: Card, framing: SerialFraming) -> Result {
    use chipwire_emulator::serve::SerialServer;
    use chipwire_transport::serial::Framing;

    let (framing, settings) = match framing {
        SerialFraming::Gempc => (Framing::GemPc, ""),
        SerialFraming::Acs => (Framing::Acs, "?framing=acs"),
    };
    let failed = |error| Failure::link(format_args!("the pseudo-terminal failed: {error}"));
    let server = SerialServer::open(framing).map_err(failed)?;
    let path = server.path();
    output::note(format_args!(
        "reader at {path} (reach the card with -r 'serial:{path}{settings}')"
    ));
    let Err(error) = server.serve(card).await;
    Err(failed(error))
}

#[cfg(not(unix))]
async fn serial(_: Card, _: SerialFraming) -> Result {
    Err(Failure::input("this system has no pseudo-terminals; use --listen"))
}

fn report(served: io::Result<()>) {
    if let Err(error) = served {
        output::warn(format_args!("a connection ended: {error}"));
    }
}
