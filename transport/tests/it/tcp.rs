use std::time::Duration;

use chipwire_apdu::Protocol;
use chipwire_emulator::serve::VpcdServer;
use chipwire_testkit::{bytes, command, to_hex};
use chipwire_transport::tcp::{Framing, Listener, Options, TcpCard};
use chipwire_transport::{Blocking, ErrorKind, Outcome, Replay, Transport, WholeResponses};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::witness::{Log, PROMPT, card, echoes, tagged};

/// A peer that checks each request, and writes each answer a byte at a time.
async fn peer(dialogue: &'static [(&str, &str)]) -> (String, tokio::task::JoinHandle<TcpStream>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let play = async move {
        let (mut stream, _) = listener.accept().await.unwrap();
        stream.set_nodelay(true).unwrap();
        for (request, answer) in dialogue {
            let mut received = bytes(request);
            stream.read_exact(&mut received).await.unwrap();
            assert_eq!(to_hex(received), request.replace(' ', ""));
            for byte in bytes(answer) {
                stream.write_u8(byte).await.unwrap();
                tokio::task::yield_now().await;
            }
        }
        stream
    };
    (address, tokio::spawn(play))
}

#[tokio::test]
async fn each_framing_is_as_described() {
    let dialogues: [(_, &[_]); 3] = [
        (Framing::Vpcd, &[("0001 01 0001 04", "0002 3B00"), ("0004 00440000", "0002 9000")]),
        (Framing::Oracle, &[("F0000000", "F0000002 3B00"), ("00000004 00440000", "00000002 9000")]),
        (
            Framing::Jcop,
            &[("00210004 00000000", "00000002 3B00"), ("01000004 00440000", "01000002 9000")],
        ),
    ];
    for (framing, dialogue) in dialogues {
        let (address, _peer) = peer(dialogue).await;
        let mut card =
            TcpCard::connect(&address, Options::new().with_framing(framing)).await.unwrap();
        assert_eq!(card.link().protocol, Protocol::T0);
        assert_eq!(card.exchange(&command("00440000")).await.unwrap().to_string(), "9000");
    }
}

#[tokio::test]
async fn a_peer_that_left_or_spoke_unasked_is_sent_nothing() {
    for (unasked, kind) in [("", ErrorKind::Removed), ("0002 9000", ErrorKind::Protocol)] {
        let (address, peer) = peer(&[("0001 01 0001 04", "0002 3B00")]).await;
        let mut card = TcpCard::connect(&address, Options::new()).await.unwrap();
        let mut stream = peer.await.unwrap();
        stream.write_all(&bytes(unasked)).await.unwrap();
        stream.shutdown().await.unwrap();
        tokio::time::sleep(Duration::from_millis(50)).await;
        let error = card.exchange(&command("00440000")).await.unwrap_err();
        assert_eq!((error.kind(), error.outcome()), (kind, Outcome::NotSent));
    }
}

#[tokio::test]
async fn the_longest_commands_pass_and_longer_ones_are_refused() {
    let server = VpcdServer::bind("127.0.0.1:0").await.unwrap();
    let address = server.local_addr().unwrap().to_string();
    tokio::spawn(server.serve(card(Protocol::T1, &Log::default())));
    let mut card = WholeResponses::new(TcpCard::connect(&address, Options::new()).await.unwrap());
    let longest = card.link().max_data;
    echoes(&mut card, &[0, 256, longest]).await;
    let error =
        card.exchange(&tagged(1, PROMPT).with_data(vec![0; longest + 1])).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::InvalidCommand, Outcome::NotSent));
}

#[tokio::test]
async fn nobody_coming_is_named() {
    let listener = Listener::bind("127.0.0.1:0").await.unwrap();
    let error = listener.accept(Options::new().with_timeout(Duration::from_millis(10))).await;
    assert!(error.unwrap_err().to_string().starts_with("no emulator connected to 127.0.0.1:"));
}

#[tokio::test]
async fn blocking_inside_a_runtime_is_an_error() {
    let error = Blocking::new("".parse::<Replay>().unwrap()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unsupported);
}
