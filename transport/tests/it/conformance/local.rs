//! The rigs for transports that have no wire of their own.

use std::sync::mpsc;

use chipwire_apdu::{Atr, Command, Protocol, Response};
use chipwire_transport::tcp::{Framing, TcpCard};
use chipwire_transport::{
    Blocking, Error, LogicalChannel, Replay, Timeout, Transport, WholeResponses, async_trait,
};
use tokio::sync::oneshot;

use super::Mishap::{self, *};
use super::{Rig, VICTIM, manner, network};
use crate::witness::{Log, PROMPT, TIMEOUT, Witness, answer_to, card, tagged};

pub(super) async fn emulator() -> Rig {
    let log = Log::default();
    Rig::new(Timeout::new(Witness(card(Protocol::T1, &log)), TIMEOUT), log, None)
}

/// A recording of the mishap, as a recorder or a faulty card would leave it.
pub(super) async fn replay(mishap: Mishap) -> Rig {
    let sound = |tag| format!("> {}\n< {}\n", tagged(tag, PROMPT), answer_to(tag));
    let answer = match mishap {
        Nothing => format!("< {}", answer_to(VICTIM)),
        Noise | Damage => "< C5".to_owned(),
        EmptyResponse => "<".to_owned(),
        Removal | LateAnswer | DroppedFuture => String::new(),
    };
    let third = if mishap == Removal { format!("> {}\n", tagged(3, PROMPT)) } else { sound(3) };
    let victim = tagged(VICTIM, manner(mishap));
    let trace = format!("{}> {victim}\n{answer}\n{third}ATR 3B00\n{}", sound(1), sound(4));
    Rig::new(trace.parse::<Replay>().unwrap(), Log::default(), None)
}

pub(super) async fn logical_channel() -> Rig {
    let rig = network::connecting(Framing::Vpcd).await;
    let channel = LogicalChannel::basic(WholeResponses::new(rig.card)).open().await.unwrap();
    Rig { card: Box::new(channel), ..rig }
}

type Job = Box<dyn FnOnce(&mut Blocking<TcpCard>) + Send>;

/// The way from the suite to a thread without a runtime.
struct OnThread(mpsc::Sender<Job>);

impl OnThread {
    async fn call<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Blocking<TcpCard>) -> R + Send + 'static,
    ) -> R {
        let (reply, answer) = oneshot::channel();
        self.0.send(Box::new(|card| drop(reply.send(work(card))))).unwrap();
        answer.await.unwrap()
    }
}

#[async_trait]
impl Transport for OnThread {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let command = command.clone();
        self.call(move |card| card.exchange(&command)).await
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        self.call(Blocking::reset).await
    }
}

pub(super) async fn blocking() -> Rig {
    let (address, log, trap) = network::emulator(Framing::Vpcd).await;
    let (jobs, queue) = mpsc::channel::<Job>();
    std::thread::spawn(move || {
        let mut card = Blocking::open(TcpCard::connect(&address, network::options())).unwrap();
        queue.iter().for_each(|job| job(&mut card));
    });
    Rig { goes_on_after: network::GOES_ON_AFTER, ..Rig::new(OnThread(jobs), log, trap) }
}
