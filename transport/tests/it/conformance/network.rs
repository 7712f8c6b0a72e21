//! The rigs on TCP. A relay stands between the host and the emulator's vpcd server: it speaks the
//! host's framing, and brings the mishaps about.

use std::io;

use chipwire_apdu::Protocol;
use chipwire_emulator::serve::VpcdServer;
use chipwire_transport::tcp::{Framing, Listener, Options, TcpCard};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::Mishap::{self, *};
use super::{Rig, Trap};
use crate::witness::{Log, TIMEOUT, Witness, card};

pub(crate) const GOES_ON_AFTER: &[Mishap] = &[LateAnswer, DroppedFuture, Damage, EmptyResponse];

pub(super) fn options() -> Options {
    Options::new().with_timeout(TIMEOUT)
}

pub(super) async fn connecting(framing: Framing) -> Rig {
    let (address, log, trap) = emulator(framing).await;
    let card = TcpCard::connect(&address, options().with_framing(framing)).await.unwrap();
    Rig { goes_on_after: GOES_ON_AFTER, ..Rig::new(card, log, trap) }
}

pub(super) async fn listening() -> Rig {
    let listener = Listener::bind("127.0.0.1:0").await.unwrap();
    let (log, trap) = (Log::default(), Trap::default());
    tokio::spawn(visit(listener.local_addr().to_string(), Host::Ours, log.clone(), trap.clone()));
    let card = listener.accept(options()).await.unwrap();
    Rig { goes_on_after: GOES_ON_AFTER, ..Rig::new(card, log, trap) }
}

/// An emulator that listens in `framing`.
pub(super) async fn emulator(framing: Framing) -> (String, Log, Trap) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (log, trap) = (Log::default(), Trap::default());
    let result = (listener.local_addr().unwrap().to_string(), log.clone(), trap.clone());
    let server = server(&log).await;
    tokio::spawn(async move {
        while let Ok((host, _)) = listener.accept().await {
            let _ = relay(host, &server, framing, Host::Ours, &trap).await;
        }
    });
    result
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Host {
    Ours,
    /// It needs time to see a card leave, and passes an empty answer on only when the card does.
    Vpcd,
}

/// An emulator that connects to `address`, and does so again each time that it has left.
pub(crate) async fn visit(address: String, whose: Host, log: Log, trap: Trap) {
    let server = server(&log).await;
    while let Ok(host) = TcpStream::connect(&address).await {
        let _ = relay(host, &server, Framing::Vpcd, whose, &trap).await;
        if whose == Host::Vpcd {
            tokio::time::sleep(TIMEOUT).await;
        }
    }
}

async fn server(log: &Log) -> String {
    let server = VpcdServer::bind("127.0.0.1:0").await.unwrap();
    let address = server.local_addr().unwrap().to_string();
    tokio::spawn(server.serve(Witness(card(Protocol::T1, log))));
    address
}

async fn relay(
    mut host: TcpStream,
    server: &str,
    framing: Framing,
    whose: Host,
    trap: &Trap,
) -> io::Result<()> {
    let mut card = TcpStream::connect(server).await?;
    card.set_nodelay(true)?;
    loop {
        let (kind, request) = read(&mut host, framing).await?;
        let request = match (framing, kind, request.as_slice()) {
            (Framing::Oracle, 0xF0, []) | (Framing::Jcop, 0x00, [0, 0, 0, 0]) => vec![0x04],
            (Framing::Oracle, 0x00, _) | (Framing::Jcop, 0x01, _) | (Framing::Vpcd, ..) => request,
            _ => panic!("no request of {framing} has type {kind:02X}"),
        };
        card.write_all(&frame(Framing::Vpcd, 0, &request)).await?;
        if let [0..=2] = *request {
            continue;
        }
        let (_, answer) = read(&mut card, Framing::Vpcd).await?;
        let bytes = match (request.len() > 1).then(|| trap.spring()).flatten() {
            Some(Noise) => [&[0x00, 0x01, 0xFF][..], &frame(framing, kind, &answer)].concat(),
            Some(Damage) => frame(framing, kind, &answer[..1]),
            Some(_) if whose == Host::Vpcd => return Ok(()),
            Some(_) => frame(framing, kind, &[]),
            None => frame(framing, kind, &answer),
        };
        host.write_all(&bytes).await?;
    }
}

async fn read(stream: &mut TcpStream, framing: Framing) -> io::Result<(u8, Vec<u8>)> {
    let mut header = [0; 4];
    stream.read_exact(&mut header[if framing == Framing::Vpcd { 2 } else { 0 }..]).await?;
    let high = if framing == Framing::Oracle { header[1] } else { 0 };
    let mut payload = vec![0; u32::from_be_bytes([0, high, header[2], header[3]]) as usize];
    stream.read_exact(&mut payload).await?;
    Ok((header[0], payload))
}

fn frame(framing: Framing, kind: u8, payload: &[u8]) -> Vec<u8> {
    let lead: &[u8] = if framing == Framing::Vpcd { &[] } else { &[kind, 0] };
    [lead, &u16::try_from(payload.len()).unwrap().to_be_bytes(), payload].concat()
}
