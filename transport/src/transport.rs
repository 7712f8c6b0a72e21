use std::time::Duration;

use async_trait::async_trait;
use chipwire_apdu::{Atr, Channel, Command, Protocol, Response};

use crate::{Error, ErrorKind};

/// How long a card gets to answer, unless the caller or the card asks for another time.
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// A way to send commands to one card.
///
/// `&mut T` and `Box<dyn Transport>` are transports too, so a layer can own or borrow what it wraps.
///
/// # Implementing it
///
/// - Send each command at most once, and say in every error whether it was sent.
/// - The caller may drop a future at any moment. The answer that it waited for must never be
///   returned for a later command: discard it when it comes, or refuse to go on until a reset.
/// - Return 61xx and 6Cxx as they are. [`WholeResponses`](crate::WholeResponses) deals with them.
/// - Give [`link`](Self::link) the protocol if the card may speak T=0. The layers go by it.
///
/// `?` turns the errors of [`Command::encode`] and [`Response::parse`] into the right [`Error`].
///
/// ```
/// use chipwire_apdu::{Atr, Command, Response};
/// use chipwire_transport::{Error, ErrorKind, Link, Transport, async_trait};
/// # #[derive(Default)] struct Socket;
/// # impl Socket { async fn request(&mut self, _: &[u8]) -> std::io::Result<Vec<u8>> { Ok(vec![0x90, 0]) } }
///
/// struct Remote {
///     socket: Option<Socket>,
///     atr: Atr,
/// }
///
/// #[async_trait]
/// impl Transport for Remote {
///     async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
///         let apdu = command.encode()?;
///         // The future owns the socket, so one that is dropped takes its late answer with it.
///         let closed = || Error::not_sent(ErrorKind::Closed, "the link is lost; connect again");
///         let mut socket = self.socket.take().ok_or_else(closed)?;
///         let answer = socket.request(&apdu).await.map_err(|e| Error::unknown(ErrorKind::Io, e))?;
///         self.socket = Some(socket);
///         Ok(Response::parse(&answer)?)
///     }
///
///     fn link(&self) -> Link {
///         Link::from_atr(self.atr.clone()).limited_to(1024)
///     }
/// }
/// ```
#[async_trait]
pub trait Transport: Send {
    /// Sends `command` and waits for the card's answer.
    ///
    /// Any status word is `Ok`. Dropping the future leaves the outcome unknown.
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error>;

    /// Resets the card, which ends every selection, secure channel and logical channel.
    ///
    /// By default it fails with [`ErrorKind::Unsupported`].
    async fn reset(&mut self) -> Result<Atr, Error> {
        Err(Error::not_sent(ErrorKind::Unsupported, "this link cannot reset its card"))
    }

    /// What is known of the way to the card. By default: no ATR, T=1, and short commands only.
    fn link(&self) -> Link {
        Link::default()
    }
}

#[async_trait]
impl<T: Transport + ?Sized> Transport for &mut T {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        (**self).exchange(command).await
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        (**self).reset().await
    }

    fn link(&self) -> Link {
        (**self).link()
    }
}

#[async_trait]
impl<T: Transport + ?Sized> Transport for Box<T> {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        (**self).exchange(command).await
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        (**self).reset().await
    }

    fn link(&self) -> Link {
        (**self).link()
    }
}

/// What a [`Transport`] knows of the way to its card. A layer changes what it affects.
///
/// Start from a constructor or the default, and assign the fields that differ.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The card's last answer to reset, if the link saw one.
    pub atr: Option<Atr>,
    /// The protocol whose rules the caller has to follow. T=1 means that whole APDUs pass.
    pub protocol: Protocol,
    /// The logical channel that commands travel on.
    pub channel: Channel,
    /// The most data that one command can carry. A secure channel takes its overhead off.
    pub max_data: usize,
}

impl Link {
    /// The link to a card that sent `atr` and speaks `protocol`, through a reader with no limits.
    pub fn new(atr: Atr, protocol: Protocol) -> Self {
        let max_data = match protocol {
            Protocol::T0 => Command::MAX_SHORT_DATA,
            _ => Command::MAX_EXTENDED_DATA,
        };
        Self { atr: Some(atr), protocol, max_data, ..Self::default() }
    }

    /// Like [`new`](Self::new) where nothing is negotiated: T=1 if `atr` offers it or is not sound,
    /// and otherwise T=0.
    pub fn from_atr(atr: Atr) -> Self {
        let protocol = match atr.parse() {
            Ok(parameters) => parameters.specific_protocol().unwrap_or_else(|| {
                let offers_t1 = parameters.protocols().contains(&Protocol::T1);
                if offers_t1 { Protocol::T1 } else { Protocol::T0 }
            }),
            Err(_) => Protocol::T1,
        };
        Self::new(atr, protocol)
    }

    /// The same link through something that carries at most `max_data` bytes of data.
    #[must_use]
    pub fn limited_to(self, max_data: usize) -> Self {
        Self { max_data: self.max_data.min(max_data), ..self }
    }
}

/// A link that carries whole short APDUs on the basic channel.
impl Default for Link {
    fn default() -> Self {
        Self {
            atr: None,
            protocol: Protocol::T1,
            channel: Channel::BASIC,
            max_data: Command::MAX_SHORT_DATA,
        }
    }
}
