use async_trait::async_trait;
use chipwire_apdu::exchange::{Exchange, Options, Step};
use chipwire_apdu::{Atr, Command, Protocol, Response};

use super::inner_accessors;
use crate::{Error, ErrorKind, Link, Outcome, Transport};

/// Gives each command its whole response, on T=0 as on T=1.
///
/// It drives an [`Exchange`], which deals with 61xx, 6Cxx and command chaining. Put it directly
/// around a reader, below any secure channel: GET RESPONSE is never protected.
#[derive(Debug)]
pub struct WholeResponses<T> {
    inner: T,
    options: Options,
}

impl<T: Transport> WholeResponses<T> {
    /// Wraps `inner`, with the default options.
    pub fn new(inner: T) -> Self {
        Self::with_options(inner, Options::new())
    }

    /// Wraps `inner`, for a card that wants command chaining or another class for GET RESPONSE.
    pub fn with_options(inner: T, options: Options) -> Self {
        Self { inner, options }
    }

    inner_accessors!();
}

#[async_trait]
impl<T: Transport> Transport for WholeResponses<T> {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let (mut exchange, first) =
            Exchange::begin(command, self.inner.link().protocol, self.options)
                .map_err(|error| Error::not_sent(ErrorKind::InvalidCommand, error))?;
        let mut response = self.inner.exchange(&first).await?;
        loop {
            let step = exchange.advance(response);
            match step.map_err(|error| Error::unknown(ErrorKind::Protocol, error))? {
                Step::Done(response) => return Ok(response),
                Step::Send(waiting, next) => {
                    exchange = waiting;
                    // Even if this round is not sent, the caller's command was.
                    let answer = self.inner.exchange(&next).await;
                    response = answer.map_err(|error| error.with_outcome(Outcome::Unknown))?;
                }
            }
        }
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        self.inner.reset().await
    }

    fn link(&self) -> Link {
        let link = self.inner.link();
        Link { protocol: Protocol::T1, max_data: self.options.max_data(link.max_data), ..link }
    }
}
