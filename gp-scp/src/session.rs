//! Secure messaging, once a handshake has given it keys.

use alloc::sync::Arc;
use core::fmt;

use chipwire_apdu::{Channel, Class, Command, Header, Response, StatusWord};
use chipwire_keysys::KeyHandle;
use chipwire_keysys::gp::DiversificationData;

use crate::{Domain, Error, Level, Scp};

mod aes;
mod des;

pub(crate) use aes::AesMessaging;
pub(crate) use des::DesMessaging;

/// An open secure channel, without I/O.
///
/// Pass each command through [`protect`](Self::protect) and its answer through
/// [`verify`](Self::verify). MACs do not cover the logical channel, so a protected command can be
/// moved to the one that the session was opened on.
///
/// The session ends, and its keys are wiped, when an answer fails its check or never comes.
pub struct Session {
    protocol: Scp,
    key_version: u8,
    level: Level,
    /// `None` once the session has ended.
    messaging: Option<Messaging>,
    dek: Option<Arc<dyn KeyHandle>>,
    /// The command whose answer is awaited, and the chain as it was before it.
    pending: Option<(Command, Chain)>,
    block_len: usize,
    mac_len: usize,
    pub(crate) i: Option<u8>,
    pub(crate) diversification_data: Option<DiversificationData>,
    pub(crate) challenge_matches: Option<bool>,
    pub(crate) domain: Option<Domain>,
}

pub(crate) enum Messaging {
    Des(DesMessaging),
    Aes(AesMessaging),
}

/// All that protecting a command changes.
#[derive(Clone, Copy, Default)]
struct Chain {
    /// The last command's whole MAC.
    mac: [u8; 16],
    /// The number of commands that have used the encryption counter.
    counter: u64,
}

impl Messaging {
    fn chain(&mut self) -> &mut Chain {
        match self {
            Self::Des(des) => &mut des.chain,
            Self::Aes(aes) => &mut aes.chain,
        }
    }
}

impl Session {
    pub(crate) fn new(
        protocol: Scp,
        key_version: u8,
        level: Level,
        messaging: Messaging,
        dek: Option<Arc<dyn KeyHandle>>,
    ) -> Self {
        let (block_len, mac_len) = match &messaging {
            Messaging::Des(_) => (8, 8),
            Messaging::Aes(aes) => (16, aes.mac_len),
        };
        Self {
            protocol,
            key_version,
            level,
            messaging: Some(messaging),
            dek,
            pending: None,
            block_len,
            mac_len,
            i: None,
            diversification_data: None,
            challenge_matches: None,
            domain: None,
        }
    }

    /// The protocol in use.
    pub fn protocol(&self) -> Scp {
        self.protocol
    }

    /// The protocol's "i" parameter, as the card or the options gave it or as it was assumed.
    pub fn i(&self) -> Option<u8> {
        self.i
    }

    /// The version of the key set that authenticated.
    pub fn key_version(&self) -> u8 {
        self.key_version
    }

    /// What the session protects.
    pub fn level(&self) -> Level {
        self.level
    }

    /// The domain that the options named.
    pub fn domain(&self) -> Option<&Domain> {
        self.domain.as_ref()
    }

    /// The card's key diversification data. SCP11 has none.
    pub fn diversification_data(&self) -> Option<&DiversificationData> {
        self.diversification_data.as_ref()
    }

    /// Whether the card's pseudo-random challenge was the right one, if that could be checked.
    pub fn challenge_matches(&self) -> Option<bool> {
        self.challenge_matches
    }

    /// The key that encrypts keys and other secrets in this session.
    pub fn dek(&self) -> Result<&dyn KeyHandle, Error> {
        self.messaging.as_ref().ok_or(Error::Closed)?;
        self.dek.as_deref().ok_or_else(|| Error::invalid("the session was given no DEK"))
    }

    /// Whether the session takes another command.
    pub fn is_open(&self) -> bool {
        self.messaging.is_some() && self.pending.is_none()
    }

    /// The most data that a command can have if its protected form may have `limit` bytes.
    ///
    /// Protected commands are short, so a limit above 255 counts as 255.
    pub fn max_data(&self, limit: usize) -> usize {
        max_data(self.level, limit, self.block_len, self.mac_len)
    }

    /// The command as it must travel. It keeps its name and its sensitive marks.
    ///
    /// A command that is too long is refused, and leaves the session as it was.
    pub fn protect(&mut self, plain: &Command) -> Result<Command, Error> {
        if self.pending.is_some() {
            self.close();
        }
        let before = *self.messaging.as_mut().ok_or(Error::Closed)?.chain();
        let (found, limit) = (plain.data().len(), self.max_data(usize::MAX));
        if found > limit {
            return Err(Error::TooLong { found, limit });
        }
        let mut command = self.wrap(plain, self.level)?;
        if self.level.includes(Level::R_MAC) {
            // The answer has a MAC even if it has no data.
            command = command.with_ne(Command::MAX_SHORT_NE);
        }
        self.pending = Some((plain.clone(), before));
        Ok(command)
    }

    /// Checks and decrypts the answer to the last protected command.
    ///
    /// Cards put no MAC on an error status, so that passes, without data, and the session goes on.
    pub fn verify(&mut self, response: Response) -> Result<Response, Error> {
        let messaging = self.messaging.as_mut().ok_or(Error::Closed)?;
        let (command, _) =
            self.pending.take().ok_or_else(|| Error::invalid("no command awaits an answer"))?;
        let result = match messaging {
            _ if !self.level.includes(Level::R_MAC) => Ok(response),
            Messaging::Des(des) => des.unwrap(&command, &response),
            Messaging::Aes(aes) => aes.unwrap(&response, self.level),
        };
        result.inspect_err(|_| self.close())
    }

    /// Forgets the last protected command, which the card has certainly not received.
    #[cfg(feature = "std")]
    pub(crate) fn retract(&mut self) {
        if let (Some((_, before)), Some(messaging)) = (self.pending.take(), &mut self.messaging) {
            *messaging.chain() = before;
        }
    }

    /// Ends the session and wipes its keys.
    pub fn close(&mut self) {
        (self.messaging, self.dek, self.pending) = (None, None, None);
    }

    /// Protects EXTERNAL AUTHENTICATE, which has a MAC and no encryption at every level.
    pub(crate) fn protect_first(&mut self, plain: &Command) -> Result<Command, Error> {
        self.wrap(plain, Level::C_MAC)
    }

    fn wrap(&mut self, plain: &Command, level: Level) -> Result<Command, Error> {
        if !level.includes(Level::C_MAC) {
            return Ok(plain.clone());
        }
        let class = plain.header().class;
        if class == Class::READER {
            return Err(Error::invalid("a command of class FF is for the reader, and has no MAC"));
        }
        let encrypt = level.includes(Level::C_ENC);
        let data = match self.messaging.as_mut().ok_or(Error::Closed)? {
            Messaging::Des(des) => des.wrap(plain, encrypt)?,
            Messaging::Aes(aes) => aes.wrap(plain, encrypt)?,
        };
        let short = plain.clone().with_extended_length(false).with_ne(plain.ne().min(256));
        Ok(short.with_class(class.with_secure(true)).with_data(data))
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("protocol", &self.protocol)
            .field("key_version", &self.key_version)
            .field("level", &self.level)
            .field("open", &self.is_open())
            .finish_non_exhaustive()
    }
}

/// What is left of a short command of at most `limit` bytes after the MAC and the padding.
pub(crate) fn max_data(level: Level, limit: usize, block_len: usize, mac_len: usize) -> usize {
    let limit = limit.min(Command::MAX_SHORT_DATA);
    let room = limit.saturating_sub(mac_len);
    if level.includes(Level::C_ENC) {
        (room - room % block_len).saturating_sub(1)
    } else if level.includes(Level::C_MAC) {
        room
    } else {
        limit
    }
}

/// The header and Lc as a MAC covers them: on the basic channel, whichever the command takes.
fn mac_header(command: &Command, secure: bool, lc: usize) -> [u8; 5] {
    let Header { class, instruction, p1, p2 } = command.header();
    let class = class.with_channel(Channel::BASIC).unwrap_or(class).with_secure(secure);
    [class.0, instruction.0, p1, p2, low_byte(lc)]
}

fn low_byte(number: usize) -> u8 {
    let [low, ..] = number.to_le_bytes();
    low
}

/// Whether a status is an error, as against success or a warning.
fn is_error(status: StatusWord) -> bool {
    !status.is_success() && !status.is_warning()
}
