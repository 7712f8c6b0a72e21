//! Readers that speak CCID on a serial line.
//!
//! ```no_run
//! use chipwire_apdu::iso7816;
//! use chipwire_transport::serial::{Options, SerialReader};
//! use chipwire_transport::{Transport, WholeResponses};
//!
//! # async fn example() -> Result<(), chipwire_transport::Error> {
//! let reader = SerialReader::open("/dev/ttyUSB0", Options::new()).await?;
//! reader.wait_for_card(0).await?;
//! let mut card = WholeResponses::new(reader.connect(0).await?);
//! println!("{}", card.exchange(&iso7816::select_default()).await?);
//! # Ok(())
//! # }
//! ```

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;

use crate::{Error, ErrorKind};

mod card;
mod ccid;
mod framing;
mod line;
mod negotiation;
mod options;
mod t1;

pub use card::SerialCard;
use ccid::{Fault, Request};
pub use framing::Framing;
use line::Line;
pub use options::{ExchangeLevel, Options, Voltage};

/// How long a reader gets to show that it is there.
const GREETING_TIME: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// A serial reader. Clones share the line, so cards in several slots can be used at once.
#[derive(Clone, Debug)]
pub struct SerialReader {
    line: Arc<Mutex<Line>>,
    options: Options,
}

impl SerialReader {
    /// Opens the port at `path`, such as `/dev/ttyUSB0` or `COM3`, and greets its reader.
    ///
    /// The port is locked against other programs. The system's calls that open and close it block.
    pub async fn open(path: &str, options: Options) -> Result<Self, Error> {
        let mut line = Line::open(path, &options)?;
        let limit = options.timeout.min(GREETING_TIME);
        let greeting = match options.framing {
            Framing::GemPc => greet_gempc(&mut line, limit).await,
            Framing::Acs => greet_acs(&mut line, options.baud(), limit).await,
        };
        greeting.map_err(|fault| match fault {
            Fault::Io(_) => Error::from(fault).before_sending(),
            _ => {
                let (framing, baud) = (options.framing, options.baud());
                let cause = format!(
                    "no reader answers on {path} in the {framing} framing at {baud} baud; \
                     check the cable, the framing and the speed"
                );
                Error::not_sent(ErrorKind::NoReader, cause)
            }
        })?;
        Ok(Self { line: Arc::new(Mutex::new(line)), options })
    }

    /// Whether there is a card in `slot`. Slots are counted from 0.
    pub async fn has_card(&self, slot: u8) -> Result<bool, Error> {
        let mut line = self.line.lock().await;
        let status = line.control(slot, Request::Status, self.options.timeout).await;
        match status.and_then(ccid::Answer::into_data) {
            Ok(_) => Ok(true),
            Err(Fault::NoCard) => Ok(false),
            Err(fault) => Err(Error::from(fault).before_sending()),
        }
    }

    /// Waits, however long it takes, until there is a card in `slot`.
    pub async fn wait_for_card(&self, slot: u8) -> Result<(), Error> {
        while !self.has_card(slot).await? {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Ok(())
    }

    /// Powers up the card in `slot`, and agrees on a protocol with it.
    ///
    /// A slot has one [`SerialCard`] at a time.
    pub async fn connect(&self, slot: u8) -> Result<SerialCard, Error> {
        SerialCard::connect(self.clone(), slot).await
    }
}

/// Any answer will do: readers that share this framing differ in the escapes that they know.
async fn greet_gempc(line: &mut Line, limit: Duration) -> Result<(), Fault> {
    const FIRMWARE: &[u8] = &[0x02];
    const REPORT_MOVEMENT_WITH_ANSWERS: &[u8] = &[0x01, 0x01, 0x01];
    line.control(0, Request::Escape(FIRMWARE), limit).await?;
    line.control(0, Request::Escape(REPORT_MOVEMENT_WITH_ANSWERS), limit).await.map(drop)
}

/// An ACS reader starts at 9600 baud, and keeps another speed until it loses power.
async fn greet_acs(line: &mut Line, baud: u32, limit: Duration) -> Result<(), Fault> {
    const SWITCH_TO_115200: &[u8] = &[0x44, 0x04];
    match line.control(0, Request::Status, limit).await {
        Err(Fault::Silent(_) | Fault::Garbled | Fault::Rejected) if baud == 115_200 => {
            line.set_baud(Framing::Acs.default_baud())?;
            line.control(1, Request::Escape(SWITCH_TO_115200), limit).await?;
            line.set_baud(baud)?;
            line.control(0, Request::Status, limit).await.map(drop)
        }
        answer => answer.map(drop),
    }
}
