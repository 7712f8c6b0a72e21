use chipwire_apdu::{Protocol, Refused};
use chipwire_testkit::command;
use chipwire_transport::{ErrorKind, LogicalChannel, Outcome, Replay, Transport, WholeResponses};
use tokio::task::JoinSet;

use crate::witness::{Log, PROMPT, Witness, card, echoes, select, tagged};

fn replay(trace: &str) -> LogicalChannel<Replay> {
    LogicalChannel::basic(trace.parse().unwrap())
}

#[tokio::test]
async fn channels_of_a_t0_card_work_at_once() {
    let basic =
        LogicalChannel::basic(WholeResponses::new(Witness(card(Protocol::T0, &Log::default()))));
    let mut tasks = JoinSet::new();
    for number in 1..=3 {
        let mut channel = basic.open().await.unwrap();
        assert_eq!(channel.link().channel.number(), number);
        tasks.spawn(async move {
            select(&mut channel).await;
            for length in 1..20 {
                echoes(&mut channel, &[length * usize::from(number)]).await;
                tokio::task::yield_now().await;
            }
            channel.close().await.unwrap();
        });
    }
    tasks.join_all().await;
    assert!(basic.into_inner().is_some());
}

#[tokio::test]
async fn only_the_channel_bits_change() {
    let basic = replay("> 00700000\n< 059000\n> E1500000\n< 9000\n> FFCA0000\n< 9000");
    let mut channel = basic.open().await.unwrap();
    channel.exchange(&command("84500000")).await.unwrap();
    channel.exchange(&command("FFCA0000")).await.unwrap();
    let error = channel.exchange(&command("A0A40000")).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::InvalidCommand, Outcome::NotSent));
}

#[tokio::test]
async fn a_dropped_channel_is_closed_before_the_next_is_opened() {
    let basic = replay("> 00700000\n< 019000\n> 00708001\n< 9000\n> 00700000\n< 6A81");
    drop(basic.open().await.unwrap());
    let error = basic.open().await.unwrap_err();
    assert_eq!(error.get_ref().downcast_ref::<Refused>().unwrap().status().0, 0x6A81);
}

#[tokio::test]
async fn a_channel_that_cannot_be_is_refused() {
    for answer in ["9000", "009000", "149000", "01019000"] {
        let error = replay(&format!("> 00700000\n< {answer}")).open().await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Protocol, "{answer}");
    }
}

#[tokio::test]
async fn the_other_channels_hear_of_a_reset_once() {
    let log = Log::default();
    let mut basic = LogicalChannel::basic(card(Protocol::T1, &log));
    let (mut first, mut second) = (basic.open().await.unwrap(), basic.open().await.unwrap());
    second.reset().await.unwrap();
    for channel in [&mut basic, &mut first] {
        let error = channel.exchange(&tagged(1, PROMPT)).await.unwrap_err();
        assert_eq!((error.kind(), error.outcome()), (ErrorKind::Reset, Outcome::NotSent));
        select(channel).await;
        echoes(channel, &[1]).await;
    }
    assert_eq!(log.runs(1), 0);
    assert_ne!(first.link().channel, second.link().channel);
}
