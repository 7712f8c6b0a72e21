//! A card that shows which command each answer belongs to, and which commands ran.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use chipwire_apdu::{Aid, Atr, Command, Protocol, Response, iso7816};
use chipwire_emulator::{Applet, Card, Context, Reply, Tear};
use chipwire_transport::{Error, Link, Transport, async_trait};

/// The timeout of the links under test. It leaves room for a busy machine.
pub(crate) const TIMEOUT: Duration = Duration::from_millis(1500);

const AID: Aid = Aid::from_array([0xF0, 0, 0, 0, 1]);

/// What P2 asks of the card.
pub(crate) const PROMPT: u8 = 0;
pub(crate) const SLOW: u8 = 1;
pub(crate) const LATE: u8 = 2;
pub(crate) const PULLED: u8 = 3;

/// A command that is answered with `C5` and its tag, after any data that it is given.
pub(crate) fn tagged(tag: u8, manner: u8) -> Command {
    Command::new(0x80, 0x01, tag, manner).with_ne(2)
}

pub(crate) fn answer_to(tag: u8) -> Response {
    Response::ok([0xC5, tag])
}

/// The tags of the commands that ran.
#[derive(Clone, Default)]
pub(crate) struct Log(Arc<Mutex<Vec<u8>>>);

impl Log {
    pub(crate) fn runs(&self, tag: u8) -> usize {
        self.0.lock().unwrap().iter().filter(|&&ran| ran == tag).count()
    }
}

impl Applet for Log {
    fn is_multi_selectable(&self) -> bool {
        true
    }

    fn process(&mut self, _: &mut Context<'_>, command: &Command) -> Reply {
        self.0.lock().unwrap().push(command.header().p1);
        Ok(Response::ok([command.data(), &[0xC5, command.header().p1]].concat()))
    }
}

pub(crate) fn card(protocol: Protocol, log: &Log) -> Card {
    let (mut card, log) = (Card::bare().unwrap(), log.clone());
    card.bind("witness", move || log.clone());
    card.install(AID, "witness", &[]).unwrap();
    card.set_protocol(protocol);
    card
}

/// Makes a card behave as P2 asks.
pub(crate) struct Witness(pub(crate) Card);

#[async_trait]
impl Transport for Witness {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let header = command.header();
        let manner = if header.instruction.0 == 0x01 { header.p2 } else { PROMPT };
        if manner == PULLED {
            self.0.tear(Tear::AfterCommit, 0);
        }
        let answer = self.0.exchange(command).await;
        match manner {
            SLOW => tokio::time::sleep(TIMEOUT / 3).await,
            LATE => tokio::time::sleep(TIMEOUT * 4 / 3).await,
            _ => {}
        }
        answer
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        self.0.reset().await
    }

    fn link(&self) -> Link {
        self.0.link()
    }
}

/// Selects the witness, as a new logical channel needs.
pub(crate) async fn select(card: &mut impl Transport) {
    assert!(card.exchange(&iso7816::select(AID)).await.unwrap().status().is_success());
}

/// Checks that commands of each length in `lengths` come back whole.
pub(crate) async fn echoes(card: &mut impl Transport, lengths: &[usize]) {
    for &length in lengths {
        let data: Vec<u8> = (0..=255).cycle().take(length).collect();
        let ne = if length > 255 { Command::MAX_EXTENDED_NE } else { Command::MAX_SHORT_NE };
        let response = card.exchange(&tagged(9, PROMPT).with_data(&*data).with_ne(ne)).await;
        assert!(response.unwrap() == Response::ok([&data[..], &[0xC5, 9]].concat()), "{length}");
    }
}
