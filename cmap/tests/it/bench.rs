//! An emulated card, and flows that a test can stop or tamper with at any command.

use std::sync::LazyLock;

use chipwire_apdu::{Aid, Command, Response, iso7816};
use chipwire_cmap::{Error, Flow, Framework, ManagementKey, Module, Run, Step, Token};
use chipwire_crypto::Cipher;
use chipwire_emulator::Card;
use chipwire_emulator::cmap::{Profile, samples};
use chipwire_testkit::{command, to_hex};

pub(crate) const CIPHERS: [Cipher; 2] = [Cipher::TripleDes, Cipher::Sm4];

/// A note that starts as `AA`.
pub(crate) const NOTE: Aid = Aid::from_array(*b"\xF0note");
pub(crate) const ADMIN: Aid = Aid::from_array(*b"\xF0the admin");
/// The read-only filter, not yet attached.
pub(crate) const DOMAIN: Aid = Aid::from_array(*b"\xF0security domain");
/// No card of these tests starts with it.
pub(crate) const NEW: Aid = Aid::from_array(*b"\xF0new app");

type Key = LazyLock<ManagementKey>;
pub(crate) static INITIAL_KEY: Key = Key::new(ManagementKey::initial);
pub(crate) static CARD_KEY: Key = Key::new(|| key(0x10));
pub(crate) static NOTE_KEY: Key = Key::new(|| key(0x20));
pub(crate) static ADMIN_KEY: Key = Key::new(|| key(0x30));
pub(crate) static DOMAIN_KEY: Key = Key::new(|| key(0x40));
pub(crate) static NEW_KEY: Key = Key::new(|| key(0x50));

/// Three packets.
pub(crate) const CODE: &[u8] = &[0xC0; 600];

fn key(first: u8) -> ManagementKey {
    ManagementKey::new(&Vec::from_iter(first..first + 16)).unwrap()
}

/// Creates [`NEW`] as a note with `code`.
pub(crate) fn install_new<'a>(
    cipher: Cipher,
    card_key: &ManagementKey,
    code: &'a [u8],
) -> Flow<'a> {
    let (framework, module) = (Framework::new(NEW, 9), Module::new(samples::NOTE, code));
    Flow::install(cipher, card_key, &framework, &NEW_KEY, &module).unwrap()
}

pub(crate) fn create_native() -> Flow<'static> {
    Flow::create_native(&Framework::new(samples::NOTE_AID, 8)).unwrap()
}

pub(crate) fn attach_to_note(cipher: Cipher) -> Flow<'static> {
    Flow::attach(cipher, DOMAIN, &DOMAIN_KEY, NOTE, &NOTE_KEY).unwrap()
}

/// Each flow, as a card from [`Bench::furnished`] accepts it.
pub(crate) fn every_flow(cipher: Cipher) -> [(&'static str, Flow<'static>); 8] {
    [
        ("set key", Flow::set_card_key(cipher, &CARD_KEY, &NEW_KEY).unwrap()),
        ("clear", Flow::clear_card(cipher, &CARD_KEY).unwrap()),
        ("native", create_native()),
        ("install", install_new(cipher, &CARD_KEY, CODE)),
        ("update", Flow::update_module(cipher, NOTE, &NOTE_KEY, CODE).unwrap()),
        ("delete", Flow::delete(cipher, NOTE, &NOTE_KEY).unwrap()),
        ("promote", Flow::promote(cipher, &CARD_KEY, NOTE).unwrap()),
        ("attach", attach_to_note(cipher)),
    ]
}

/// `bytes` with one bit of the last changed.
pub(crate) fn spoiled(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    *bytes.last_mut().unwrap() ^= 0x02;
    bytes
}

/// A run, with the command that it waits for an answer to.
#[derive(Debug)]
pub(crate) struct Paused<'a>(Run<'a>, Command);

impl<'a> From<Flow<'a>> for Paused<'a> {
    fn from(flow: Flow<'a>) -> Self {
        let (run, command) = Run::begin(flow);
        Self(run, command)
    }
}

impl Paused<'_> {
    pub(crate) fn command(&self) -> &Command {
        &self.1
    }

    pub(crate) fn is_last(&self) -> bool {
        self.0.is_last()
    }

    pub(crate) fn advance(self, response: &Response) -> Result<Option<Self>, Error> {
        Ok(match self.0.advance(response)? {
            Step::Send(run, command) => Some(Self(run, command)),
            Step::Done => None,
        })
    }
}

pub(crate) struct Bench {
    pub(crate) card: Card,
    pub(crate) cipher: Cipher,
}

impl Bench {
    /// A card in the Build state.
    pub(crate) fn new(cipher: Cipher) -> Self {
        let mut card = Profile::new().with_capacity(4096).build().unwrap();
        card.seed_random(1);
        Self { card, cipher }
    }

    /// A card in the Security state with [`NOTE`], [`ADMIN`] promoted, and [`DOMAIN`].
    pub(crate) fn furnished(cipher: Cipher) -> Self {
        let mut bench = Self::new(cipher);
        bench.run(Flow::set_card_key(cipher, &INITIAL_KEY, &CARD_KEY).unwrap()).unwrap();
        let note = Framework::new(NOTE, 1).with_parameters(&[0xAA]);
        let filter = Module::new(samples::READ_ONLY, b"old").with_security_domain(true);
        bench.install(&note, &NOTE_KEY, &Module::new(samples::NOTE, b"old"));
        bench.install(&Framework::new(ADMIN, 2), &ADMIN_KEY, &Module::new(samples::ADMIN, b"old"));
        bench.install(&Framework::new(DOMAIN, 3), &DOMAIN_KEY, &filter);
        bench.run(Flow::promote(cipher, &CARD_KEY, ADMIN).unwrap()).unwrap();
        bench
    }

    #[track_caller]
    pub(crate) fn install(&mut self, framework: &Framework, key: &ManagementKey, module: &Module) {
        self.run(Flow::install(self.cipher, &CARD_KEY, framework, key, module).unwrap()).unwrap();
    }

    pub(crate) fn process(&mut self, command: &Command) -> Response {
        self.card.process(command).unwrap()
    }

    pub(crate) fn status(&mut self, command: &Command) -> u16 {
        self.process(command).status().0
    }

    pub(crate) fn select(&mut self, aid: Aid) -> u16 {
        self.status(&iso7816::select(aid))
    }

    pub(crate) fn send(&mut self, hex: &str) -> String {
        self.process(&command(hex)).to_string()
    }

    /// Selects `aid` and sends it one command.
    #[track_caller]
    pub(crate) fn ask(&mut self, aid: Aid, hex: &str) -> String {
        assert_eq!(self.select(aid), 0x9000);
        self.send(hex)
    }

    pub(crate) fn step<'a>(
        &mut self,
        flow: impl Into<Paused<'a>>,
    ) -> Result<Option<Paused<'a>>, Error> {
        let flow = flow.into();
        let response = self.card.process(flow.command())?;
        flow.advance(&response)
    }

    pub(crate) fn run<'a>(&mut self, flow: impl Into<Paused<'a>>) -> Result<(), Error> {
        self.step(flow)?.map_or(Ok(()), |rest| self.run(rest))
    }

    /// Runs `flow` up to the first command that `header` starts, which is left unsent.
    pub(crate) fn run_until<'a>(
        &mut self,
        flow: impl Into<Paused<'a>>,
        header: &str,
    ) -> Paused<'a> {
        let mut flow = flow.into();
        while !to_hex(flow.command().header().to_bytes()).starts_with(header) {
            flow = self.step(flow).unwrap().unwrap();
        }
        flow
    }

    /// Runs all of `flow` but its last command, and returns that.
    pub(crate) fn last_command<'a>(&mut self, flow: impl Into<Paused<'a>>) -> Command {
        let mut flow = flow.into();
        while !flow.is_last() {
            flow = self.step(flow).unwrap().unwrap();
        }
        flow.command().clone()
    }

    /// The status with which the card refuses `flow`, after which it must be as it was.
    #[track_caller]
    pub(crate) fn refusal<'a>(&mut self, flow: impl Into<Paused<'a>>) -> u16 {
        let before = self.image();
        let Err(Error::Refused(refused)) = self.run(flow) else { panic!("it was not refused") };
        assert!(self.image() == before, "{refused}, and the card changed");
        refused.status().0
    }

    /// Like [`refusal`](Self::refusal) for one command.
    #[track_caller]
    pub(crate) fn command_refusal(&mut self, command: &Command) -> u16 {
        let (before, status) = (self.image(), self.status(command));
        assert!(self.image() == before, "{command} got {status:04X}, and the card changed");
        status
    }

    pub(crate) fn token(&mut self, aid: Aid) -> Result<Token, Error> {
        self.select(chipwire_cmap::SYSTEM_SERVICE);
        let response = self.process(&Token::request(self.cipher, aid).unwrap());
        Token::parse(self.cipher, aid, &response)
    }

    pub(crate) fn has_key(&mut self, aid: Aid, key: &ManagementKey) -> bool {
        self.token(aid).is_ok_and(|token| token.is_made_with(key))
    }

    pub(crate) fn image(&self) -> Vec<u8> {
        self.card.to_image().unwrap().expose_secret().to_vec()
    }

    /// Replaces the card with one that has nothing but its image.
    pub(crate) fn restart(&mut self) {
        self.card = Card::from_image(&self.image()).unwrap();
    }
}
