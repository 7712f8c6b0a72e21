use chipwire_apdu::{Atr, Command, Response};
use tokio::runtime::{Builder, Handle, Runtime};

use crate::{Error, ErrorKind, Link, Transport};

/// A transport for programs without an async runtime. It brings a small one of its own.
///
/// ```
/// use chipwire_apdu::iso7816;
/// use chipwire_transport::{Blocking, Replay, Transport};
///
/// let trace: Replay = "> 0084000002\n< 01029000\n> 0084000002\n< 03049000".parse()?;
/// let mut card = Blocking::new(trace)?;
/// assert_eq!(card.exchange(&iso7816::get_challenge(2))?.data(), [1, 2]);
///
/// // The drivers of the other crates run the same way.
/// let response = card.run(async |card| card.exchange(&iso7816::get_challenge(2)).await)?;
/// assert_eq!(response.data(), [3, 4]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// On a thread of another Tokio runtime each call fails with [`ErrorKind::Unsupported`].
#[derive(Debug)]
pub struct Blocking<T> {
    inner: T,
    executor: Executor,
}

impl<T: Transport> Blocking<T> {
    /// Wraps a transport that was made without waiting, such as an emulated card.
    pub fn new(inner: T) -> Result<Self, Error> {
        Self::open(async { Ok(inner) })
    }

    /// Waits for a transport to open, as in `Blocking::open(TcpCard::connect(address, options))`.
    pub fn open(opening: impl Future<Output = Result<T, Error>>) -> Result<Self, Error> {
        let runtime = Builder::new_current_thread().enable_all().build();
        let executor = Executor(Some(runtime.map_err(|e| Error::not_sent(ErrorKind::Io, e))?));
        Ok(Self { inner: executor.block_on(opening)??, executor })
    }

    /// See [`Transport::exchange`].
    pub fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        self.executor.block_on(self.inner.exchange(command))?
    }

    /// See [`Transport::reset`].
    pub fn reset(&mut self) -> Result<Atr, Error> {
        self.executor.block_on(self.inner.reset())?
    }

    /// See [`Transport::link`].
    pub fn link(&self) -> Link {
        self.inner.link()
    }

    /// Lends the transport to async code, and waits for its result.
    pub fn run<R, E: From<Error>>(
        &mut self,
        work: impl AsyncFnOnce(&mut T) -> Result<R, E>,
    ) -> Result<R, E> {
        self.executor.block_on(work(&mut self.inner))?
    }

    /// The wrapped transport.
    pub fn get_ref(&self) -> &T {
        &self.inner
    }

    /// The wrapped transport.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.inner
    }
}

/// A runtime that refuses where Tokio's would panic: inside another.
#[derive(Debug)]
struct Executor(Option<Runtime>);

impl Executor {
    fn block_on<R>(&self, work: impl Future<Output = R>) -> Result<R, Error> {
        let runtime = self.0.as_ref().filter(|_| Handle::try_current().is_err());
        runtime.map(|runtime| runtime.block_on(work)).ok_or_else(|| {
            let cause = "this thread belongs to an async runtime; await the transport instead";
            Error::not_sent(ErrorKind::Unsupported, cause)
        })
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
