//! A card for other processes.
//!
//! The servers take any [`Transport`](chipwire_transport::Transport), so a card can be traced
//! while it is served. They are futures: one runtime serves many cards, and dropping one stops it.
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

mod offloaded;
mod vpcd;

pub use offloaded::Offloaded;
pub use vpcd::{VpcdConnection, VpcdServer};
