//! A serial CCID reader on a pseudo-terminal. It shares no protocol code with the host's side.

use std::convert::Infallible;
use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use chipwire_transport::Transport;
use chipwire_transport::serial::Framing;
use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe;
use tokio::time::timeout;
use zeroize::Zeroizing;

mod blocks;
mod frames;
mod slot;

use frames::{Frames, Incoming};
use slot::Slot;

/// The bytes of the longest extended command.
const MAX_COMMAND: usize = 65_544;
/// A pause after which the rest of a frame is no longer expected.
const GAP: Duration = Duration::from_millis(100);

/// A pseudo-terminal that acts as a serial reader with one slot.
///
/// In the GemPC framing it is a GemPC Twin: it echoes, and works at the TPDU level, so a T=1 card
/// speaks blocks. In the ACS framing it takes whole APDUs, and extended ones in pieces.
#[derive(Debug)]
pub struct SerialServer {
    /// The two directions of the master side. To Tokio any descriptor that can be polled is a pipe.
    input: pipe::Receiver,
    output: pipe::Sender,
    /// Held open so that the terminal outlives each host.
    terminal: OwnedFd,
    path: String,
    framing: Framing,
}

impl SerialServer {
    /// Makes a new pseudo-terminal. It must be called on a Tokio runtime.
    pub fn open(framing: Framing) -> io::Result<Self> {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
        rustix::io::fcntl_setfd(&master, rustix::io::FdFlags::CLOEXEC)?;
        pty::grantpt(&master)?;
        pty::unlockpt(&master)?;
        let path = pty::ptsname(&master, Vec::new())?.into_string().map_err(io::Error::other)?;

        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let terminal = rustix::fs::open(&path, flags, Mode::empty())?;
        let mut settings = termios::tcgetattr(&terminal)?;
        settings.make_raw();
        termios::tcsetattr(&terminal, OptionalActions::Now, &settings)?;
        // macOS takes this only once the other side is open.
        rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK)?;
        let input = pipe::Receiver::from_owned_fd_unchecked(master.try_clone()?)?;
        let output = pipe::Sender::from_owned_fd_unchecked(master)?;
        Ok(Self { input, output, terminal, path, framing })
    }

    /// The path that a host opens, such as `/dev/pts/3`.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Serves `card` to one host after another. Only a failure of the terminal ends it.
    ///
    /// A card that fails, as a torn one does, is reported as removed and then presented again.
    pub async fn serve(mut self, card: impl Transport) -> io::Result<Infallible> {
        let mut frames = Frames::new(self.framing);
        let mut slot = Slot::new(card, self.framing == Framing::GemPc);
        let mut last_answer = Vec::new();
        loop {
            match frames.next() {
                None => self.receive(&mut frames).await?,
                Some(Incoming::Damaged) => self.output.write_all(frames.rejection()).await?,
                Some(Incoming::Repeat) => self.output.write_all(&last_answer).await?,
                Some(Incoming::Request(request)) => {
                    self.output.write_all(&frames.receipt(&request)).await?;
                    last_answer = frames.wrap(&slot.answer(&request).await);
                    self.output.write_all(&last_answer).await?;
                }
            }
        }
    }

    async fn receive(&mut self, frames: &mut Frames) -> io::Result<()> {
        let mut buffer = Zeroizing::new([0; 512]);
        let limit = if frames.is_within_frame() { GAP } else { Duration::MAX };
        match timeout(limit, self.input.read(&mut *buffer)).await.ok().transpose()? {
            Some(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Some(length) => frames.push(buffer.get(..length).unwrap_or_default()),
            None => frames.discard(),
        }
        // A real port forgets a host's exclusive mode when the host dies. This one stays open.
        Ok(termios::ioctl_tiocnxcl(&self.terminal)?)
    }
}
