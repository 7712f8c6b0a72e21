//! The rigs on a serial line. A relay between two pseudo-terminals brings the mishaps about.

use chipwire_apdu::Protocol;
use chipwire_transport::serial::{Framing, Options, SerialReader};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_serial::SerialStream;

use super::Mishap::{self, *};
use super::{Rig, Trap, VICTIM};
use crate::serial::{Wire, frame, serve};
use crate::witness::{Log, TIMEOUT, Witness, answer_to, card};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    T0,
    T1,
    Acs,
}

pub(super) async fn rig(kind: Kind) -> Rig {
    let (framing, protocol, shrugs_off): (_, _, &[Mishap]) = match kind {
        Kind::T0 => (Framing::GemPc, Protocol::T0, &[Noise]),
        Kind::T1 => (Framing::GemPc, Protocol::T1, &[Noise, Damage]),
        Kind::Acs => (Framing::Acs, Protocol::T1, &[Noise, Damage]),
    };
    let (log, trap, wire) = (Log::default(), Trap::default(), Wire::new());
    let reader = serve(framing, Witness(card(protocol, &log)));
    let reader = SerialStream::open(&tokio_serial::new(reader, 9600)).unwrap();
    let path = wire.path();
    tokio::spawn(relay(wire, reader, kind, trap.clone()));

    let options = Options::new().with_framing(framing).with_timeout(TIMEOUT);
    let card = SerialReader::open(&path, options).await.unwrap().connect(0).await.unwrap();
    let goes_on_after = &[LateAnswer, DroppedFuture, Noise, Damage, EmptyResponse];
    Rig { goes_on_after, shrugs_off, ..Rig::new(card, log, trap) }
}

async fn relay(mut wire: Wire, mut reader: SerialStream, kind: Kind, trap: Trap) {
    let (mut up, mut down) = (Vec::new(), Vec::new());
    loop {
        tokio::select! {
            Ok(1..) = wire.far_end.read_buf(&mut up) => {
                reader.write_all(&std::mem::take(&mut up)).await.unwrap();
            }
            Ok(1..) = reader.read_buf(&mut down) => {
                if let Some(mishap) = trap.spring() {
                    down = tamper(down, &mut reader, kind, mishap).await;
                }
                wire.far_end.write_all(&std::mem::take(&mut down)).await.unwrap();
            }
            else => return,
        }
    }
}

/// Reads on to the end of the victim's answer, and spoils it.
async fn tamper(
    mut bytes: Vec<u8>,
    reader: &mut SerialStream,
    kind: Kind,
    mishap: Mishap,
) -> Vec<u8> {
    // The bytes of a frame before its header, and before and after the response.
    let (framing, lead, before, after) = match kind {
        Kind::T0 => (Framing::GemPc, 2, 12, 1),
        Kind::T1 => (Framing::GemPc, 2, 15, 2),
        Kind::Acs => (Framing::Acs, 1, 11, 2),
    };
    let response = answer_to(VICTIM).encode();
    while !bytes[..bytes.len().saturating_sub(after)].ends_with(&response) {
        reader.read_buf(&mut bytes).await.unwrap();
    }
    let mut answer = bytes.split_off(bytes.len() - after - response.len() - before);
    match mishap {
        Noise => bytes.extend([0x00, 0xFF, 0x03, 0x06, 0x80, 0x20, 0x00, 0x02, 0x80, 0x55]),
        Damage => answer[before + 1] ^= 0x01,
        _ => {
            let pcb = answer[lead + 11];
            let data = if kind == Kind::T1 { vec![0, pcb, 0, pcb] } else { Vec::new() };
            answer = frame(framing, 0x80, answer[lead + 6], [0; 3], &data);
        }
    }
    [bytes, answer].concat()
}
