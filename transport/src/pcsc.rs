//! Readers of the system's PC/SC service.
//!
//! ```no_run
//! use chipwire_apdu::iso7816;
//! use chipwire_transport::pcsc::{self, Options, PcscCard};
//! use chipwire_transport::{Transport, WholeResponses};
//!
//! # async fn example() -> Result<(), chipwire_transport::Error> {
//! let reader = pcsc::wait_for_card("ACR122").await?;
//! let mut card = PcscCard::connect(reader.name(), Options::new()).await?;
//!
//! let mut alone = WholeResponses::new(card.transaction().await?);
//! println!("{}", alone.exchange(&iso7816::select_default()).await?);
//! # Ok(())
//! # }
//! ```
//!
//! Every PC/SC call blocks, and calls on one context wait for each other. So each card and each
//! [`Watcher`] has a thread and a context of its own.
//!
//! # Naming a reader
//!
//! A reader is named by its whole name, or by a part of it in any case. The empty name is a part of
//! every name. Of several readers that match, the one that holds a card is taken; if more than one
//! does, that is an error.

use ::pcsc::{Protocols, ShareMode};
use tokio::sync::oneshot;

use crate::layer::timeout::within;
use crate::{DEFAULT_TIMEOUT, Error, ErrorKind};

mod card;
mod error;
mod reader;
mod watcher;
mod worker;

pub use card::{Options, PcscCard, Transaction};
pub use reader::Reader;
pub use watcher::{ReaderEvent, Watcher};

/// The readers that are plugged in, and what they hold.
pub async fn readers() -> Result<Vec<Reader>, Error> {
    off_runtime(|| reader::list(&worker::context()?)).await
}

/// Waits, however long it takes, for a card in the reader [called `name`](self#naming-a-reader).
///
/// The reader may be plugged in meanwhile.
pub async fn wait_for_card(name: &str) -> Result<Reader, Error> {
    let mut watcher = Watcher::new()?;
    loop {
        if let ReaderEvent::Inserted(_) = watcher.next().await? {
            let readers = readers().await?;
            if reader::matching(&readers, name).iter().any(|reader| reader.atr().is_some()) {
                return reader::choose(&readers, name).cloned();
            }
        }
    }
}

/// The control code that this system gives to a reader's function `number`: `SCARD_CTL_CODE`.
pub fn control_code(number: u16) -> u32 {
    let number = u32::from(number);
    if cfg!(windows) { 0x0031_0000 | number << 2 } else { 0x4200_0000 + number }
}

/// Sends a control code to the reader [called `name`](self#naming-a-reader), which needs no card.
pub async fn control(name: &str, code: u32, data: &[u8]) -> Result<Vec<u8>, Error> {
    let (name, data) = (name.to_owned(), zeroize::Zeroizing::new(data.to_vec()));
    off_runtime(move || {
        let context = worker::context()?;
        let reader = reader::choose(&reader::list(&context)?, &name)?.clone();
        let handle = context.connect(reader.id(), ShareMode::Direct, Protocols::UNDEFINED);
        let handle = handle.map_err(error::not_sent)?;
        let answer = worker::control(&handle, code, &data, &mut worker::buffer());
        worker::leave(handle);
        answer
    })
    .await
}

/// A runtime would not shut down while one of its own blocking threads hung in the service.
fn spawn(work: impl FnOnce() + Send + 'static) -> Result<(), Error> {
    let thread = std::thread::Builder::new().name("chipwire-pcsc".to_owned()).spawn(work);
    thread.map(drop).map_err(|error| Error::not_sent(ErrorKind::Io, error))
}

async fn off_runtime<R: Send + 'static>(
    work: impl FnOnce() -> Result<R, Error> + Send + 'static,
) -> Result<R, Error> {
    let (sender, receiver) = oneshot::channel();
    spawn(move || drop(sender.send(work())))?;
    let answer = within(DEFAULT_TIMEOUT, receiver).await.map_err(|_| {
        Error::unknown(ErrorKind::Timeout, "the smart card service does not answer; restart it")
    })?;
    answer.map_err(|_| error::thread_ended())?
}
