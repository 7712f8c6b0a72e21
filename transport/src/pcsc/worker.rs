//! The thread that makes one card's blocking calls.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};

use ::pcsc::{Card, Context, Disposition, Error as Code, Scope};
use chipwire_apdu::{Atr, Protocol};
use tokio::sync::oneshot;
use zeroize::{Zeroize, Zeroizing};

use super::{Options, Reader, error, reader};
use crate::{Error, ErrorKind, Link};

pub(super) type Answer = Result<Vec<u8>, Error>;
pub(super) type Job = (Request, oneshot::Sender<Answer>);

pub(super) enum Request {
    Transmit(Zeroizing<Vec<u8>>),
    Control(u32, Zeroizing<Vec<u8>>),
    Reconnect(Disposition),
    Begin,
    End,
}

/// What the thread has learnt, for the handle to read.
#[derive(Debug, Default)]
pub(super) struct Facts {
    pub(super) reader: OnceLock<String>,
    link: Mutex<Link>,
}

impl Facts {
    pub(super) fn link(&self) -> MutexGuard<'_, Link> {
        self.link.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) fn context() -> Result<Context, Error> {
    Context::establish(Scope::User).map_err(error::not_sent)
}

/// A smaller buffer would lose the answer to a command that has run; pcsc-lite refuses a larger.
pub(super) fn buffer() -> Vec<u8> {
    vec![0; ::pcsc::MAX_BUFFER_SIZE_EXTENDED]
}

pub(super) fn control(card: &Card, code: u32, data: &[u8], buffer: &mut [u8]) -> Answer {
    #[allow(clippy::useless_conversion, reason = "the type of a code differs between systems")]
    card.control(code.into(), data, buffer).map(<[u8]>::to_vec).map_err(error::of_command)
}

/// Connects, answers `connected`, and does `jobs` until their sender is dropped.
pub(super) fn run(
    name: &str,
    options: Options,
    facts: Arc<Facts>,
    connected: oneshot::Sender<Answer>,
    jobs: &mpsc::Receiver<Job>,
) {
    let opened = context().and_then(|context| {
        let reader = reader::choose(&reader::list(&context)?, name)?.clone();
        facts.reader.get_or_init(|| reader.name().to_owned());
        let worker = Worker { reader, options, facts, buffer: buffer(), gone: false };
        Ok((worker.connect(&context)?, worker))
    });
    let (mut card, mut worker) = match opened {
        Ok(opened) => opened,
        Err(error) => return drop(connected.send(Err(error))),
    };
    let _ = connected.send(worker.learn(&card));
    worker.serve(&mut card, jobs);
    leave(card);
}

/// Disconnects without a reset, which is what dropping a `Card` asks for.
pub(super) fn leave(card: Card) {
    match card.disconnect(Disposition::LeaveCard) {
        // The handle may still work, so leaking it is the only way to spare the card.
        Err((card, code)) if !is_stale(code) => std::mem::forget(card),
        _ => {}
    }
}

/// Whether a handle has outlived its service or its reader.
fn is_stale(code: Code) -> bool {
    use Code::{InvalidHandle, InvalidValue, ReaderUnavailable, UnknownReader};
    error::is_stopped(code)
        || matches!(code, InvalidHandle | InvalidValue | ReaderUnavailable | UnknownReader)
}

struct Worker {
    reader: Reader,
    options: Options,
    facts: Arc<Facts>,
    buffer: Vec<u8>,
    /// The card is known to have left, so later commands are certainly not sent.
    gone: bool,
}

/// A card, inside a transaction or not.
enum Handle<'a, 'card> {
    Plain(&'a mut Card),
    Locked(&'a mut ::pcsc::Transaction<'card>),
}

impl Handle<'_, '_> {
    fn card(&self) -> &Card {
        match self {
            Self::Plain(card) => card,
            Self::Locked(transaction) => transaction,
        }
    }

    fn reconnect(&mut self, options: Options, disposition: Disposition) -> Result<(), Code> {
        let (share, protocols) = (options.share(), options.protocols());
        match self {
            Self::Plain(card) => card.reconnect(share, protocols, disposition),
            Self::Locked(transaction) => transaction.reconnect(share, protocols, disposition),
        }
    }
}

impl Worker {
    fn connect(&self, context: &Context) -> Result<Card, Error> {
        let card =
            context.connect(self.reader.id(), self.options.share(), self.options.protocols());
        card.map_err(error::not_sent)
    }

    fn serve(&mut self, card: &mut Card, jobs: &mpsc::Receiver<Job>) {
        while let Ok((request, reply)) = jobs.recv() {
            if !matches!(request, Request::Begin) {
                let _ = reply.send(self.perform(&mut Handle::Plain(card), request));
                continue;
            }
            let code = match card.transaction() {
                Ok(mut transaction) => {
                    let _ = reply.send(Ok(Vec::new()));
                    let mut handle = Handle::Locked(&mut transaction);
                    for (request, reply) in
                        jobs.iter().take_while(|job| !matches!(job.0, Request::End))
                    {
                        let _ = reply.send(self.perform(&mut handle, request));
                    }
                    continue;
                }
                Err(code) => code,
            };
            let _ = reply.send(Err(self.recover(&mut Handle::Plain(card), error::not_sent(code))));
        }
    }

    fn perform(&mut self, handle: &mut Handle<'_, '_>, request: Request) -> Answer {
        let answer = match request {
            Request::Transmit(_) if self.gone => Err(error::not_sent(Code::RemovedCard)),
            Request::Transmit(apdu) => self.transmit(handle.card(), &apdu),
            Request::Control(code, data) => control(handle.card(), code, &data, &mut self.buffer),
            Request::Reconnect(disposition) => return self.reconnect(handle, disposition),
            Request::Begin | Request::End => Ok(Vec::new()),
        };
        answer.map_err(|error| self.recover(handle, error))
    }

    fn transmit(&mut self, card: &Card, apdu: &[u8]) -> Answer {
        let response = card.transmit(apdu, &mut self.buffer).map_err(error::of_command)?.to_vec();
        self.buffer.iter_mut().take(response.len()).for_each(Zeroize::zeroize);
        Ok(response)
    }

    /// After a reset by another program every call fails until we reconnect.
    fn recover(&mut self, handle: &mut Handle<'_, '_>, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Reset => drop(self.reconnect(handle, Disposition::LeaveCard)),
            ErrorKind::Removed => self.gone = true,
            _ => {}
        }
        error
    }

    fn reconnect(&mut self, handle: &mut Handle<'_, '_>, disposition: Disposition) -> Answer {
        // After a reset of an empty reader, pcscd goes on reporting a mute card in it.
        if disposition != Disposition::LeaveCard
            && handle.reconnect(self.options, Disposition::LeaveCard) == Err(Code::NoSmartcard)
        {
            return Err(error::not_sent(Code::NoSmartcard));
        }
        match (handle.reconnect(self.options, disposition), &mut *handle) {
            // The service or the reader may be back.
            (Err(code), Handle::Plain(card)) if is_stale(code) => {
                leave(std::mem::replace(*card, self.connect(&context()?)?));
                handle.reconnect(self.options, disposition)
            }
            (result, _) => result,
        }
        .map_err(error::not_sent)?;
        self.learn(handle.card())
    }

    /// Publishes the link, and returns the ATR.
    fn learn(&mut self, card: &Card) -> Answer {
        // Asking for the sizes first would be a second call, and a race with a change of cards.
        let (mut names, mut atr) = ([0; 2048], [0; 64]);
        let status = card.status2(&mut names, &mut atr).map_err(error::not_sent)?;
        let protocol = match status.protocol2() {
            Some(::pcsc::Protocol::T0) => Protocol::T0,
            _ => Protocol::T1,
        };
        *self.facts.link() = Link::new(Atr::new(status.atr()), protocol);
        self.gone = false;
        Ok(status.atr().to_vec())
    }
}
