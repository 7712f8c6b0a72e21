//! A card for other processes.
//!
//! The servers take any [`Transport`], so a card can be traced while it is served. They are
//! futures: one runtime serves many cards, and dropping one stops it.
//!
//! ```
//! use chipwire_emulator::Card;
//! use chipwire_emulator::serve::VpcdServer;
//! use chipwire_transport::Transport;
//! use chipwire_transport::tcp::{Options, TcpCard};
//!
//! # tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
//! let server = VpcdServer::bind("127.0.0.1:0").await?;
//! let address = server.local_addr()?.to_string();
//! tokio::spawn(server.serve(Card::bare()?));
//!
//! let remote = TcpCard::connect(&address, Options::new()).await?;
//! assert_eq!(remote.link().atr, Some(Card::bare()?.atr()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use chipwire_apdu::{Command, StatusWord};
use chipwire_transport::{Error, Transport};

mod offloaded;
#[cfg(unix)]
mod serial;
mod vpcd;

pub use offloaded::Offloaded;
#[cfg(unix)]
pub use serial::SerialServer;
pub use vpcd::{VpcdConnection, VpcdServer};

/// Runs the command in `bytes`, and encodes its response. A malformed command gets 6700.
///
/// The card is asked for at most `max_ne` bytes, so that it announces the rest with 61xx.
async fn run(card: &mut impl Transport, bytes: &[u8], max_ne: usize) -> Result<Vec<u8>, Error> {
    let Ok(command) = Command::parse(bytes) else {
        return Ok(StatusWord::WRONG_LENGTH.to_bytes().to_vec());
    };
    let ne = command.ne().min(max_ne);
    Ok(card.exchange(&command.with_ne(ne)).await?.encode())
}
