use std::fmt;
use std::io::{self, Read};

use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Framing;
use crate::{Error, ErrorKind};

/// Requests and answers in turn. All progress is kept here, so any future may be dropped.
pub(super) struct Connection {
    stream: TcpStream,
    framing: Framing,
    received: Vec<u8>,
    state: State,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Idle,
    /// The request of this type has not had its answer.
    Owed(u8),
    /// Nobody knows where the next frame starts.
    Broken,
}

impl Connection {
    pub(super) fn new(stream: TcpStream, framing: Framing) -> Self {
        // Without it the link is slower, and no less correct.
        let _ = stream.set_nodelay(true);
        Self { stream, framing, received: Vec::new(), state: State::Idle }
    }

    pub(super) fn is_owed_an_answer(&self) -> bool {
        matches!(self.state, State::Owed(_))
    }

    /// Discards a late answer, and checks that the peer is there and has nothing more to say.
    pub(super) async fn settle(&mut self) -> Result<(), Error> {
        match self.state {
            State::Idle => {}
            State::Owed(kind) => drop(self.answer(kind).await.map_err(Error::before_sending)?),
            State::Broken => return Err(closed()),
        }
        // Tokio's `try_read` would trust what the runtime last heard of the socket.
        let error = match (&*SockRef::from(&self.stream)).read(&mut [0]) {
            Ok(0) => removed(),
            Ok(_) => unasked(),
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => failed(error),
            Err(_) => return Ok(()),
        };
        self.state = State::Broken;
        Err(error.before_sending())
    }

    /// Sends `frame` on a new or settled connection, and returns the payload of its answer.
    pub(super) async fn request(&mut self, frame: &[u8]) -> Result<Vec<u8>, Error> {
        let kind = frame.first().copied().unwrap_or_default();
        self.state = State::Broken;
        self.stream.write_all(frame).await.map_err(failed)?;
        self.state = State::Owed(kind);
        self.answer(kind).await
    }

    async fn answer(&mut self, kind: u8) -> Result<Vec<u8>, Error> {
        let answer = self.read_frame(kind).await;
        // Of two frames, either could be the answer.
        let answer = answer.and_then(|a| self.received.is_empty().then_some(a).ok_or_else(unasked));
        self.state = if answer.is_ok() { State::Idle } else { State::Broken };
        answer
    }

    async fn read_frame(&mut self, kind: u8) -> Result<Vec<u8>, Error> {
        loop {
            if let Some(payload) = self.framing.answer(kind, &mut self.received)? {
                return Ok(payload);
            }
            // A peer that writes the length on its own holds the rest back until it is
            // acknowledged, which Linux would delay by 40 ms.
            #[cfg(target_os = "linux")]
            if !self.received.is_empty() {
                let _ = self.stream.set_quickack(true);
            }
            self.received.reserve(512);
            if self.stream.read_buf(&mut self.received).await.map_err(failed)? == 0 {
                return Err(removed());
            }
        }
    }
}

/// Leaves out what was received, which may be secret.
impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("state", &self.state).finish_non_exhaustive()
    }
}

pub(super) fn closed() -> Error {
    Error::not_sent(ErrorKind::Closed, "the connection to the emulator is lost; reset the card")
}

fn removed() -> Error {
    Error::unknown(ErrorKind::Removed, "the emulator closed the connection")
}

fn unasked() -> Error {
    Error::unknown(ErrorKind::Protocol, "the emulator sent bytes that answer no command")
}

fn failed(error: io::Error) -> Error {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset};
    match error.kind() {
        BrokenPipe | ConnectionAborted | ConnectionReset => removed(),
        _ => Error::unknown(ErrorKind::Io, error),
    }
}
