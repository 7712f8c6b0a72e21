//! Emulators and simulators over TCP.
//!
//! ```no_run
//! use chipwire_apdu::iso7816;
//! use chipwire_transport::tcp::{Options, TcpCard};
//! use chipwire_transport::{Transport, WholeResponses};
//!
//! # async fn example() -> Result<(), chipwire_transport::Error> {
//! let mut card = WholeResponses::new(TcpCard::connect("127.0.0.1:35963", Options::new()).await?);
//! println!("{}", card.exchange(&iso7816::select_default()).await?);
//! # Ok(())
//! # }
//! ```
//!
//! None of these framings is encrypted or authenticated.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use async_trait::async_trait;
use chipwire_apdu::{Atr, Command, Response};
use tokio::net::{TcpListener, TcpStream};

use crate::layer::timeout::within;
use crate::{DEFAULT_TIMEOUT, Error, ErrorKind, Link, Transport};

mod connection;
mod framing;

use connection::Connection;
pub use framing::Framing;

/// How to talk to an emulator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    framing: Framing,
    timeout: Duration,
}

impl Options {
    /// The vpcd framing, and [`DEFAULT_TIMEOUT`].
    pub fn new() -> Self {
        Self { framing: Framing::Vpcd, timeout: DEFAULT_TIMEOUT }
    }

    /// Chooses the framing.
    #[must_use]
    pub fn with_framing(self, framing: Framing) -> Self {
        Self { framing, ..self }
    }

    /// Sets how long a connection and each answer may take.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

/// An emulated card at the other end of a TCP connection.
///
/// The answer to an exchange that timed out or was dropped is awaited and discarded before the
/// next command goes out. A closed connection is a removed card, and [`reset`](Transport::reset)
/// makes a new one.
#[derive(Debug)]
pub struct TcpCard {
    peer: Peer,
    options: Options,
    connection: Option<Connection>,
    link: Link,
}

/// Where connections come from.
#[derive(Debug)]
enum Peer {
    Listens(String),
    Connects(Listener),
}

impl TcpCard {
    /// Connects to the emulator that listens at `address`, which is `HOST:PORT`, and powers it up.
    pub async fn connect(address: &str, options: Options) -> Result<Self, Error> {
        Self::open(Peer::Listens(address.to_owned()), options).await
    }

    async fn open(peer: Peer, options: Options) -> Result<Self, Error> {
        let mut card = Self { peer, options, connection: None, link: Link::default() };
        card.reset().await.map_err(Error::before_sending)?;
        Ok(card)
    }

    /// Powers the card up on a new connection.
    async fn reconnect(&self) -> Result<(Connection, Vec<u8>), Error> {
        let Options { framing, timeout } = self.options;
        let mut connection = Connection::new(self.peer.stream(timeout).await?, framing);
        let atr =
            within(timeout, connection.request(framing.power_up())).await.map_err(|_| {
                let cause = format!(
                    "the emulator sent no ATR within {timeout:?}; it may be busy with another \
                 client, or use another framing than {framing}"
                );
                Error::not_sent(ErrorKind::Timeout, cause)
            })??;
        Ok((connection, atr))
    }

    /// Resets the card on the present connection, if that is sound and the framing has a way.
    async fn reset_in_place(&mut self) -> Option<(Connection, Vec<u8>)> {
        let mut connection = self.connection.take()?;
        let request = self.options.framing.reset()?;
        // Where we can connect again, that is quicker than waiting for a late answer.
        if connection.is_owed_an_answer() && matches!(self.peer, Peer::Listens(_)) {
            return None;
        }
        let reset = async {
            connection.settle().await?;
            connection.request(request).await
        };
        let atr = within(self.options.timeout, reset).await.ok()?.ok()?;
        Some((connection, atr))
    }
}

impl Peer {
    async fn stream(&self, timeout: Duration) -> Result<TcpStream, Error> {
        match self {
            Self::Listens(address) => {
                let stream = within(timeout, TcpStream::connect(address.as_str())).await;
                stream.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())).map_err(|error| {
                    let cause = format!("cannot connect to {address}: {error}; start the emulator");
                    Error::not_sent(ErrorKind::NoReader, cause)
                })
            }
            Self::Connects(Listener { socket, address }) => {
                let accepted = within(timeout, socket.accept()).await.map_err(|_| {
                    let cause = format!("no emulator connected to {address} within {timeout:?}");
                    Error::not_sent(ErrorKind::NoCard, cause)
                })?;
                Ok(accepted.map_err(|error| Error::not_sent(ErrorKind::Io, error))?.0)
            }
        }
    }
}

#[async_trait]
impl Transport for TcpCard {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let Options { framing, timeout } = self.options;
        let frame = framing.command(&command.encode()?)?;
        let connection = self.connection.as_mut().ok_or_else(connection::closed)?;
        within(timeout, connection.settle()).await.map_err(|_| Error::still_busy())??;
        Ok(Response::parse(&within(timeout, connection.request(&frame)).await??)?)
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        let (connection, atr) = match self.reset_in_place().await {
            Some(done) => done,
            None => self.reconnect().await?,
        };
        if atr.is_empty() {
            return Err(Error::not_sent(ErrorKind::NoCard, "the emulator has no card to power up"));
        }
        let atr = Atr::new(atr);
        self.link = Link::from_atr(atr.clone()).limited_to(self.options.framing.max_data());
        self.connection = Some(connection);
        Ok(atr)
    }

    fn link(&self) -> Link {
        self.link.clone()
    }
}

/// A port that an emulator connects to, as vicc and jCardSim connect to vpcd.
#[derive(Debug)]
pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
}

impl Listener {
    /// Listens at `address`, which is `HOST:PORT`. With port 0 the system chooses one.
    pub async fn bind(address: &str) -> Result<Self, Error> {
        let failed = |error: io::Error| {
            Error::not_sent(ErrorKind::Io, format!("cannot listen at {address}: {error}"))
        };
        let socket = TcpListener::bind(address).await.map_err(failed)?;
        Ok(Self { address: socket.local_addr().map_err(failed)?, socket })
    }

    /// The address that is listened at.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Waits for an emulator, and powers it up.
    ///
    /// The card keeps the port: once its emulator has left, a reset waits for the next.
    pub async fn accept(self, options: Options) -> Result<TcpCard, Error> {
        TcpCard::open(Peer::Connects(self), options).await
    }
}
