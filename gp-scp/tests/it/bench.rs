//! Cards to test against, and a tap on the wire to them.

use chipwire_apdu::{Aid, Atr, Command, Response, StatusWord};
use chipwire_emulator::Card;
use chipwire_emulator::gp::Profile;
use chipwire_gp_scp::{CardManager, Error, LoadFile, Options, Secured, StaticKeys};
use chipwire_testkit::fixture;
use chipwire_transport::{self as transport, Link, Replay, Transport, WholeResponses, async_trait};

pub(crate) const PACKAGE: Aid = Aid::from_array([0xA0, 0x11, 0x22, 0x33, 0x44]);
pub(crate) const APPLET: Aid = Aid::from_array([0xA0, 0x11, 0x22, 0x33, 0x44, 0x01]);

pub(crate) fn sample() -> LoadFile {
    LoadFile::open(fixture("acosj_sample.cap")).unwrap()
}

/// The sample, with a custom component of `len` more bytes.
pub(crate) fn sample_with(len: u16) -> LoadFile {
    let extra = [&[0x80][..], &len.to_be_bytes(), &vec![0; len.into()]].concat();
    LoadFile::parse(&[sample().encode(), extra].concat()).unwrap()
}

pub(crate) fn profiles() -> [Profile; 3] {
    [Profile::scp01(), Profile::acosj(), Profile::scp03()]
}

/// What becomes of the next exchange.
pub(crate) enum Fault {
    Edit(fn(Response) -> Response),
    Fail(transport::Error),
    Hang,
}

/// A card, and every command that it was sent.
pub(crate) struct Wire {
    pub(crate) card: Card,
    pub(crate) sent: Vec<Command>,
    pub(crate) fault: Option<Fault>,
}

impl Wire {
    pub(crate) fn to(profile: &Profile) -> Self {
        Self { card: profile.build().unwrap(), sent: Vec::new(), fault: None }
    }

    pub(crate) fn instructions(&self) -> Vec<u8> {
        self.sent.iter().map(|command| command.header().instruction.0).collect()
    }

    pub(crate) async fn open(&mut self, options: &Options) -> Manager<'_> {
        self.open_with(&StaticKeys::test_keys(), options).await.unwrap()
    }

    pub(crate) async fn open_with(
        &mut self,
        keys: &StaticKeys,
        options: &Options,
    ) -> Result<Manager<'_>, Error> {
        CardManager::open(WholeResponses::new(self), keys, options).await
    }
}

pub(crate) type Manager<'a> = CardManager<Secured<WholeResponses<&'a mut Wire>>>;

pub(crate) fn wire<'a>(manager: &'a mut Manager<'_>) -> &'a mut Wire {
    manager.get_mut().get_mut().get_mut()
}

impl std::fmt::Debug for Wire {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.sent.fmt(f)
    }
}

#[async_trait]
impl Transport for Wire {
    async fn exchange(&mut self, command: &Command) -> Result<Response, transport::Error> {
        let edit = match self.fault.take() {
            Some(Fault::Fail(error)) => return Err(error),
            Some(Fault::Hang) => std::future::pending().await,
            Some(Fault::Edit(edit)) => edit,
            None => |response| response,
        };
        self.sent.push(command.clone());
        self.card.exchange(command).await.map(edit)
    }

    async fn reset(&mut self) -> Result<Atr, transport::Error> {
        self.card.reset().await
    }

    fn link(&self) -> Link {
        self.card.link()
    }
}

/// A card that plays these commands and responses.
pub(crate) fn script(exchanges: &[(&str, &str)]) -> Replay {
    let lines = exchanges.iter().map(|(command, response)| format!("> {command}\n< {response}\n"));
    lines.collect::<String>().parse().unwrap()
}

/// The status with which the card refused.
#[track_caller]
pub(crate) fn refusal<T: std::fmt::Debug>(result: Result<T, Error>) -> StatusWord {
    match result {
        Err(Error::Refused(refused)) => refused.status(),
        other => panic!("not refused: {other:?}"),
    }
}
