//! The secure channel of a security domain: who may open it, and what must be protected in it.
//!
//! The modules below have the cryptography of each protocol.

#[cfg(test)]
mod recordings;
mod scp01;
mod scp02;
mod scp03;
mod scp11;

use chipwire_apdu::{Aid, Class, Command, Header, Response, StatusWord};
use chipwire_crypto::{AnyKey, Cipher, Mac};
use serde::{Deserialize, Serialize};

use super::domain::Settings;
use super::keys::{KeySet, Keys};
use super::registry::Registry;
use super::{Result, get_data, require};
use crate::storage::ApplicationId;
use crate::{Context, Reply, Retries};

const PERFORM_SECURITY_OPERATION: u8 = 0x2A;
const INITIALIZE_UPDATE: u8 = 0x50;
/// With a MAC it is EXTERNAL AUTHENTICATE, and without one the MUTUAL AUTHENTICATE of SCP11.
const AUTHENTICATE: u8 = 0x82;
const INTERNAL_AUTHENTICATE: u8 = 0x88;

/// The protocol that a domain's symmetric keys are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Protocol {
    Scp01 = 1,
    Scp02 = 2,
    Scp03 = 3,
}

impl Protocol {
    pub(super) fn numbered(number: u8) -> Option<Self> {
        [Self::Scp01, Self::Scp02, Self::Scp03].into_iter().find(|&it| it as u8 == number)
    }

    pub(super) fn cipher(self) -> Cipher {
        if self == Self::Scp03 { Cipher::Aes } else { Cipher::TripleDes }
    }

    /// Whether the card has the variant whose parameter "i" is `options`.
    pub(super) fn has_options(self, options: u8) -> bool {
        match self {
            Self::Scp01 => matches!(options, 0x05 | 0x15),
            Self::Scp02 => options & 0x8C == scp02::EXPLICIT,
            Self::Scp03 => options & 0x8E == 0 && options & 0x60 != scp03::R_ENCRYPTION,
        }
    }
}

/// The security level: P1 of EXTERNAL AUTHENTICATE.
#[derive(Clone, Copy)]
pub(super) struct Level(u8);

impl Level {
    pub(super) fn has_command_mac(self) -> bool {
        self.0 & 0x01 != 0
    }

    fn has_command_encryption(self) -> bool {
        self.0 & 0x02 != 0
    }

    fn has_response_mac(self) -> bool {
        self.0 & 0x10 != 0
    }

    fn has_response_encryption(self) -> bool {
        self.0 & 0x20 != 0
    }
}

/// What the host of a session may do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rights {
    All,
    /// SCP11c can be replayed, so it changes no key and no life cycle.
    Script,
    /// SCP11b does not authenticate the host.
    Anonymous,
}

/// The cryptography of one session.
trait Messaging: Send {
    fn has_level(&self, level: Level) -> bool;

    /// The plain data of a command that has a MAC, if that is right.
    fn unwrap(&mut self, command: &Command, level: Level) -> Option<Vec<u8>>;

    /// Protects the response to the plain `command`, at a level with response MACs.
    fn wrap(&mut self, command: &Command, response: Response, level: Level) -> Reply;
}

pub(super) struct Session {
    messaging: Box<dyn Messaging>,
    /// The key that other keys travel under.
    pub(super) dek: AnyKey,
    pub(super) level: Level,
    pub(super) rights: Rights,
}

impl Session {
    fn new(messaging: impl Messaging + 'static, dek: impl Into<AnyKey>) -> Self {
        let (messaging, dek) = (Box::new(messaging), dek.into());
        Self { messaging, dek, level: Level(0), rights: Rights::All }
    }

    fn unwrap(&mut self, command: &Command) -> Option<Command> {
        let class = command.header().class;
        let data = match class.is_secure() {
            true => self.messaging.unwrap(command, self.level)?,
            false if self.level.has_command_mac() => return None,
            false => command.data().to_vec(),
        };
        Some(command.clone().with_class(class.with_secure(false)).with_data(data))
    }
}

/// What a protocol makes its answer to INITIALIZE UPDATE from.
struct Request<'a> {
    host_challenge: &'a [u8],
    keys: KeySet,
    settings: Settings,
    /// The AID of the selected domain.
    aid: Aid,
}

/// A session whose host has yet to prove itself.
struct Offer {
    /// The answer to INITIALIZE UPDATE, after the key version and the protocol's number.
    answer: Vec<u8>,
    host_cryptogram: Mac,
    session: Session,
}

#[derive(Default)]
enum Phase {
    #[default]
    Closed,
    /// INITIALIZE UPDATE was answered with the keys of this domain and version.
    Offered(Offer, ApplicationId, u8),
    /// The certificates of an SCP11 host are coming in.
    Certified(scp11::Host),
    Open(Session),
}

#[derive(Default)]
pub(super) struct SecureChannel {
    phase: Phase,
}

impl SecureChannel {
    /// Answers a command that opens a channel, and hands any other to `execute` in the clear.
    pub(super) fn process(
        &mut self,
        cx: &mut Context<'_>,
        command: &Command,
        execute: impl FnOnce(&mut Context<'_>, &Command, Option<&Session>) -> Reply,
    ) -> Reply {
        let Header { class, instruction, .. } = command.header();
        require(class.0 & 0x60 != 0x20, StatusWord::CLASS_NOT_SUPPORTED)?;

        // Whatever fails from here on leaves the channel closed.
        let (response, phase) = match (instruction.0, std::mem::take(&mut self.phase)) {
            (INITIALIZE_UPDATE, _) => initialize_update(cx, command)?,
            (AUTHENTICATE, phase) if class.is_secure() => {
                external_authenticate(cx, command, phase)?
            }
            (PERFORM_SECURITY_OPERATION, phase) => scp11::verify_certificate(cx, command, phase)?,
            (AUTHENTICATE | INTERNAL_AUTHENTICATE, phase) => scp11::agree(cx, command, phase)?,
            (_, Phase::Open(mut session)) => {
                let plain = session.unwrap(command).ok_or(StatusWord::SECURITY_NOT_SATISFIED)?;
                let mut response = settle(cx, |cx| execute(cx, &plain, Some(&session)));
                if session.level.has_response_mac() {
                    response = session.messaging.wrap(&plain, response, session.level)?;
                }
                (response, Phase::Open(session))
            }
            _ if class.is_secure() => return Err(StatusWord::SECURITY_NOT_SATISFIED),
            // A host may fetch the card's certificates after it has sent its own.
            (_, phase @ Phase::Certified(_)) => {
                (settle(cx, |cx| execute(cx, command, None)), phase)
            }
            _ => return execute(cx, command, None),
        };
        self.phase = phase;
        Ok(response)
    }
}

/// Runs a command and undoes it if it fails, so that its final status is known before the MAC.
fn settle(cx: &mut Context<'_>, run: impl FnOnce(&mut Context<'_>) -> Reply) -> Response {
    let reply = run(cx);
    cx.kernel.settle(reply).unwrap_or_else(Response::from)
}

fn failures(cx: &Context<'_>) -> Result<Retries> {
    Ok(Retries::new("failed authentications", Settings::of(cx)?.authentication_limit))
}

/// Checks the class of a command that starts a handshake, and that the domain still takes one.
fn may_begin(cx: &Context<'_>, class: Class) -> Result {
    require(class.is_proprietary() && !class.is_secure(), StatusWord::CLASS_NOT_SUPPORTED)?;
    require(failures(cx)?.left(cx)? > 0, StatusWord::AUTHENTICATION_BLOCKED)
}

fn initialize_update(cx: &mut Context<'_>, command: &Command) -> Result<(Response, Phase)> {
    let Header { class, p1: version, p2, .. } = command.header();
    let aid = cx.aid();
    let cx = &mut key_holder(cx)?;
    may_begin(cx, class)?;
    let settings = Settings::of(cx)?;
    // Open Platform 2.0.1' names the first key of the set here.
    require(p2 <= u8::from(settings.protocol == Protocol::Scp01), StatusWord::INCORRECT_P1_P2)?;

    let keys = Keys::of(cx)?.channel_set(version, settings).ok_or(StatusWord::DATA_NOT_FOUND)?;
    let version = keys.version;
    let request = Request { host_challenge: command.data(), keys, settings, aid };
    let offer = match settings.protocol {
        Protocol::Scp01 => scp01::offer(cx, &request),
        Protocol::Scp02 => scp02::offer(cx, &request),
        Protocol::Scp03 => scp03::offer(cx, &request),
    }?;
    let mut answer = get_data::diversification_data(cx)?;
    answer.extend([version, settings.protocol as u8].iter().chain(&offer.answer));
    Ok((Response::ok(answer), Phase::Offered(offer, cx.id, version)))
}

/// The selected domain, or until that has keys of its own, the nearest above it that has.
fn key_holder<'a>(cx: &'a mut Context<'_>) -> Result<Context<'a>> {
    let (mut holder, channel) = (cx.id, cx.channel());
    for id in cx.kernel.state().lineage(cx.id) {
        if Keys::can_open_channel(&Context::new(cx.kernel, id, channel)?)? {
            holder = id;
            break;
        }
    }
    Context::new(cx.kernel, holder, channel)
}

fn external_authenticate(
    cx: &mut Context<'_>,
    command: &Command,
    phase: Phase,
) -> Result<(Response, Phase)> {
    let Phase::Offered(Offer { host_cryptogram, mut session, .. }, holder, version) = phase else {
        return Err(StatusWord::CONDITIONS_NOT_SATISFIED);
    };
    let channel = cx.channel();
    let cx = &mut Context::new(cx.kernel, holder, channel)?;
    let level = Level(command.header().p1);
    let len = host_cryptogram.as_bytes().len();
    require(command.data().len() == 2 * len, StatusWord::WRONG_LENGTH)?;
    require(session.messaging.has_level(level), StatusWord::INCORRECT_P1_P2)?;
    let is_issued = cx.kernel.state().life_cycle()?.is_issued();
    require(level.has_command_mac() || !is_issued, StatusWord::SECURITY_NOT_SATISFIED)?;

    let knows_key = host_cryptogram.verify(command.data().get(..len).unwrap_or_default());
    let has_mac = session.unwrap(command).is_some();
    failures(cx)?.attempt(cx, knows_key && has_mac).map_err(|status| {
        match status.tries_left() {
            None => status,
            Some(_) if knows_key => StatusWord::SECURITY_NOT_SATISFIED,
            Some(_) => StatusWord::VERIFICATION_FAILED,
        }
    })?;
    if Settings::of(cx)?.protocol == Protocol::Scp02 {
        Keys::count_session(cx, version)?;
    }
    session.level = level;
    Ok((Response::ok([]), Phase::Open(session)))
}

/// The header and Lc as a MAC covers them: on the basic channel, and for `len` bytes of data.
fn covered_header(command: &Command, is_secure: bool, len: usize) -> Vec<u8> {
    let mut header = command.header();
    header.class = Class(header.class.0 & Class::PROPRIETARY.0).with_secure(is_secure);
    let [.., high, low] = len.to_be_bytes();
    let lc: &[u8] = if command.is_extended() { &[0, high, low] } else { &[low] };
    [&header.to_bytes(), lc].concat()
}
