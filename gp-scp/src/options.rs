use core::fmt;
use core::str::FromStr;

use chipwire_apdu::hex;

use crate::{Domain, Error};

/// A secure channel protocol, by the number that cards give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Scp(pub u8);

impl Scp {
    /// 3DES, from Open Platform 2.0.1.
    pub const SCP01: Self = Self(0x01);
    /// 3DES with a sequence counter (Card Specification, appendix E).
    pub const SCP02: Self = Self(0x02);
    /// AES (Amendment D).
    pub const SCP03: Self = Self(0x03);
    /// Elliptic-curve key agreement, then the messaging of SCP03 (Amendment F).
    pub const SCP11: Self = Self(0x11);
}

impl fmt::Display for Scp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SCP{:02X}", self.0)
    }
}

/// What a secure channel protects: P1 of EXTERNAL AUTHENTICATE.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Level(pub u8);

impl Level {
    /// `00`: both sides are authenticated, and nothing after that is protected.
    pub const AUTHENTICATED: Self = Self(0x00);
    /// `01`: commands carry a MAC.
    pub const C_MAC: Self = Self(0x01);
    /// `03`: commands are encrypted and carry a MAC.
    pub const C_ENC: Self = Self(0x03);
    /// `10`: responses carry a MAC. Only SCP02 has this.
    pub const R_MAC: Self = Self(0x10);
    /// `11`: commands and responses carry a MAC.
    pub const C_MAC_R_MAC: Self = Self(0x11);
    /// `13`: as `11`, and commands are encrypted.
    pub const C_ENC_R_MAC: Self = Self(0x13);
    /// `33`: commands and responses are encrypted and carry a MAC. SCP03 and SCP11 have this.
    pub const FULL: Self = Self(0x33);

    /// Whether this level protects all that `other` does.
    pub const fn includes(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// Whether any protocol has this level.
    const fn is_defined(self) -> bool {
        matches!(self.0, 0x00 | 0x01 | 0x03 | 0x10 | 0x11 | 0x13 | 0x33)
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.0)
    }
}

/// The host's part of a session's randomness, as a recording has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HostChallenge {
    /// For SCP01, SCP02, and SCP03 in S8 mode.
    S8([u8; 8]),
    /// For SCP03 in S16 mode.
    S16([u8; 16]),
}

impl HostChallenge {
    /// The challenge's bytes.
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::S8(bytes) => bytes,
            Self::S16(bytes) => bytes,
        }
    }
}

impl FromStr for HostChallenge {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let bytes = hex::decode(text).map_err(Error::invalid)?;
        let short = bytes.as_slice().try_into().map(Self::S8);
        short
            .or_else(|_| bytes.as_slice().try_into().map(Self::S16))
            .map_err(|_| Error::invalid("a host challenge has 8 bytes, or 16 in S16 mode"))
    }
}

/// How to open an SCP01, SCP02 or SCP03 channel. The card chooses among the three.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) domain: Option<Domain>,
    pub(crate) key_version: u8,
    pub(crate) level: Level,
    pub(crate) i: Option<u8>,
    s16: bool,
    pub(crate) host_challenge: Option<HostChallenge>,
    pub(crate) counts_empty_commands: bool,
    pub(crate) strict_challenge: bool,
}

impl Options {
    /// The card's first key set, at level [`C_MAC`](Level::C_MAC), which every card accepts.
    pub fn new() -> Self {
        Self {
            domain: None,
            key_version: 0,
            level: Level::C_MAC,
            i: None,
            s16: false,
            host_challenge: None,
            counts_empty_commands: true,
            strict_challenge: false,
        }
    }

    /// Says which domain is selected. Its answer to SELECT may give the "i" parameter and the
    /// longest command, and its AID lets pseudo-random challenges be checked.
    #[must_use]
    pub fn with_domain(self, domain: Domain) -> Self {
        Self { domain: Some(domain), ..self }
    }

    /// Asks for one key set. With 0, the card chooses.
    #[must_use]
    pub fn with_key_version(self, key_version: u8) -> Self {
        Self { key_version, ..self }
    }

    /// Sets what the channel protects.
    #[must_use]
    pub fn with_level(self, level: Level) -> Self {
        Self { level, ..self }
    }

    /// Gives the "i" parameter of SCP01 or SCP02, which the handshake does not reveal.
    ///
    /// Without it the domain's recognition data decides, and failing that 05 for SCP01 and 15 for
    /// SCP02. SCP03 cards name their own, so for them it only tells S16 mode in advance.
    ///
    /// With it, an SCP02 card is asked for R-MAC even if it does not announce that, and a
    /// pseudo-random challenge that does not match no longer stops the handshake.
    #[must_use]
    pub fn with_i(self, i: u8) -> Self {
        Self { i: Some(i), ..self }
    }

    /// Uses the S16 mode of SCP03 even if the domain's recognition data does not call for it.
    #[must_use]
    pub fn with_s16(self, s16: bool) -> Self {
        Self { s16, ..self }
    }

    /// Fixes the host challenge, to replay a recording. With a real card this lets whoever recorded
    /// a session pose as the card.
    #[must_use]
    pub fn with_host_challenge(self, challenge: HostChallenge) -> Self {
        Self { host_challenge: Some(challenge), ..self }
    }

    /// Chooses whether SCP03's encryption counter advances on commands with no data. The
    /// specification says that it does, and some cards disagree.
    #[must_use]
    pub fn with_empty_commands_counted(self, counts_empty_commands: bool) -> Self {
        Self { counts_empty_commands, ..self }
    }

    /// Fails the handshake on any pseudo-random challenge that does not match.
    ///
    /// Otherwise it fails only where going on would cost an authentication try, and
    /// [`Session::challenge_matches`](crate::Session::challenge_matches) reports the rest: some
    /// cards announce such challenges and make them another way.
    #[must_use]
    pub fn with_strict_challenge(self, strict_challenge: bool) -> Self {
        Self { strict_challenge, ..self }
    }

    /// Refuses options that no card could accept. A handshake does so too, before it sends anything.
    pub fn check(&self) -> Result<(), Error> {
        if !self.level.is_defined() {
            return Err(Error::invalid("the security level must be 00, 01, 03, 10, 11, 13 or 33"));
        }
        if self.is_s16() && matches!(self.host_challenge, Some(HostChallenge::S8(_))) {
            return Err(Error::invalid("S16 mode needs a host challenge of 16 bytes"));
        }
        Ok(())
    }

    /// Whether the host challenge must have 16 bytes.
    pub(crate) fn is_s16(&self) -> bool {
        // Every explicit variant of SCP01 and SCP02 has bit 04 set, so this one is SCP03's.
        let says_s16 = |i: u8| i & 0x0F == 0x01;
        let offered = self.domain.iter().flat_map(Domain::protocols);
        let mut offered = offered.filter(|(protocol, _)| protocol.0 <= Scp::SCP03.0).peekable();
        let announced =
            offered.peek().is_some() && offered.all(|&(scp, i)| scp == Scp::SCP03 && says_s16(i));
        let fixed = matches!(self.host_challenge, Some(HostChallenge::S16(_)));
        self.s16 || fixed || self.i.map_or(announced, says_s16)
    }

    /// The most data that a command in this channel can have, whichever protocol the card speaks.
    pub fn max_data(&self) -> usize {
        let mac_len = if self.is_s16() { 16 } else { 8 };
        crate::session::max_data(self.level, usize::MAX, mac_len, mac_len)
    }

    /// The explicit variant of SCP01 or SCP02 that the domain announced.
    pub(crate) fn announced_i(&self, protocol: Scp) -> Option<u8> {
        let mut offered = self.domain.iter().flat_map(Domain::protocols);
        offered.find(|&&(scp, i)| scp == protocol && is_explicit(i)).map(|&(_, i)| i)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

/// Whether a variant of SCP01 or SCP02 opens with INITIALIZE UPDATE and a zero ICV.
pub(crate) fn is_explicit(i: u8) -> bool {
    i & 0x0C == 0x04
}
