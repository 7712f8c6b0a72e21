//! Each end of a serial CCID line, on a pseudo-terminal whose other end the input plays.
//!
//! The clock is paused, so waiting costs nothing.

use std::future::poll_fn;
use std::os::fd::OwnedFd;
use std::pin::pin;
use std::time::Duration;

use chipwire_apdu::{Command, Protocol};
use chipwire_emulator::serve::SerialServer;
use chipwire_transport::serial::{ExchangeLevel, Framing, Options, SerialReader};
use chipwire_transport::{Outcome, Transport};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use tokio::time::sleep;

use crate::input::{Input, join_hex};
use crate::shown;
use crate::specimen::Specimen;

const TRANSFER: u8 = 0x6F;
const RESYNCH: u8 = 0xC0;

pub(crate) fn run(input: &[u8]) {
    let mut input = Input(input);
    let (is_reader, framing) = (input.flag(), input.pick(&[Framing::GemPc, Framing::Acs]));
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().start_paused(true).build().unwrap();
    match is_reader {
        true => runtime.block_on(reader(framing, input)),
        false => runtime.block_on(host(framing, input)),
    }
}

/// After the choices, each part is a [message](message).
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let t1 = "00 000000 3B888131FE45636869707769726598";
    let done = "00 000000 9000";
    [
        format!(
            "00 00 00 00 | | | {t1} | | 01 000000 E1FE | 01 000000 C301 | 01 000000 2001 \
             | 01 000000 409000 | 01 000000 91 | 01 000000 80 | 01 000000 009000 | 01 000000 C2"
        ),
        format!("00 00 00 00 | | | 00 000000 3B1096 | 00 000000 FF109679 | | {done} | 03 5002"),
        format!("00 01 01 00 | | {t1} | 00 800100 | {done} | 03 02FFFF03 | 00 42FE00"),
        format!("00 01 02 00 | | {t1} | 00 000001 01 | 00 000002 9000 | 00 000010 | {done}"),
        "01 00 62 00 000000 | 6F 00 000000 FF01FE | 61 00 010000 1110004500FE00 \
         | 6F 01 000000 C1FE | 6F 01 000000 2000A4 | 6F 01 000000 40040000 | 6F 01 000000 80 \
         | 6F 01 000000 C0 | 6B 00 000000 02 | 63"
            .into(),
        "01 01 62 | 6F 00 000000 00A4040000 | 6F 00 000100 00A4 | 6F 00 000200 040000 | 65".into(),
    ]
    .map(|seed| join_hex(&seed))
    .into()
}

fn lrc(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

fn framed(framing: Framing, message: &[u8]) -> Vec<u8> {
    match framing {
        Framing::GemPc => [&[0x03, 0x06], message, &[0x05 ^ lrc(message)]].concat(),
        _ => [&[0x02], message, &[lrc(message), 0x03]].concat(),
    }
}

/// A frame whose checks are right, or bare bytes. `part` has a form, the last three bytes of the
/// header, and data, which forms 1 and 2 make a T=1 block with an LRC and with a CRC.
fn message(framing: Framing, kind: u8, [slot, sequence]: [u8; 2], mut part: Input<'_>) -> Vec<u8> {
    let form = part.byte() % 4;
    if form == 3 {
        return part.0.iter().copied().take(600).collect();
    }
    let parameters = part.array::<3>();
    let mut data: Vec<u8> = part.0.iter().copied().take(600).collect();
    if form > 0 && !data.is_empty() {
        data.insert(1, (data.len() - 1).to_le_bytes()[0]);
        data.insert(0, 0);
        let shift = |crc: u16, _| (crc >> 1) ^ ((crc & 1) * 0x8408);
        let crc = data.iter().fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift));
        data.extend(if form == 1 { vec![lrc(&data)] } else { crc.to_be_bytes().into() });
    }
    let [low, high, ..] = data.len().to_le_bytes();
    framed(framing, &[&[kind, low, high, 0, 0, slot, sequence][..], &parameters, &data].concat())
}

fn open_terminal(path: &str) -> OwnedFd {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK;
    rustix::fs::open(path, flags, Mode::empty()).unwrap()
}

fn receive(end: &OwnedFd) -> Vec<u8> {
    let mut buffer = [0; 2048];
    let len = rustix::io::read(end, &mut buffer).unwrap_or(0);
    buffer[..len].to_vec()
}

/// A reader that answers each request with the next part of the input.
struct Impostor<'a> {
    framing: Framing,
    answers: Input<'a>,
    master: OwnedFd,
    terminal: OwnedFd,
}

impl Impostor<'_> {
    /// Runs `work`, and also returns the data of each transfer that it sent.
    async fn serve<T>(&mut self, work: impl Future<Output = T>) -> (T, Vec<Vec<u8>>) {
        let (mut work, mut transfers) = (pin!(work), Vec::new());
        let output = poll_fn(|cx| {
            let output = work.as_mut().poll(cx);
            transfers.extend(self.answer());
            output
        });
        (output.await, transfers)
    }

    fn answer(&mut self) -> Option<Vec<u8>> {
        let frame = receive(&self.master);
        let lead = if self.framing == Framing::GemPc { 2 } else { 1 };
        let header = frame.get(lead..lead + 10)?;
        let len = usize::from(u16::from_le_bytes([header[1], header[2]]));
        let request = frame.get(lead..lead + 10 + len)?;
        assert!(frame.starts_with(&framed(self.framing, request)));

        if !self.answers.0.is_empty() {
            let kind = match header[0] {
                0x63 | 0x65 => 0x81,
                0x61 => 0x82,
                0x6B => 0x83,
                _ => 0x80,
            };
            let answer = message(self.framing, kind, [header[5], header[6]], self.answers.part());
            rustix::io::write(&self.master, &answer).unwrap();
            // This makes the kernel pass the bytes on before the clock can jump.
            let mut readable = [PollFd::new(&self.terminal, PollFlags::IN)];
            let _ = poll(&mut readable, Some(&Timespec::default()));
        }
        (header[0] == TRANSFER).then(|| request[10..].to_vec())
    }
}

/// No command is sent twice, and none that was sent is reported as not sent.
async fn host(framing: Framing, mut input: Input<'_>) {
    let level =
        input.pick(&[ExchangeLevel::Tpdu, ExchangeLevel::ShortApdu, ExchangeLevel::ExtendedApdu]);
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK).unwrap();
    pty::grantpt(&master).and_then(|()| pty::unlockpt(&master)).unwrap();
    let path = pty::ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
    let mut reader = Impostor { framing, answers: input, master, terminal: open_terminal(&path) };

    let options = Options::new().with_framing(framing).with_exchange_level(level);
    let connect = async { SerialReader::open(&path, options).await?.connect(0).await };
    let Some(mut card) = shown(reader.serve(connect).await.0) else { return };
    let has_blocks = level == ExchangeLevel::Tpdu && card.link().protocol == Protocol::T1;
    for len in [2, 255, 300, 0] {
        let command = Command::new(0x80, 0xE2, 0, 0).with_data(vec![0xAA; len]);
        let (outcome, mut sent) = reader.serve(card.exchange(&command)).await;
        let was_not_sent = outcome.as_ref().is_err_and(|it| it.outcome() == Outcome::NotSent);
        if has_blocks {
            let is_last_part = |block: &Vec<u8>| block[1] & 0xA0 == 0;
            sent.drain(..sent.iter().position(is_last_part).unwrap_or(sent.len()));
            let mut resynched = sent.iter().skip_while(|block| block[1] != RESYNCH);
            assert!(resynched.all(|block| block[1] == RESYNCH));
        } else {
            assert!(sent.concat().len() <= command.encode().unwrap().len());
        }
        assert!(if was_not_sent { sent.is_empty() } else { outcome.is_err() || !sent.is_empty() });
        shown(outcome);
    }
}

/// Whatever the emulated reader is sent, it answers a sound request afterwards.
async fn reader(framing: Framing, input: Input<'_>) {
    const GAP: Duration = Duration::from_secs(1);
    let server = SerialServer::open(framing).unwrap();
    let terminal = open_terminal(server.path());
    let send = async |frame: Vec<u8>| {
        rustix::io::write(&terminal, &frame).unwrap();
        std::thread::yield_now();
        sleep(GAP).await;
        receive(&terminal)
    };
    let host = async {
        for (sequence, mut part) in (0..32).zip(input.parts()) {
            send(message(framing, part.byte(), [0, sequence], part)).await;
        }
        for _ in 0..5000 {
            let answer = send(message(framing, 0x65, [0, 0xEE], Input(&[]))).await;
            if answer.windows(7).any(|header| header == [0x81, 0, 0, 0, 0, 0, 0xEE]) {
                return;
            }
            // The kernel passes bytes on in real time.
            std::thread::sleep(Duration::from_micros(500));
        }
        panic!("the reader has stopped answering");
    };
    tokio::select! {
        biased;
        Err(error) = server.serve(Specimen::Scp02.card()) => panic!("the reader failed: {error}"),
        () = host => {}
    }
}
