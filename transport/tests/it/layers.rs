use std::time::Duration;

use chipwire_apdu::{Atr, Command, Protocol, Response};
use chipwire_testkit::{command, response};
use chipwire_transport::{
    Error, ErrorKind, Event, Outcome, Recorder, Replay, Timeout, Traced, Transport, WholeResponses,
    async_trait,
};

fn replay(trace: &str) -> Replay {
    trace.parse().unwrap()
}

#[tokio::test]
async fn t0_looks_like_t1_from_above() {
    let reader = replay("ATR 3B021450\n> 00A40000023F00\n< 6101\n> 00C0000001\n< AA9000");
    let mut card: Box<dyn Transport> = Box::new(WholeResponses::new(reader));
    assert_eq!(card.link().protocol, Protocol::T1);
    assert_eq!(card.exchange(&command("00A40000023F0000")).await.unwrap(), response("AA9000"));
}

#[tokio::test]
async fn a_lost_get_response_leaves_the_command_unknown() {
    let mut card = WholeResponses::new(replay("> 8054010001AA\n< 6108"));
    let error = card.exchange(&command("8054010001AA08")).await.unwrap_err();
    assert_eq!(error.outcome(), Outcome::Unknown);
}

#[tokio::test]
async fn observers_never_see_secrets_as_text() {
    let mut seen = String::new();
    let reader = replay("> 80E2000002BEEF\n< 6102\n> 00C0000002\n< BEEF9000");
    let observer = |event: Event<'_>| seen += &format!("{event} {event:?}\n");
    let secret = command("80E2000002BEEF").with_sensitive_data().with_sensitive_response();
    WholeResponses::new(Traced::new(reader, observer)).exchange(&secret).await.unwrap();
    assert!(seen.contains("< XXXX9000") && !seen.contains("BEEF"), "{seen}");
}

#[tokio::test]
async fn a_full_disk_does_not_cost_the_answer() {
    let mut disk = [0; 12];
    let mut card = Traced::new(replay("> 00A40400\n< 9000"), Recorder::new(&mut disk[..]));
    assert_eq!(card.exchange(&command("00A40400")).await.unwrap(), response("9000"));
    assert!(card.observer().error().is_some());
}

/// Takes P1 seconds to answer.
struct Slow;

#[async_trait]
impl Transport for Slow {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        tokio::time::sleep(Duration::from_secs(command.header().p1.into())).await;
        Ok(Response::ok([]))
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        Ok(Atr::new([0x3B, 0x00]))
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_timeout_nothing_is_sent_until_a_reset() {
    let mut card = Timeout::new(Slow, Duration::from_secs(5));
    assert!(card.exchange(&command("00000400")).await.is_ok());

    let late = card.exchange(&command("00000600")).await.unwrap_err();
    assert_eq!((late.kind(), late.outcome()), (ErrorKind::Timeout, Outcome::Unknown));
    let next = card.exchange(&command("00000000")).await.unwrap_err();
    assert_eq!((next.kind(), next.outcome()), (ErrorKind::Closed, Outcome::NotSent));

    card.reset().await.unwrap();
    assert!(card.exchange(&command("00000000")).await.is_ok());
}
