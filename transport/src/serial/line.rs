//! The port, and the waiting that [`Session`] leaves to its driver.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{fmt, io};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream, StopBits};
use zeroize::Zeroizing;

use super::ccid::{Answer, Fault, Request, Session, Step};
use super::{Framing, Options};
use crate::{Error, ErrorKind};

/// A pause after which a frame counts as cut short. USB adapters hold bytes back for 16 ms.
const QUIET: Duration = Duration::from_millis(200);
/// How often a request that cannot run a command is tried.
const CONTROL_TRIES: usize = 3;

pub(super) struct Line {
    port: SerialStream,
    session: Session,
    patience: Duration,
    claims: BTreeMap<u8, Weak<()>>,
}

impl Line {
    pub(super) fn open(path: &str, options: &Options) -> Result<Self, Error> {
        let stop_bits =
            if options.framing == Framing::GemPc { StopBits::Two } else { StopBits::One };
        // macOS refuses to give a pseudo-terminal a speed, and 0 leaves it alone.
        let has_no_speed = cfg!(target_os = "macos") && path.starts_with("/dev/ttys");
        let baud = if has_no_speed { 0 } else { options.baud() };
        let settings = tokio_serial::new(path, baud).stop_bits(stop_bits);
        let mut port = SerialStream::open(&settings).map_err(|error| cannot_open(path, &error))?;
        // RTS makes a GemPC send plug-and-play text. A pseudo-terminal has no such line.
        if options.framing == Framing::GemPc {
            let _ = port.write_request_to_send(false);
        }
        // What an earlier program left unread could bear one of our sequence numbers.
        port.clear(ClearBuffer::Input).map_err(|error| cannot_open(path, &error))?;
        let session = Session::new(options.framing);
        Ok(Self { port, session, patience: options.patience(), claims: BTreeMap::new() })
    }

    pub(super) fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        Ok(self.port.set_baud_rate(baud)?)
    }

    /// Reserves `slot` for as long as the result lives, unless it is taken.
    pub(super) fn claim(&mut self, slot: u8) -> Option<Arc<()>> {
        let holder = self.claims.entry(slot).or_default();
        let claim = (holder.strong_count() == 0).then(|| Arc::new(()))?;
        *holder = Arc::downgrade(&claim);
        Some(claim)
    }

    pub(super) fn was_vacated(&self, slot: u8) -> bool {
        self.session.was_vacated(slot)
    }

    /// Lets the reader finish a request that was given up, and reads what it sent unasked.
    ///
    /// The answer may have been lost, so this does not insist: its number tells it from the next.
    pub(super) async fn settle(&mut self, limit: Duration) -> Result<(), Fault> {
        if self.session.is_owed_an_answer()
            && let Err(fault @ Fault::Io(_)) = self.answer(limit, 1).await
        {
            return Err(fault);
        }
        let mut buffer = Zeroizing::new([0; 512]);
        if let Ok(length) = self.port.try_read(&mut *buffer) {
            self.session.receive(buffer.get(..length).unwrap_or_default());
        }
        while !matches!(self.session.poll(false), Step::Wait) {}
        Ok(())
    }

    /// Sends `request` once, on a settled line.
    pub(super) async fn call(
        &mut self,
        slot: u8,
        request: Request<'_>,
        limit: Duration,
    ) -> Result<Answer, Fault> {
        let frame = self.session.begin(slot, request);
        self.write(&frame, limit).await?;
        let multiplier = if let Request::Transfer { wait, .. } = request { wait } else { 1 };
        self.answer(limit, multiplier).await
    }

    /// Sends a request that is harmless to repeat, again if the line damages it.
    pub(super) async fn control(
        &mut self,
        slot: u8,
        request: Request<'_>,
        limit: Duration,
    ) -> Result<Answer, Fault> {
        self.settle(limit).await?;
        for _ in 1..CONTROL_TRIES {
            match self.call(slot, request, limit).await {
                Err(Fault::Garbled | Fault::Rejected) => {}
                answer => return answer,
            }
        }
        self.call(slot, request, limit).await
    }

    async fn write(&mut self, frame: &[u8], limit: Duration) -> Result<(), Fault> {
        Ok(timeout(limit, self.port.write_all(frame)).await.map_err(|_| Fault::Silent(limit))??)
    }

    async fn answer(&mut self, limit: Duration, multiplier: u8) -> Result<Answer, Fault> {
        let (start, patience) = (Instant::now(), self.patience);
        let extended = |multiplier: u8| {
            let more = limit.saturating_mul(multiplier.max(1).into());
            start.elapsed().saturating_add(more).min(patience)
        };
        let mut allowed = limit.saturating_mul(multiplier.max(1).into()).min(patience);
        let mut buffer = Zeroizing::new([0; 512]);
        let mut quiet = false;
        loop {
            match self.session.poll(quiet) {
                Step::Done(answer) => return answer,
                Step::Extend(multiplier) => allowed = allowed.max(extended(multiplier)),
                Step::Send(frame) => self.write(&frame, limit).await?,
                Step::Wait => {
                    let left = allowed.checked_sub(start.elapsed()).filter(|left| !left.is_zero());
                    let left = left.ok_or(Fault::Silent(allowed))?;
                    let wait = if self.session.minds_a_pause() { left.min(QUIET) } else { left };
                    let read =
                        timeout(wait, self.port.read(&mut *buffer)).await.ok().transpose()?;
                    quiet = read.is_none() && wait >= QUIET;
                    if read == Some(0) {
                        return Err(io::Error::other("the reader is gone").into());
                    }
                    self.session.receive(buffer.get(..read.unwrap_or(0)).unwrap_or_default());
                }
            }
        }
    }
}

impl fmt::Debug for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Line").field("port", &self.port.name()).finish_non_exhaustive()
    }
}

fn cannot_open(path: &str, error: &tokio_serial::Error) -> Error {
    use tokio_serial::ErrorKind::{Io, NoDevice};
    let (kind, cure) = match error.kind() {
        Io(io::ErrorKind::PermissionDenied) => {
            (ErrorKind::Io, "join the group that owns the port, which is often dialout")
        }
        // This is how a port that is locked or busy is reported. On Windows so is a missing one.
        NoDevice if cfg!(unix) => (ErrorKind::InUse, "stop the program that has it, such as pcscd"),
        NoDevice => (ErrorKind::NoReader, "check the port's name, and that no program has it open"),
        _ => (ErrorKind::NoReader, "check that it is the reader's serial port"),
    };
    Error::not_sent(kind, format!("cannot open {path}: {error}; {cure}"))
}
