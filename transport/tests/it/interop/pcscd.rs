//! Our PC/SC transport on a real pcscd with vpcd. The tests share its two readers, so they run one
//! at a time.

use std::time::Duration;

use chipwire_apdu::Protocol;
use chipwire_emulator::serve::VpcdConnection;
use chipwire_transport::pcsc::{self, Options, PcscCard, ReaderEvent, Watcher};
use chipwire_transport::{ErrorKind, LogicalChannel, Outcome, Transport, WholeResponses};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::conformance::network::{self, Host};
use crate::conformance::{MISHAPS, Mishap, Rig, Trap};
use crate::witness::{Log, PROMPT, SLOW, TIMEOUT, Witness, card, echoes, select, tagged};

const READERS: [&str; 2] = ["Virtual PCD 00 00", "Virtual PCD 00 01"];
const PORTS: [&str; 2] = ["127.0.0.1:35963", "127.0.0.1:35964"];
const SOON: Duration = Duration::from_secs(10);

async fn until_empty() {
    let poll = async {
        while pcsc::readers().await.unwrap().iter().any(pcsc::Reader::has_card) {
            sleep(Duration::from_millis(50)).await;
        }
    };
    timeout(SOON, poll).await.unwrap();
}

async fn insert(reader: usize, protocol: Protocol) -> JoinHandle<std::io::Result<()>> {
    let connection = VpcdConnection::connect(PORTS[reader]).await.unwrap();
    let served = tokio::spawn(connection.serve(Witness(card(protocol, &Log::default()))));
    timeout(SOON, pcsc::wait_for_card(READERS[reader])).await.unwrap().unwrap();
    served
}

async fn connect(name: &str) -> PcscCard {
    PcscCard::connect(name, Options::new().with_timeout(TIMEOUT)).await.unwrap()
}

#[tokio::test]
#[ignore = "needs pcscd and vpcd"]
async fn it_conforms() {
    // Noise before an answer would reach vpcd, and not us.
    for mishap in MISHAPS.into_iter().filter(|&mishap| mishap != Mishap::Noise) {
        until_empty().await;
        let (log, trap) = (Log::default(), Trap::default());
        let visit = network::visit(PORTS[0].to_owned(), Host::Vpcd, log.clone(), trap.clone());
        let visit = tokio::spawn(visit);
        timeout(SOON, pcsc::wait_for_card(READERS[0])).await.unwrap().unwrap();
        let goes_on_after = &[Mishap::LateAnswer, Mishap::DroppedFuture, Mishap::Damage];
        println!("{mishap:?}");
        Rig { goes_on_after, ..Rig::new(connect(READERS[0]).await, log, trap) }.check(mishap).await;
        visit.abort();
    }
}

#[tokio::test]
#[ignore = "needs pcscd and vpcd"]
async fn readers_are_watched_and_chosen() {
    until_empty().await;
    let refusal = async |name| PcscCard::connect(name, Options::new()).await.unwrap_err();
    assert_eq!(refusal("").await.kind(), ErrorKind::NoCard);
    assert_eq!(refusal(READERS[0]).await.kind(), ErrorKind::NoCard);
    assert_eq!(refusal("ACS").await.kind(), ErrorKind::NoReader);

    let mut watcher = Watcher::new().unwrap();
    let mut next = async || timeout(SOON, watcher.next()).await.unwrap().unwrap();
    for name in READERS {
        assert!(matches!(next().await, ReaderEvent::Attached(reader) if reader.name() == name));
    }
    let second = insert(1, Protocol::T0).await;
    assert!(matches!(next().await, ReaderEvent::Inserted(reader) if reader.atr().is_some()));
    let card = connect("virtual").await;
    assert_eq!((card.reader(), card.link().protocol), (READERS[1], Protocol::T0));
    echoes(&mut WholeResponses::new(card), &[0, 1, 255]).await;

    insert(0, Protocol::T1).await;
    assert!(matches!(next().await, ReaderEvent::Inserted(reader) if reader.name() == READERS[0]));
    assert!(refusal("").await.to_string().contains("name one reader"));
    echoes(&mut connect("00 00").await, &[0, 254, 60_000]).await;

    second.abort();
    assert!(matches!(next().await, ReaderEvent::Removed(reader) if reader.name() == READERS[1]));
}

#[tokio::test]
#[ignore = "needs pcscd and vpcd"]
async fn a_card_is_shared_until_a_transaction_starts() {
    until_empty().await;
    insert(0, Protocol::T1).await;
    let (mut ours, mut theirs) = (connect("").await, connect("").await);
    let exclusive = PcscCard::connect("", Options::new().with_exclusive(true)).await;
    assert_eq!(exclusive.unwrap_err().kind(), ErrorKind::InUse);

    let mut transaction = ours.transaction().await.unwrap();
    assert_eq!(theirs.transaction().await.unwrap_err().kind(), ErrorKind::InUse);
    echoes(&mut transaction, &[1]).await;
    transaction.reset().await.unwrap();
    echoes(&mut transaction, &[1]).await;
    drop(transaction);

    let error = theirs.exchange(&tagged(1, PROMPT)).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Reset, Outcome::NotSent));
    echoes(&mut theirs, &[1]).await;
    ours.power_cycle().await.unwrap();
    theirs.reconnect().await.unwrap();
    echoes(&mut theirs, &[1]).await;
}

#[tokio::test]
#[ignore = "needs pcscd and vpcd"]
async fn dropping_a_handle_does_not_reset_the_card() {
    until_empty().await;
    insert(0, Protocol::T1).await;
    let mut channel = LogicalChannel::basic(connect("").await).open().await.unwrap();
    select(&mut channel).await;
    drop(connect("").await);
    drop(connect("").await.into_transaction().await.unwrap());
    echoes(&mut channel, &[1]).await;
}

#[tokio::test]
#[ignore = "needs pcscd and vpcd"]
async fn a_wait_and_a_slow_card_hold_nobody_up() {
    until_empty().await;
    insert(0, Protocol::T1).await;
    let mut card = connect("").await;
    let slow = tagged(1, SLOW);
    tokio::select! {
        _ = pcsc::wait_for_card(READERS[1]) => panic!("that reader is empty"),
        // The card is served by this same thread, so a blocking call would never be answered.
        answer = card.exchange(&slow) => answer.unwrap(),
    };
}
