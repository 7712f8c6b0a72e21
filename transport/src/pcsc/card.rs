use std::borrow::BorrowMut;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use ::pcsc::{Disposition, Protocols, ShareMode};
use async_trait::async_trait;
use chipwire_apdu::{Atr, Command, Protocol, Response};
use tokio::sync::oneshot;
use zeroize::Zeroizing;

use super::worker::{self, Answer, Facts, Job, Request};
use super::{error, spawn};
use crate::layer::timeout::within;
use crate::{DEFAULT_TIMEOUT, Error, ErrorKind, Link, Outcome, Transport};

/// The longest that dropping a card waits for its thread to disconnect.
const PARTING_TIME: Duration = Duration::from_millis(100);

/// How to connect to a card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    exclusive: bool,
    protocol: Option<Protocol>,
    timeout: Duration,
}

impl Options {
    /// Shared with other programs, in either protocol, with [`DEFAULT_TIMEOUT`].
    pub fn new() -> Self {
        Self { exclusive: false, protocol: None, timeout: DEFAULT_TIMEOUT }
    }

    /// Keeps other programs from connecting, and fails if one is connected.
    #[must_use]
    pub fn with_exclusive(self, exclusive: bool) -> Self {
        Self { exclusive, ..self }
    }

    /// Insists on T=0 or T=1.
    #[must_use]
    pub fn with_protocol(self, protocol: Protocol) -> Self {
        Self { protocol: Some(protocol), ..self }
    }

    /// Sets how long each call may take. PC/SC does not pass on a card's requests for more time.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub(super) fn share(&self) -> ShareMode {
        if self.exclusive { ShareMode::Exclusive } else { ShareMode::Shared }
    }

    pub(super) fn protocols(&self) -> Protocols {
        match self.protocol {
            None => Protocols::ANY,
            Some(Protocol::T0) => Protocols::T0,
            Some(Protocol::T1) => Protocols::T1,
            Some(_) => Protocols::UNDEFINED,
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

/// A card in a PC/SC reader.
///
/// Dropping it does not reset the card, and blocks for the disconnection, at most for 100 ms.
///
/// Other programs can send commands between ours, unless a [`Transaction`] keeps them out. If one
/// resets the card, our next call fails with [`ErrorKind::Reset`], and those after it work again.
///
/// PC/SC cannot stop a command. The answer to an exchange that timed out or was dropped is awaited
/// and discarded before the next command goes out.
#[derive(Debug)]
pub struct PcscCard {
    /// Closing this ends the thread, so it is declared, and dropped, before `thread`.
    jobs: mpsc::Sender<Job>,
    thread: Thread,
    facts: Arc<Facts>,
    timeout: Duration,
}

#[derive(Debug)]
struct Thread {
    /// The answer to the call that is under way, or that was given up.
    pending: Option<oneshot::Receiver<Answer>>,
    /// Closes when the thread has disconnected. The mutex only makes it `Sync`.
    ended: std::sync::Mutex<mpsc::Receiver<()>>,
}

/// pcscd resets the card of a program that exits while it is connected, so an idle thread gets the
/// moment that it needs to disconnect.
impl Drop for Thread {
    fn drop(&mut self) {
        let is_busy = |pending: &mut oneshot::Receiver<Answer>| {
            matches!(pending.try_recv(), Err(oneshot::error::TryRecvError::Empty))
        };
        if let (false, Ok(ended)) =
            (self.pending.as_mut().is_some_and(is_busy), self.ended.get_mut())
        {
            let _ = ended.recv_timeout(PARTING_TIME);
        }
    }
}

impl PcscCard {
    /// Connects to the card in the reader [called `name`](super#naming-a-reader).
    pub async fn connect(name: &str, options: Options) -> Result<Self, Error> {
        // `pcsc` panics when a command is sent on a connection that has no protocol.
        if options.protocols() == Protocols::UNDEFINED {
            let cause = "PC/SC carries commands in T=0 and T=1 only; choose one of them";
            return Err(Error::not_sent(ErrorKind::Unsupported, cause));
        }
        let (jobs, queue) = mpsc::channel();
        let (alive, ended) = mpsc::channel();
        let (connected, pending) = oneshot::channel();
        let facts = Arc::<Facts>::default();
        let (name, learnt) = (name.to_owned(), Arc::clone(&facts));
        spawn(move || {
            worker::run(&name, options, learnt, connected, &queue);
            drop(alive);
        })?;
        let thread = Thread { pending: Some(pending), ended: ended.into() };
        let mut card = Self { jobs, thread, facts, timeout: options.timeout };
        card.answer().await.map_err(|_| card.kept_waiting())??;
        Ok(card)
    }

    /// The whole name of the card's reader.
    pub fn reader(&self) -> &str {
        self.facts.reader.get().map_or("", String::as_str)
    }

    /// Waits for other programs' transactions, and keeps them out until the guard is dropped.
    ///
    /// Windows resets a card whose transaction is idle for five seconds.
    pub async fn transaction(&mut self) -> Result<Transaction<&mut Self>, Error> {
        Transaction::begin(self).await
    }

    /// Like [`transaction`](Self::transaction), for the rest of the connection's life.
    pub async fn into_transaction(self) -> Result<Transaction<Self>, Error> {
        Transaction::begin(self).await
    }

    /// Connects to the card that is in the reader now, without resetting it.
    pub async fn reconnect(&mut self) -> Result<Atr, Error> {
        self.call(Request::Reconnect(Disposition::LeaveCard)).await.map(Atr::new)
    }

    /// Cuts the card's power and restores it. [`reset`](Transport::reset) is a warm reset.
    pub async fn power_cycle(&mut self) -> Result<Atr, Error> {
        self.call(Request::Reconnect(Disposition::UnpowerCard)).await.map(Atr::new)
    }

    /// Sends a [control code](super::control_code) to the reader, and returns its answer.
    pub async fn control(&mut self, code: u32, data: &[u8]) -> Result<Vec<u8>, Error> {
        self.call(Request::Control(code, Zeroizing::new(data.to_vec()))).await
    }

    async fn call(&mut self, request: Request) -> Answer {
        match self.answer().await.map_err(|_| Error::still_busy())? {
            // The caller has to hear of this, though it gave up the call that found it out.
            Err(error)
                if error.kind() == ErrorKind::Reset
                    && !matches!(request, Request::Reconnect(_)) =>
            {
                return Err(error);
            }
            _ => {}
        }
        let (reply, pending) = oneshot::channel();
        self.jobs.send((request, reply)).map_err(|_| error::thread_ended().before_sending())?;
        self.thread.pending = Some(pending);
        self.answer().await?
    }

    /// The answer to the pending call, if any. The outer error is a timeout.
    async fn answer(&mut self) -> Result<Answer, Error> {
        let Some(pending) = &mut self.thread.pending else { return Ok(Ok(Vec::new())) };
        let answer = within(self.timeout, pending).await?;
        self.thread.pending = None;
        Ok(answer.unwrap_or_else(|_| Err(error::thread_ended())))
    }

    fn kept_waiting(&self) -> Error {
        let cause = format!(
            "another program has kept the card busy for {:?}; close it, or wait for it",
            self.timeout
        );
        Error::not_sent(ErrorKind::InUse, cause)
    }
}

#[async_trait]
impl Transport for PcscCard {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        match self.call(Request::Transmit(command.encode()?)).await {
            Ok(bytes) if bytes.is_empty() => {
                let cause = "the reader returned no answer; the card may have been removed";
                Err(Error::unknown(ErrorKind::Removed, cause))
            }
            Ok(bytes) => Ok(Response::parse(&bytes)?),
            // PC/SC does not tell a reader's limit, and drivers fail without a reason beyond it.
            Err(error) if command.is_extended() && error.kind() == ErrorKind::Io => {
                let cause = "the reader failed on an extended command; many take only 255 bytes \
                             of data, so turn command chaining on";
                Err(Error::unknown(ErrorKind::Io, cause))
            }
            Err(error) => Err(error),
        }
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        self.call(Request::Reconnect(Disposition::ResetCard)).await.map(Atr::new)
    }

    fn link(&self) -> Link {
        self.facts.link().clone()
    }
}

/// A card that no other program can use until this is dropped.
#[derive(Debug)]
pub struct Transaction<C: BorrowMut<PcscCard>> {
    card: C,
}

impl<C: BorrowMut<PcscCard>> Transaction<C> {
    async fn begin(card: C) -> Result<Self, Error> {
        // The guard comes first, so that a transaction that starts after we gave up also ends.
        let mut guard = Self { card };
        let card = guard.card.borrow_mut();
        match card.call(Request::Begin).await {
            Err(error)
                if (error.kind(), error.outcome()) == (ErrorKind::Timeout, Outcome::Unknown) =>
            {
                Err(card.kept_waiting())
            }
            begun => begun.map(|_| guard),
        }
    }

    /// See [`PcscCard::control`].
    pub async fn control(&mut self, code: u32, data: &[u8]) -> Result<Vec<u8>, Error> {
        self.card.borrow_mut().control(code, data).await
    }
}

impl<C: BorrowMut<PcscCard>> Drop for Transaction<C> {
    fn drop(&mut self) {
        let _ = self.card.borrow().jobs.send((Request::End, oneshot::channel().0));
    }
}

#[async_trait]
impl<C: BorrowMut<PcscCard> + Send> Transport for Transaction<C> {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        self.card.borrow_mut().exchange(command).await
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        self.card.borrow_mut().reset().await
    }

    fn link(&self) -> Link {
        self.card.borrow().link()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn another_protocol_is_refused_before_the_service_is_asked() {
        let error = PcscCard::connect("", Options::new().with_protocol(Protocol(14))).await;
        assert_eq!(error.unwrap_err().kind(), ErrorKind::Unsupported);
    }

    #[test]
    fn a_thread_whose_abandoned_call_has_ended_gets_time_to_disconnect() {
        let ((reply, pending), (_alive, ended)) = (oneshot::channel(), mpsc::channel());
        reply.send(Ok(Vec::new())).unwrap();
        let start = std::time::Instant::now();
        drop(Thread { pending: Some(pending), ended: ended.into() });
        assert!(start.elapsed() >= PARTING_TIME);
    }
}
