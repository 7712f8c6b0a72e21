use std::fmt;
use std::path::Path;

use chipwire_apdu::{Aid, Atr, Command, Protocol, Response, StatusWord};
use chipwire_transport::{self as transport, ErrorKind, Link, Transport, async_trait};

use crate::runtime::{Delivery, Dispatcher, Kernel, PlatformKind};
use crate::storage::image::{self, ImageFile};
use crate::storage::{State, Store};
use crate::{Applet, Error, Secret};

/// The historical bytes spell "chipwire". The second offers T=1 alone, with blocks of 254 bytes.
const ATR_T0: &[u8] = b"\x3B\x08chipwire";
const ATR_T1: &[u8] = b"\x3B\x88\x81\x31\xFE\x45chipwire\x98";

/// An emulated card.
///
/// It lives in memory, or in an image file that gets every commit before the command is answered.
/// That write blocks the calling thread for as long as the disk takes.
pub struct Card {
    kernel: Kernel,
    dispatcher: Dispatcher,
    delivery: Delivery,
    link: Link,
    /// The tear to come, and the number of commands that are answered before it.
    tear: Option<(Tear, usize)>,
    torn: bool,
}

/// The moment in a command at which the card loses power. See [`Card::tear`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tear {
    /// The command has no effect.
    BeforeCommit,
    /// The command has its whole effect, but its answer is lost.
    AfterCommit,
}

impl Card {
    /// The bytes of persistent memory that a card has, unless its profile says otherwise.
    pub const DEFAULT_CAPACITY: usize = 1 << 20;

    /// A card with no card manager. The first application that is installed is its default one.
    pub fn bare() -> Result<Self, Error> {
        Self::manufacture(PlatformKind::Bare, Self::DEFAULT_CAPACITY, |_| Ok(()))
    }

    /// The card in the image file at `path`, which nobody else can open until the card is dropped.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (file, state) = ImageFile::open(path.as_ref())?;
        Self::new(Store::new(state, Some(file)))
    }

    /// A card in memory with the contents of `image`.
    pub fn from_image(image: &[u8]) -> Result<Self, Error> {
        Self::new(Store::new(image::decode(image)?, None))
    }

    /// A card of `platform`, as `set_up` leaves it.
    pub(crate) fn manufacture(
        platform: PlatformKind,
        capacity: usize,
        set_up: impl FnOnce(&mut Kernel) -> Result<(), StatusWord>,
    ) -> Result<Self, Error> {
        let mut card = Self::new(Store::new(State::new(platform, capacity), None))?;
        card.administer(set_up)?;
        Ok(card)
    }

    fn new(store: Store) -> Result<Self, Error> {
        Ok(Self {
            kernel: Kernel::new(store)?,
            dispatcher: Dispatcher::default(),
            delivery: Delivery::default(),
            link: Link::new(Atr::new(ATR_T1), Protocol::T1),
            tear: None,
            torn: false,
        })
    }

    /// Moves the card to a new image file at `path`. It never overwrites a file.
    pub fn create_image(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.kernel.store.create_file(path.as_ref())
    }

    /// What the card would wake up with, as an image. It holds the card's keys in the clear.
    ///
    /// The ATR, the protocol and the random numbers are set on a `Card`, and are in no image.
    pub fn to_image(&self) -> Result<Secret, Error> {
        Ok(Secret::new(image::encode(self.kernel.store.saved())?.as_slice()))
    }

    /// Makes the applets that `new` returns act for the module with the AID or name `code`.
    ///
    /// An image does not hold bindings: bind again after opening one, before the first command.
    pub fn bind<A: Applet + 'static>(
        &mut self,
        code: impl AsRef<[u8]>,
        new: impl Fn() -> A + Send + Sync + 'static,
    ) {
        self.kernel.catalog.bind(code.as_ref().to_vec(), new);
    }

    /// Installs the applet that is bound to `code` as the application `aid`, as a factory would:
    /// without a card manager's consent. The card is reset.
    pub fn install(
        &mut self,
        aid: Aid,
        code: impl AsRef<[u8]>,
        parameters: &[u8],
    ) -> Result<(), Error> {
        if !self.kernel.catalog.is_bound(code.as_ref()) {
            return Err(Error::Unbound);
        }
        self.administer(|kernel| kernel.install(aid, code.as_ref(), parameters).map(drop))
    }

    /// Changes the card's memory from outside, whole or not at all, between two resets.
    pub(crate) fn administer(
        &mut self,
        change: impl FnOnce(&mut Kernel) -> Result<(), StatusWord>,
    ) -> Result<(), Error> {
        self.power_cycle();
        let changed = change(&mut self.kernel);
        let settled = self.kernel.settle(changed).map_err(Error::Refused);
        let saved = settled.and_then(|()| self.kernel.store.save());
        self.power_cycle();
        saved
    }

    /// The card's answer to reset.
    pub fn atr(&self) -> Atr {
        self.link.atr.clone().unwrap_or_else(|| Atr::new(ATR_T1))
    }

    /// Gives the card another ATR, and the protocol that [`Link::from_atr`] finds in it.
    pub fn set_atr(&mut self, atr: Atr) {
        self.link = Link::from_atr(atr);
    }

    /// Makes the card speak T=0, with 61xx and 6Cxx, or T=1, which is the default.
    ///
    /// If its ATR does not offer the protocol, it gets one that does.
    pub fn set_protocol(&mut self, protocol: Protocol) {
        let atr = self.atr();
        self.link = match atr.parse().is_ok_and(|atr| atr.protocols().contains(&protocol)) {
            true => Link::new(atr, protocol),
            false if protocol == Protocol::T0 => Link::from_atr(Atr::new(ATR_T0)),
            false => Link::from_atr(Atr::new(ATR_T1)),
        };
    }

    /// Makes the card's random numbers repeatable, and so predictable: for tests.
    pub fn seed_random(&mut self, seed: u64) {
        self.kernel.random.seed(seed);
    }

    /// Makes `bytes` the card's next random numbers, to reproduce a recording.
    pub fn queue_random(&mut self, bytes: &[u8]) {
        self.kernel.random.queue(bytes);
    }

    /// Answers `after` more commands, and loses power during the next.
    ///
    /// The card is then out of the reader until it is [reset](Self::power_cycle).
    pub fn tear(&mut self, moment: Tear, after: usize) {
        self.tear = Some((moment, after));
    }

    /// Calls off a tear that has not happened, and says whether there was one.
    pub fn cancel_tear(&mut self) -> bool {
        self.tear.take().is_some()
    }

    /// Cuts the power and restores it. Only committed memory survives.
    pub fn power_cycle(&mut self) {
        self.kernel.lose_power();
        self.dispatcher = Dispatcher::default();
        self.delivery = Delivery::default();
        self.torn = false;
    }

    /// Runs `command`. This is [`Transport::exchange`] for callers without a runtime.
    ///
    /// It fails when the card is torn, and when its image cannot be written, which tears it too.
    pub fn process(&mut self, command: &Command) -> Result<Response, transport::Error> {
        self.require_power()?;
        let tear = self.tear.take_if(|(_, after)| *after == 0).map(|(moment, _)| moment);
        if let Some((_, after)) = &mut self.tear {
            *after -= 1;
        }

        let run = || self.dispatcher.dispatch(&mut self.kernel, command);
        let response = self.delivery.answer(command, self.link.protocol, run);
        let saved = match tear {
            Some(Tear::BeforeCommit) => Ok(()),
            _ => self.kernel.store.save(),
        };
        let (kind, cause) = match (saved, tear) {
            (Ok(()), None) => return Ok(response),
            (Ok(()), Some(_)) => (ErrorKind::Removed, "the card was pulled away".to_owned()),
            (Err(error), _) => (ErrorKind::Io, format!("cannot write the card image: {error}")),
        };
        self.power_cycle();
        self.torn = true;
        Err(transport::Error::unknown(kind, cause))
    }

    /// Like [`process`](Self::process) for the bytes on a wire. A malformed command gets 6700.
    pub fn process_bytes(&mut self, command: &[u8]) -> Result<Response, transport::Error> {
        match Command::parse(command) {
            Ok(command) => self.process(&command),
            Err(_) => self.require_power().map(|()| StatusWord::WRONG_LENGTH.into()),
        }
    }

    fn require_power(&self) -> Result<(), transport::Error> {
        let cause = "the card has lost power; present it again";
        if self.torn { Err(transport::Error::not_sent(ErrorKind::NoCard, cause)) } else { Ok(()) }
    }
}

#[async_trait]
impl Transport for Card {
    async fn exchange(&mut self, command: &Command) -> Result<Response, transport::Error> {
        // A command that no wire could carry must fail here as it would at a reader.
        command.encode()?;
        self.process(command)
    }

    async fn reset(&mut self) -> Result<Atr, transport::Error> {
        self.power_cycle();
        Ok(self.atr())
    }

    fn link(&self) -> Link {
        self.link.clone()
    }
}

impl fmt::Debug for Card {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Card")
            .field("platform", &self.kernel.state().platform)
            .field("has_image", &self.kernel.store.has_file())
            .finish_non_exhaustive()
    }
}
