//! The servers as a foreign host sees them. The transport crate's tests drive them with our hosts.

use chipwire_emulator::Tear;
use chipwire_emulator::serve::{Offloaded, VpcdServer};
use chipwire_testkit::{bytes, command, to_hex};
use chipwire_transport::{ErrorKind, Transport, tcp};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::probe;

async fn serve(card: impl Transport + 'static) -> String {
    let server = VpcdServer::bind("127.0.0.1:0").await.unwrap();
    let address = server.local_addr().unwrap().to_string();
    tokio::spawn(server.serve(card));
    address
}

/// Sends `frames` on a new connection, and returns all that the server says.
async fn converse(address: &str, frames: &str) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(&bytes(frames)).await.unwrap();
    stream.shutdown().await.unwrap();
    let mut answers = Vec::new();
    // A server that hangs up on unread bytes resets the connection.
    let _ = stream.read_to_end(&mut answers).await;
    to_hex(answers)
}

/// Answered with the number of commands since the last reset.
const COUNT: &str = "0005 8008000101";

#[tokio::test]
async fn power_and_new_connections_reset_the_card_and_polls_do_not() {
    let atr = probe::card().atr();
    let address = serve(Offloaded::new(probe::card())).await;
    let frames = format!("{COUNT} 000104 {COUNT} 000102 {COUNT} 000100 000101 {COUNT}");
    let expected = format!("0003019000 000F{atr} 0003029000 0003019000 0003019000");
    for _ in 0..2 {
        assert_eq!(converse(&address, &frames).await, expected.replace(' ', ""));
    }
}

#[tokio::test]
async fn a_bad_client_does_not_end_the_server() {
    let address = serve(probe::card()).await;
    for frames in ["", "00", "0000", "000109", "FFFF 0102", "474554202F0D0A"] {
        assert_eq!(converse(&address, frames).await, "", "{frames}");
    }
    assert_eq!(converse(&address, &format!("0002 00A4 {COUNT}")).await, "000267000003019000");
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stalls_in_a_frame_makes_way() {
    let address = serve(probe::card()).await;
    let mut stalled = TcpStream::connect(&address).await.unwrap();
    stalled.write_all(b"GET /").await.unwrap();
    assert_eq!(stalled.read(&mut [0]).await.unwrap(), 0);
}

#[tokio::test]
async fn a_torn_card_is_removed_and_comes_back() {
    let mut card = probe::card();
    card.tear(Tear::AfterCommit, 0);
    let mut card = tcp::TcpCard::connect(&serve(card).await, tcp::Options::new()).await.unwrap();
    let error = card.exchange(&command("800200000133")).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Removed);
    card.reset().await.unwrap();
    assert_eq!(card.exchange(&command("8001000000")).await.unwrap().data(), [0x33]);
}

#[tokio::test]
async fn a_response_too_long_for_a_frame_comes_in_two() {
    let address = serve(probe::card()).await;
    let mut card = tcp::TcpCard::connect(&address, tcp::Options::new()).await.unwrap();
    let response = card.exchange(&command("8008FFFF 000000")).await.unwrap();
    assert_eq!((response.data().len(), response.status().0), (65_533, 0x6102));
}

#[cfg(unix)]
#[tokio::test]
async fn the_serial_reader_outlives_any_bytes() {
    use std::io::Write;
    use std::time::Duration;

    use chipwire_emulator::serve::SerialServer;
    use chipwire_transport::serial::{Framing, Options, SerialReader};

    for framing in [Framing::GemPc, Framing::Acs] {
        let server = SerialServer::open(framing).unwrap();
        let path = server.path().to_owned();
        tokio::spawn(server.serve(probe::card()));
        let likely = [0, 0, 0, 0, 1, 2, 3, 3, 6, 0x62, 0x6F, 0xFF];
        let states = std::iter::successors(Some(1_usize), |x| Some(x * 1103 % 65_537));
        let noise: Vec<u8> = states.take(2000).map(|x| likely[x % likely.len()]).collect();
        std::fs::OpenOptions::new().write(true).open(&path).unwrap().write_all(&noise).unwrap();
        tokio::time::sleep(Duration::from_millis(250)).await;

        let reader = SerialReader::open(&path, Options::new().with_framing(framing)).await.unwrap();
        let response = reader.connect(0).await.unwrap().exchange(&command("8001000001")).await;
        assert_eq!(response.unwrap().data(), [0x11]);
    }
}
