//! The card's side of vpcd's framing: a 16-bit length, then a control byte or an APDU.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use chipwire_transport::Transport;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use zeroize::Zeroizing;

const POWER_OFF: u8 = 0;
const RESET: u8 = 2;
const GET_ATR: u8 = 4;

/// What a frame holds beside the status word.
const MAX_RESPONSE_DATA: usize = 65_533;

/// How long the rest of a frame may take. A host that stalls would keep the card from all others.
const FRAME_TIME: Duration = Duration::from_secs(10);

/// A port at which a card waits for hosts, in vpcd's framing.
#[derive(Debug)]
pub struct VpcdServer {
    listener: TcpListener,
}

impl VpcdServer {
    /// Listens at `address`, which is `HOST:PORT`. Whoever can connect can use the card.
    pub async fn bind(address: &str) -> io::Result<Self> {
        Ok(Self { listener: TcpListener::bind(address).await? })
    }

    /// The address that is listened at.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Waits for the next host.
    pub async fn accept(&self) -> VpcdConnection {
        loop {
            match self.listener.accept().await {
                Ok((stream, _)) => return VpcdConnection::new(stream),
                // The host gave up, or descriptors ran out. Neither lasts.
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    /// Serves `card` to one host after another, whatever they do.
    pub async fn serve(self, mut card: impl Transport) -> Infallible {
        loop {
            if let Err(error) = self.accept().await.serve(&mut card).await {
                tracing::warn!("a connection ended: {error}");
            }
        }
    }
}

/// A connection to one host, which to vpcd is a card in its reader.
#[derive(Debug)]
pub struct VpcdConnection {
    stream: TcpStream,
}

impl VpcdConnection {
    /// Connects to the vpcd or other host that listens at `address`, which is `HOST:PORT`.
    pub async fn connect(address: &str) -> io::Result<Self> {
        Ok(Self::new(TcpStream::connect(address).await?))
    }

    fn new(stream: TcpStream) -> Self {
        // Without it the link is slower, and no less correct.
        let _ = stream.set_nodelay(true);
        Self { stream }
    }

    /// Resets `card` and serves it until the host leaves.
    ///
    /// A card that fails, as a torn one does, ends the connection: the host sees it removed.
    pub async fn serve(mut self, mut card: impl Transport) -> io::Result<()> {
        let mut atr = card.reset().await.map_err(io::Error::other)?;
        let mut used = false;
        while let Some(frame) = self.receive().await? {
            match **frame {
                [POWER_OFF..=RESET] if used => {
                    atr = card.reset().await.map_err(io::Error::other)?;
                    used = false;
                }
                [POWER_OFF..=RESET] => {}
                // This is also how vpcd polls for the card, so it must change nothing.
                [GET_ATR] => self.send(atr.as_bytes()).await?,
                [] | [_] => return Err(io::Error::other("the host does not speak vpcd's framing")),
                _ => {
                    used = true;
                    let response = super::run(&mut card, &frame, MAX_RESPONSE_DATA).await;
                    self.send(&response.map_err(io::Error::other)?).await?;
                }
            }
        }
        Ok(())
    }

    /// The next frame's payload, unless the host has left.
    async fn receive(&mut self) -> io::Result<Option<Zeroizing<Vec<u8>>>> {
        use io::ErrorKind::{ConnectionReset, UnexpectedEof};
        let length = match self.stream.read_u16().await {
            Err(error) if matches!(error.kind(), ConnectionReset | UnexpectedEof) => {
                return Ok(None);
            }
            length => length?,
        };
        // vpcd holds the payload back until the length is acknowledged, which Linux would delay
        // by 40 ms.
        #[cfg(target_os = "linux")]
        let _ = self.stream.set_quickack(true);
        let mut payload = Zeroizing::new(vec![0; length.into()]);
        tokio::time::timeout(FRAME_TIME, self.stream.read_exact(&mut payload))
            .await
            .map_err(|_| io::Error::other("the host stopped in the middle of a frame"))??;
        Ok(Some(payload))
    }

    async fn send(&mut self, payload: &[u8]) -> io::Result<()> {
        let length = u16::try_from(payload.len())
            .map_err(|_| io::Error::other("the response is too long for vpcd's framing"))?;
        self.stream.write_all(&[&length.to_be_bytes(), payload].concat()).await
    }
}
