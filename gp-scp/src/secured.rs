use chipwire_apdu::{Atr, Channel, Command, Response};
use chipwire_crypto::random;
use chipwire_transport::{self as transport, ErrorKind, Link, Outcome, Transport, async_trait};

use crate::{Domain, Error, Handshake, KeySource, Options, Session};

/// A secure channel as a [`Transport`]: commands go in plain, and checked answers come out.
///
/// It expects [`WholeResponses`](chipwire_transport::WholeResponses) below it, and works on
/// whichever logical channel that transport uses.
///
/// The channel ends on an answer that fails its check, on an exchange of unknown outcome, when an
/// exchange's future is dropped, and on a reset. From then on it sends nothing.
#[derive(Debug)]
pub struct Secured<T> {
    inner: T,
    session: Session,
}

impl<T: Transport> Secured<T> {
    /// Opens SCP01, SCP02 or SCP03 with the application that is selected on `inner`.
    ///
    /// It sends INITIALIZE UPDATE once, and EXTERNAL AUTHENTICATE only if the keys fit. Pass
    /// `&mut card` to keep the card when this fails.
    pub async fn open(
        mut inner: T,
        keys: &dyn KeySource,
        options: &Options,
    ) -> Result<Self, Error> {
        let (handshake, command) = Handshake::begin(options, random()?)?;
        let card = handshake.card_info(&inner.exchange(&command).await?)?;
        let keys = keys.session_keys(&card).await?;
        let (confirming, command) = card.authenticate(keys)?;
        let session = confirming.finish(&inner.exchange(&command).await?)?;
        Ok(Self::new(inner, session))
    }

    /// Wraps `inner`, on which `session` was opened.
    pub fn new(inner: T, session: Session) -> Self {
        Self { inner, session }
    }

    /// The session: its protocol, level, key version and DEK.
    pub fn session(&self) -> &Session {
        &self.session
    }

    /// The wrapped transport.
    pub fn get_ref(&self) -> &T {
        &self.inner
    }

    /// The wrapped transport. A card ends its session when it is sent an unprotected command.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.inner
    }

    /// Takes the layer off, and wipes the session keys.
    pub fn into_inner(self) -> T {
        self.inner
    }

    /// Refuses what would not reach the card's end of this session whole.
    fn admit(&self, command: &Command) -> Result<(), Error> {
        let link = self.inner.link();
        let channel = command.header().class.channel();
        if channel != Channel::BASIC && channel != link.channel {
            return Err(Error::Invalid(format!(
                "the command is for logical channel {channel}, and the secure channel is on {}",
                link.channel
            )));
        }
        let (found, limit) = (command.data().len(), self.session.max_data(link.max_data));
        if found > limit { Err(Error::TooLong { found, limit }) } else { Ok(()) }
    }
}

#[async_trait]
impl<T: Transport> Transport for Secured<T> {
    async fn exchange(&mut self, command: &Command) -> Result<Response, transport::Error> {
        let protected = self.admit(command).and_then(|()| self.session.protect(command));
        let protected = protected.map_err(|error| match error {
            Error::Closed => transport::Error::not_sent(ErrorKind::Closed, error),
            _ => transport::Error::not_sent(ErrorKind::InvalidCommand, error),
        })?;
        let response = self.inner.exchange(&protected).await.inspect_err(|error| {
            let card_is_new =
                matches!(error.kind(), ErrorKind::Reset | ErrorKind::Removed | ErrorKind::NoCard);
            if error.outcome() == Outcome::NotSent && !card_is_new {
                self.session.retract();
            } else {
                self.session.close();
            }
        })?;
        let verified = self.session.verify(response);
        verified.map_err(|error| transport::Error::unknown(ErrorKind::Security, error))
    }

    async fn reset(&mut self) -> Result<Atr, transport::Error> {
        self.session.close();
        self.inner.reset().await
    }

    fn link(&self) -> Link {
        let mut link = self.inner.link();
        let card_limit = self.session.domain().map_or(usize::MAX, Domain::max_data);
        link.max_data = self.session.max_data(link.max_data.min(card_limit));
        link
    }
}
