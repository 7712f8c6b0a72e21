//! One suite for every transport: whatever happens to a command, nothing hangs, nothing runs
//! twice, and no command gets another's answer.

use std::sync::{Arc, Mutex};

use chipwire_apdu::{Channel, Response};
use chipwire_transport::{Error, ErrorKind, Outcome, Transport};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::witness::{LATE, Log, PROMPT, PULLED, SLOW, TIMEOUT, answer_to, select, tagged};

mod local;
pub(crate) mod network;
#[cfg(unix)]
mod pty;

/// What happens to the second command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mishap {
    Nothing,
    Removal,
    LateAnswer,
    DroppedFuture,
    /// Noise comes before the answer.
    Noise,
    /// Noise hits the answer.
    Damage,
    EmptyResponse,
}

use Mishap::*;

pub(crate) const MISHAPS: [Mishap; 7] =
    [Nothing, Removal, LateAnswer, DroppedFuture, Noise, Damage, EmptyResponse];

/// The tag of the command that meets the mishap.
const VICTIM: u8 = 2;

/// A mishap that a wire brings about once, in the answer that it is armed for.
#[derive(Clone, Default)]
pub(crate) struct Trap(Arc<Mutex<Option<Mishap>>>);

impl Trap {
    fn arm(&self, mishap: Mishap) {
        *self.0.lock().unwrap() =
            matches!(mishap, Noise | Damage | EmptyResponse).then_some(mishap);
    }

    fn spring(&self) -> Option<Mishap> {
        self.0.lock().unwrap().take()
    }
}

/// A transport, with a witness at its far end.
pub(crate) struct Rig {
    pub(crate) card: Box<dyn Transport>,
    pub(crate) log: Log,
    pub(crate) trap: Option<Trap>,
    /// The mishaps after which the next command must work without a reset.
    pub(crate) goes_on_after: &'static [Mishap],
    /// Those that the command itself must survive.
    pub(crate) shrugs_off: &'static [Mishap],
}

impl Rig {
    pub(crate) fn new(
        card: impl Transport + 'static,
        log: Log,
        trap: impl Into<Option<Trap>>,
    ) -> Self {
        let trap = trap.into();
        Self { card: Box::new(card), log, trap, goes_on_after: &[], shrugs_off: &[] }
    }

    pub(crate) async fn check(mut self, mishap: Mishap) {
        timeout(TIMEOUT * 20, self.play(mishap)).await.unwrap_or_else(|_| panic!("it hangs"));
    }

    async fn play(&mut self, mishap: Mishap) {
        self.start().await;
        self.send(1, PROMPT).await.unwrap();

        self.trap.iter().for_each(|trap| trap.arm(mishap));
        let mut unsent = Vec::new();
        if mishap == DroppedFuture {
            let answer = timeout(TIMEOUT / 10, self.send(VICTIM, SLOW)).await;
            assert!(!matches!(answer, Ok(Ok(_))));
        } else {
            let answer = self.send(VICTIM, manner(mishap)).await;
            if mishap == Nothing || self.shrugs_off.contains(&mishap) {
                answer.unwrap();
            } else {
                assert_eq!(answer.unwrap_err().outcome(), Outcome::Unknown);
            }
        }
        assert_eq!(self.trap.as_ref().and_then(Trap::spring), None, "the wire did nothing");

        match self.send(3, PROMPT).await {
            Ok(_) => assert_ne!(mishap, Removal, "a new card was used without a reset"),
            Err(error) => {
                assert!(mishap != Nothing && !self.goes_on_after.contains(&mishap), "{error}");
                unsent.extend((error.outcome() == Outcome::NotSent).then_some(3));
            }
        }

        // A reader may need a moment to notice that the card is back.
        while let Err(error) = self.card.reset().await {
            assert_ne!(error.kind(), ErrorKind::Unsupported);
            sleep(TIMEOUT / 10).await;
        }
        self.start().await;
        self.send(4, PROMPT).await.unwrap();
        assert!((1..=4).all(|tag| self.log.runs(tag) <= usize::from(!unsent.contains(&tag))));
    }

    async fn start(&mut self) {
        if self.card.link().channel != Channel::BASIC {
            select(&mut self.card).await;
        }
    }

    async fn send(&mut self, tag: u8, manner: u8) -> Result<Response, Error> {
        let answer = self.card.exchange(&tagged(tag, manner)).await;
        answer.inspect(|response| assert_eq!(*response, answer_to(tag)))
    }
}

fn manner(mishap: Mishap) -> u8 {
    match mishap {
        Removal => PULLED,
        LateAnswer => LATE,
        DroppedFuture => SLOW,
        _ => PROMPT,
    }
}

/// Most cases wait for a timeout, so they all wait at once.
#[tokio::test]
async fn every_transport_conforms() {
    use chipwire_transport::tcp::Framing;

    let (mut cases, mut names) = (JoinSet::new(), std::collections::HashMap::new());
    for mishap in MISHAPS {
        let mut add = |name: &str, rig: std::pin::Pin<Box<dyn Future<Output = Rig> + Send>>| {
            let case = cases.spawn(async move { rig.await.check(mishap).await });
            names.insert(case.id(), format!("{name}: {mishap:?}"));
        };
        // In the same process there is no wire to go wrong.
        if !matches!(mishap, Noise | Damage | EmptyResponse) {
            add("emulator", Box::pin(local::emulator()));
        }
        add("replay", Box::pin(local::replay(mishap)));
        add("logical channel", Box::pin(local::logical_channel()));
        add("blocking", Box::pin(local::blocking()));
        add("vpcd, listening", Box::pin(network::listening()));
        for framing in [Framing::Vpcd, Framing::Oracle, Framing::Jcop] {
            add(&framing.to_string(), Box::pin(network::connecting(framing)));
        }
        #[cfg(unix)]
        for kind in [pty::Kind::T0, pty::Kind::T1, pty::Kind::Acs] {
            add(&format!("serial {kind:?}"), Box::pin(pty::rig(kind)));
        }
    }
    let mut failed = Vec::new();
    while let Some(result) = cases.join_next().await {
        failed.extend(result.err().map(|error| format!("{}: {error}", names[&error.id()])));
    }
    assert!(failed.is_empty(), "{failed:#?}");
    println!("{} cases", names.len());
}
