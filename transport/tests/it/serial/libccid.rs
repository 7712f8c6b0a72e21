//! Our host's frames against those that libccid wrote for the same reader and card.
//!
//! Sequence numbers are left out of the comparison, since libccid polls the slot in between.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use chipwire_testkit::{Fields, Value, bytes, cases, command, to_hex};
use chipwire_transport::serial::{Framing, Options, SerialCard, SerialReader};
use chipwire_transport::{Outcome, Transport};
use tokio::io::AsyncWriteExt;

use super::{Wire, frame, xor};

const SEQUENCE: usize = 8;

type Queue = Arc<Mutex<VecDeque<Value>>>;

#[tokio::test]
#[ignore = "needs the outside vectors"]
async fn our_frames_are_libccids() {
    let (cases, mut frames) = (cases("serial_ccid.json"), 0);
    for case in &cases {
        let (wire, queue) = (Wire::new(), Queue::default());
        let path = wire.path();
        tokio::select! {
            () = reader(wire, Arc::clone(&queue)) => {}
            compared = host(case, &path, &queue) => frames += compared,
        }
    }
    println!("serial_ccid.json: {} cases, {frames} frames", cases.len());
}

async fn host(case: &Value, path: &str, queue: &Queue) -> usize {
    // This model negotiates by itself, and libccid greets it with an escape of its own.
    let is_sec1210 = case.text("model") == "SEC1210";
    let options = Options::new().with_pps(!is_sec1210).with_timeout(Duration::from_millis(500));
    let (mut card, mut compared) = (None::<SerialCard>, 0);
    for step in case["steps"].as_array().unwrap() {
        let name = step.text("step");
        let mut exchanges = step["exchanges"].as_array().unwrap().clone();
        exchanges.retain(|exchange| match *exchange.bytes("host") {
            [_, _, 0x65, ..] | [_, _, 0x6B, .., 0x06 | 0x6A, _] => false,
            ref frame => frame[7] == 0,
        });
        // Both pcscd and libccid cut the power.
        exchanges.dedup_by(|a, b| a.bytes("host")[2] == 0x63 && b.bytes("host")[2] == 0x63);
        compared += exchanges.len();
        queue.lock().unwrap().extend(exchanges);

        match (name, &mut card) {
            ("open and power on", _) => continue,
            (_, None) => {
                let reader = SerialReader::open(path, options).await.unwrap();
                card = Some(reader.connect(0).await.unwrap());
            }
            ("reconnect with reset", Some(card)) => drop(card.reset().await.unwrap()),
            ("disconnect with unpower", Some(card)) => card.power_off().await.unwrap(),
            (_, Some(card)) => transmit(card, case, step).await,
        }
        assert!(queue.lock().unwrap().is_empty(), "{}: {name}", case.text("name"));
    }
    compared
}

async fn transmit(card: &mut SerialCard, case: &Value, step: &Value) {
    let (apdu, result) = (command(step.text("apdu")), step.text("result"));
    let answer = card.exchange(&apdu).await;
    let answer = answer.map(|response| response.to_string()).map_err(|error| error.outcome());
    match step.text("step") {
        // libccid accepts these.
        "answer with bad LRC" | "answer with wrong bSeq" => {
            assert_eq!(answer, Err(Outcome::Unknown))
        }
        // libccid sends the command again by itself. Here the caller has to.
        "bad EDC until RESYNCH" => {
            assert_eq!(answer, Err(Outcome::Unknown));
            assert_eq!(card.exchange(&apdu).await.unwrap().to_string(), result);
        }
        // libccid waits for a second echo, and fails.
        _ if case.text("name") == "t1-timeext-echo" => assert_eq!(answer.unwrap(), "CAFE9000"),
        _ if result.starts_with("error") => assert!(answer.is_err(), "{step}"),
        _ => assert_eq!(answer.as_deref(), Ok(result), "{step}"),
    }
}

async fn reader(mut wire: Wire, queue: Queue) {
    loop {
        let ours = wire.read(Framing::GemPc).await;
        let recorded = queue.lock().unwrap().front().cloned();
        let answer = match (ours[2], recorded.filter(|next| next.bytes("host")[2] == ours[2])) {
            (_, Some(recorded)) => {
                queue.lock().unwrap().pop_front();
                replay(&ours, &recorded)
            }
            // We cut the power before each reset, and greet every model alike.
            (0x63, None) => frame(Framing::GemPc, 0x81, ours[SEQUENCE], [1, 0, 0], &[]),
            (0x6B, None) => frame(Framing::GemPc, 0x83, ours[SEQUENCE], [0x40, 0, 0], &[]),
            _ => panic!("libccid did not send {}", to_hex(ours)),
        };
        wire.far_end.write_all(&answer).await.unwrap();
    }
}

/// Compares our frame, and returns the recorded answer with our number and its own faults.
fn replay(ours: &[u8], recorded: &Value) -> Vec<u8> {
    let shift = ours[SEQUENCE] ^ recorded.bytes("host")[SEQUENCE];
    let renumbered = |mut frame: Vec<u8>| {
        if let [0x03, 0x06, _, _, _, _, _, _, sequence, .., check] = frame.as_mut_slice() {
            (*sequence, *check) = (*sequence ^ shift, *check ^ shift);
        }
        frame
    };
    assert_eq!((to_hex(ours), xor(ours)), (to_hex(renumbered(recorded.bytes("host"))), 0));
    let echo = ours.iter().copied().filter(|_| recorded["echo"] == true);
    let items = recorded["reader"].as_array().unwrap().iter();
    echo.chain(items.flat_map(|item| renumbered(bytes(item.as_str().unwrap())))).collect()
}
