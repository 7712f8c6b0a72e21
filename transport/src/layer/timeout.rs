use std::time::Duration;

use async_trait::async_trait;
use chipwire_apdu::{Atr, Command, Response};

use super::inner_accessors;
use crate::{Error, ErrorKind, Link, Transport};

/// Puts a deadline on each exchange, however much time the card asks for.
///
/// After an exchange that timed out or was dropped, it takes no command until the card is reset,
/// so a late answer cannot be paired with the next command even if the wrapped transport would.
/// Around a transport that cannot reset its card, that is for good.
///
/// It needs a Tokio runtime with timers.
#[derive(Debug)]
pub struct Timeout<T> {
    inner: T,
    limit: Duration,
    abandoned: bool,
}

impl<T: Transport> Timeout<T> {
    /// Gives `inner` the time `limit` for each exchange and each reset.
    pub fn new(inner: T, limit: Duration) -> Self {
        Self { inner, limit, abandoned: false }
    }

    inner_accessors!();
}

/// The result of `work`, unless it takes longer than `limit`.
pub(crate) async fn within<R>(limit: Duration, work: impl Future<Output = R>) -> Result<R, Error> {
    tokio::time::timeout(limit, work).await.map_err(|_| Error::no_answer(limit))
}

#[async_trait]
impl<T: Transport> Transport for Timeout<T> {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        if self.abandoned {
            let cause = "an earlier command is still unanswered; reset the card";
            return Err(Error::not_sent(ErrorKind::Closed, cause));
        }
        self.abandoned = true;
        let answer = within(self.limit, self.inner.exchange(command)).await?;
        self.abandoned = false;
        answer
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        let was_abandoned = std::mem::replace(&mut self.abandoned, true);
        let atr = within(self.limit, self.inner.reset()).await?;
        self.abandoned = was_abandoned && atr.is_err();
        atr
    }

    fn link(&self) -> Link {
        self.inner.link()
    }
}
