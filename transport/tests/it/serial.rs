//! The serial host, against the emulated reader and against scripted ones.

use std::time::Duration;

use chipwire_apdu::{Protocol, StatusWord};
use chipwire_emulator::serve::SerialServer;
use chipwire_testkit::{bytes, to_hex};
use chipwire_transport::serial::{ExchangeLevel, Framing, Options, SerialCard, SerialReader};
use chipwire_transport::{ErrorKind, Outcome, Transport, WholeResponses};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_serial::{SerialPort, SerialStream};

use crate::witness::{Log, PROMPT, answer_to, card, echoes, tagged};

mod libccid;

/// Serves `card` in an emulated reader, and returns its path.
pub(crate) fn serve(framing: Framing, card: impl Transport + 'static) -> String {
    let server = SerialServer::open(framing).unwrap();
    let path = server.path().to_owned();
    tokio::spawn(server.serve(card));
    path
}

/// A pseudo-terminal, at whose far end a test plays the reader.
pub(crate) struct Wire {
    pub(crate) far_end: SerialStream,
    terminal: SerialStream,
}

impl Wire {
    pub(crate) fn new() -> Self {
        let (far_end, terminal) = SerialStream::pair().unwrap();
        Self { far_end, terminal }
    }

    pub(crate) fn path(&self) -> String {
        self.terminal.name().unwrap()
    }

    /// The host's next frame. Either framing adds three bytes to a message.
    async fn read(&mut self, framing: Framing) -> Vec<u8> {
        let mut frame = vec![0; 13];
        self.far_end.read_exact(&mut frame).await.unwrap();
        let at = if framing == Framing::Acs { 2 } else { 3 };
        frame.resize(13 + usize::from(u16::from_le_bytes([frame[at], frame[at + 1]])), 0);
        self.far_end.read_exact(&mut frame[13..]).await.unwrap();
        frame
    }

    /// Plays a GemPC without echo that holds a card with `atr`. `transfer` gets the number and data
    /// of each XfrBlock, and returns the bytes to send.
    async fn play(mut self, atr: &str, mut transfer: impl FnMut(u8, &[u8]) -> Vec<u8>) {
        loop {
            let request = self.read(Framing::GemPc).await;
            let (sequence, data) = (request[8], &request[12..request.len() - 1]);
            let answer = match request[2] {
                0x6F => transfer(sequence, data),
                0x62 => data_block(sequence, 0, atr),
                0x61 => frame(Framing::GemPc, 0x82, sequence, [0; 3], data),
                0x6B => frame(Framing::GemPc, 0x83, sequence, [0; 3], &[]),
                _ => frame(Framing::GemPc, 0x81, sequence, [0; 3], &[]),
            };
            self.far_end.write_all(&answer).await.unwrap();
        }
    }
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

/// An answer for slot 0.
pub(crate) fn frame(
    framing: Framing,
    kind: u8,
    sequence: u8,
    rest: [u8; 3],
    data: &[u8],
) -> Vec<u8> {
    let length = u32::try_from(data.len()).unwrap().to_le_bytes();
    let message = [&[kind][..], &length, &[0, sequence], &rest, data].concat();
    match framing {
        Framing::Acs => [&[0x02][..], &message, &[xor(&message), 0x03]].concat(),
        _ => [&[0x03, 0x06][..], &message, &[xor(&message) ^ 0x05]].concat(),
    }
}

fn data_block(sequence: u8, status: u16, data: &str) -> Vec<u8> {
    let [status, error] = status.to_be_bytes();
    frame(Framing::GemPc, 0x80, sequence, [status, error, 0], &bytes(data))
}

async fn connect(path: &str, options: Options) -> SerialCard {
    SerialReader::open(path, options).await.unwrap().connect(0).await.unwrap()
}

async fn scripted(
    atr: &'static str,
    options: Options,
    transfer: impl FnMut(u8, &[u8]) -> Vec<u8> + Send + 'static,
) -> SerialCard {
    let wire = Wire::new();
    let path = wire.path();
    tokio::spawn(wire.play(atr, transfer));
    connect(&path, options).await
}

#[tokio::test]
async fn t1_carries_every_length_whatever_the_atr() {
    for atr in [
        "3B808131204555",
        "3B80817120450114",
        "3BD096008131FE454D",
        "3B80800101",
        "3B9013918131FE4519",
        // The check byte is wrong, and then missing.
        "3B808131204500",
        "3B8081312045",
    ] {
        let mut card = card(Protocol::T1, &Log::default());
        card.set_atr(atr.parse().unwrap());
        let mut card = connect(&serve(Framing::GemPc, card), Options::new()).await;
        assert_eq!(card.link().atr.unwrap().to_string(), atr);
        assert_eq!(card.link().protocol, Protocol::T1);
        echoes(&mut card, &[0, 1, 26, 27, 250, 251, 254, 256, 3000]).await;
    }
}

#[tokio::test]
async fn t0_is_raw_until_it_is_wrapped() {
    let path = serve(Framing::GemPc, card(Protocol::T0, &Log::default()));
    let mut card = connect(&path, Options::new()).await;
    let status =
        async |card: &mut SerialCard, command| card.exchange(&command).await.unwrap().status();
    assert_eq!(status(&mut card, tagged(1, PROMPT).with_ne(9)).await, StatusWord(0x6C02));
    assert_eq!(status(&mut card, tagged(1, PROMPT).with_data([0])).await, StatusWord(0x6103));
    let error = card.exchange(&tagged(1, PROMPT).with_data([0; 256])).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::InvalidCommand, Outcome::NotSent));
    echoes(&mut WholeResponses::new(card), &[0, 1, 254, 255]).await;
}

#[tokio::test]
async fn an_apdu_reader_names_its_limit_or_takes_pieces() {
    let path = serve(Framing::Acs, card(Protocol::T1, &Log::default()));
    let options = Options::new().with_framing(Framing::Acs);
    let mut card = connect(&path, options).await;
    echoes(&mut card, &[0, 254]).await;
    let error = card.exchange(&tagged(1, PROMPT).with_data([0; 256])).await.unwrap_err();
    assert!(error.to_string().contains("short commands only"), "{error}");
    drop(card);

    let mut card = connect(&path, options.with_exchange_level(ExchangeLevel::ExtendedApdu)).await;
    echoes(&mut card, &[0, 254, 256, 257, 258, 513, 65_534]).await;
}

#[tokio::test]
async fn ports_slots_and_power_are_accounted_for() {
    let path = serve(Framing::GemPc, card(Protocol::T1, &Log::default()));
    let reader = SerialReader::open(&path, Options::new()).await.unwrap();
    assert_eq!(
        SerialReader::open(&path, Options::new()).await.unwrap_err().kind(),
        ErrorKind::InUse
    );
    reader.wait_for_card(0).await.unwrap();
    assert!(reader.connect(1).await.unwrap_err().to_string().contains("no such slot"));

    let mut card = reader.connect(0).await.unwrap();
    assert_eq!(reader.connect(0).await.unwrap_err().kind(), ErrorKind::InUse);
    card.power_off().await.unwrap();
    assert_eq!(card.exchange(&tagged(1, PROMPT)).await.unwrap_err().outcome(), Outcome::NotSent);
    drop(card);
    echoes(&mut reader.connect(0).await.unwrap(), &[1]).await;
}

#[tokio::test]
async fn a_silent_port_and_a_missing_protocol_are_named() {
    let (wire, hasty) = (Wire::new(), Options::new().with_timeout(Duration::from_millis(50)));
    let error = SerialReader::open(&wire.path(), hasty).await.unwrap_err();
    assert!(error.to_string().contains("GemPC framing at 115200 baud"), "{error}");

    let path = serve(Framing::GemPc, card(Protocol::T1, &Log::default()));
    let reader = SerialReader::open(&path, Options::new().with_protocol(Protocol::T0)).await;
    let error = reader.unwrap().connect(0).await.unwrap_err();
    assert!(error.to_string().contains("offers [T=1], and not T=0"), "{error}");
}

#[tokio::test]
async fn a_card_that_fails_its_pps_is_used_at_the_default_speed() {
    let mut card = scripted("3B12971450", Options::new(), |sequence, data| match data[0] {
        0xFF => {
            // The card's D of 64 is too fast for the reader.
            assert_eq!(to_hex(data), "FF109679");
            data_block(sequence, 0x40FE, "")
        }
        _ => data_block(sequence, 0, "C5019000"),
    })
    .await;
    assert_eq!(card.exchange(&tagged(1, PROMPT)).await.unwrap(), answer_to(1));
}

#[tokio::test]
async fn a_card_that_was_swapped_between_commands_is_not_used() {
    let swapped =
        |sequence, _: &[u8]| [data_block(sequence, 0, "9000"), bytes("5002 5003 00")].concat();
    let mut card = scripted("3B021450", Options::new(), swapped).await;
    card.exchange(&tagged(1, PROMPT)).await.unwrap();
    let error = card.exchange(&tagged(2, PROMPT)).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Removed, Outcome::NotSent));
    card.reset().await.unwrap();
    card.exchange(&tagged(3, PROMPT)).await.unwrap();
}

#[tokio::test]
async fn more_time_is_given_but_not_for_ever() {
    let asks = |sequence, data: &[u8]| data_block(sequence, 0x8000 | u16::from(data[2]), "");
    let options = Options::new().with_timeout(Duration::from_secs(10));
    for (multiplier, seconds) in [(3, 30), (255, 200)] {
        let mut card = scripted("3B021450", options, asks).await;
        let mut exchange =
            Box::pin(async move { card.exchange(&tagged(multiplier, PROMPT)).await });
        assert!(tokio::time::timeout(Duration::from_millis(300), &mut exchange).await.is_err());
        tokio::time::pause();
        let start = tokio::time::Instant::now();
        assert_eq!(exchange.await.unwrap_err().kind(), ErrorKind::Timeout);
        assert!(
            (seconds - 5..=seconds).contains(&start.elapsed().as_secs()),
            "{:?}",
            start.elapsed()
        );
        tokio::time::resume();
    }
}

#[tokio::test]
async fn an_acs_reader_is_switched_to_a_higher_speed() {
    let mut wire = Wire::new();
    let options = Options::new().with_framing(Framing::Acs).with_baud(115_200);
    let (path, options) = (wire.path(), options.with_timeout(Duration::from_millis(500)));
    let reader = async {
        wire.read(Framing::Acs).await;
        let switch = wire.read(Framing::Acs).await;
        assert_eq!((&switch[11..13], wire.terminal.baud_rate().unwrap()), (&[0x44, 4][..], 9600));
        let done = bytes("02 83 00000000 01 01 000000 83 03");
        wire.far_end.write_all(&done).await.unwrap();
        let status = wire.read(Framing::Acs).await;
        assert_eq!(wire.terminal.baud_rate().unwrap(), 115_200);
        wire.far_end.write_all(&frame(Framing::Acs, 0x81, status[7], [0; 3], &[])).await.unwrap();
    };
    tokio::join!(SerialReader::open(&path, options), reader).0.unwrap();
}
