//! A scheme with its cards, and a tap on their wires.

use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use chipwire_apdu::{Command, Protocol, Response};
use chipwire_crypto::{Pin, SecretKey, TripleDes};
use chipwire_emulator::{Card, gp};
use chipwire_terminal::{
    Cardholder, Cardholders, Error, IssuingKeys, KeyCard, KeyCardKind, Scheme, Station, Terminal,
    make_root_card,
};
use chipwire_transport::{Event, Traced, Transport, WholeResponses, async_trait};

pub(crate) const TRANSPORT_KEY: &[u8; 16] = b"the transport ke";
pub(crate) const FACTORY_KEY: &[u8; 16] = b"@ABCDEFGHIJKLMNO";
pub(crate) const HOLDERS: &str = "\
number,name,born,points
2026000000000001,李雷,19900131,100
2026000000000002,Han Meimei,,7
";

pub(crate) fn key(bytes: &[u8; 16]) -> SecretKey<TripleDes> {
    SecretKey::<TripleDes>::new(bytes)
}

pub(crate) fn keys_of(transport: &[u8; 16], factory: &[u8; 16]) -> IssuingKeys {
    IssuingKeys::new(key(transport), [factory; 3].map(key)).unwrap()
}

pub(crate) fn keys() -> IssuingKeys {
    keys_of(TRANSPORT_KEY, FACTORY_KEY)
}

pub(crate) fn digits(digits: &str) -> Pin {
    Pin::ascii(digits).unwrap()
}

/// Every card's PIN.
pub(crate) fn pin() -> Pin {
    digits("123456")
}

pub(crate) fn blank() -> Card {
    gp::Profile::scp01().build().unwrap()
}

pub(crate) fn copy(card: &Card) -> Card {
    Card::from_image(card.to_image().unwrap().expose_secret()).unwrap()
}

#[track_caller]
pub(crate) fn fails<T: Debug>(result: Result<T, Error>, message: &str) {
    let error = result.unwrap_err().to_string();
    assert!(error.contains(message), "{error}");
}

/// Every exchange of the cards that it taps, secret or not.
#[derive(Clone, Default)]
pub(crate) struct Tap(Arc<Mutex<Vec<(Command, Response)>>>);

impl Tap {
    pub(crate) fn on<'a>(&self, card: &'a mut Card) -> impl Transport + use<'a> {
        let log = Arc::clone(&self.0);
        WholeResponses::new(Traced::new(card, move |event: Event<'_>| {
            if let Event::Response { command, response, .. } = event {
                log.lock().unwrap().push((command.clone(), response.clone()));
            }
        }))
    }

    pub(crate) fn take(&self) -> Vec<(Command, Response)> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    /// Takes the log, and counts the commands with this instruction in it.
    pub(crate) fn count(&self, instruction: u8) -> usize {
        self.take().iter().filter(|(sent, _)| sent.header().instruction.0 == instruction).count()
    }
}

/// A card that gives one instruction a fixed answer.
#[derive(Debug)]
pub(crate) struct Answering<T>(pub(crate) T, pub(crate) u8, pub(crate) Response);

#[async_trait]
impl<T: Transport> Transport for Answering<T> {
    async fn exchange(&mut self, command: &Command) -> Result<Response, chipwire_transport::Error> {
        let response = self.0.exchange(command).await?;
        Ok(if command.header().instruction.0 == self.1 { self.2.clone() } else { response })
    }
}

pub(crate) async fn station<K: Transport>(
    card: K,
    kind: KeyCardKind,
    scheme: &Scheme,
) -> Station<K> {
    Station::new(KeyCard::open(card, kind, pin()).await.unwrap(), scheme.clone()).with_keys(keys())
}

/// The device card has every key, and the user card is the first holder's.
pub(crate) struct World {
    pub(crate) scheme: Scheme,
    pub(crate) holders: Cardholders,
    pub(crate) root: Card,
    pub(crate) issuer: Card,
    pub(crate) device: Card,
    pub(crate) user: Card,
    pub(crate) tap: Tap,
}

impl World {
    pub(crate) async fn new() -> Self {
        Self::with(Scheme::SAMPLE, Protocol::T1).await
    }

    pub(crate) async fn with(scheme: &str, protocol: Protocol) -> Self {
        Self::of(Scheme::parse(scheme).unwrap(), protocol).await
    }

    pub(crate) async fn of(scheme: Scheme, protocol: Protocol) -> Self {
        let tap = Tap::default();
        let holders = Cardholders::parse(HOLDERS, &scheme).unwrap();
        let [mut root, mut issuer, mut device, mut user] = [(); 4].map(|()| {
            let mut card = blank();
            card.set_protocol(protocol);
            card
        });
        make_root_card(tap.on(&mut root), &scheme, &keys(), &pin()).await.unwrap();

        let codes: Vec<_> = scheme.keys().map(|(code, _)| code).collect();
        let mut at_root = station(tap.on(&mut root), KeyCardKind::Root, &scheme).await;
        at_root.make_issuer_card(tap.on(&mut issuer), &pin()).await.unwrap();
        at_root.make_device_card(tap.on(&mut device), &pin(), &codes).await.unwrap();
        drop(at_root);

        let mut at_issuer = station(tap.on(&mut issuer), KeyCardKind::Issuer, &scheme).await;
        at_issuer.issue(tap.on(&mut user), &holders.as_slice()[0], &pin()).await.unwrap();
        drop(at_issuer);
        Self { scheme, holders, root, issuer, device, user, tap }
    }

    pub(crate) fn holder(&self, index: usize) -> &Cardholder {
        &self.holders.as_slice()[index]
    }

    pub(crate) async fn terminal(&self) -> Terminal<Card> {
        Terminal::open(copy(&self.device), pin(), self.scheme.clone()).await.unwrap()
    }

    pub(crate) async fn issuing(&self) -> Station<Card> {
        station(copy(&self.issuer), KeyCardKind::Issuer, &self.scheme).await
    }

    pub(crate) async fn at_root(&self) -> Station<Card> {
        station(copy(&self.root), KeyCardKind::Root, &self.scheme).await
    }
}
