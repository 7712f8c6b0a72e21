use core::fmt;

/// A logical channel, 0 to 19.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Channel(u8);

impl Channel {
    /// Channel 0, which is always open.
    pub const BASIC: Self = Self(0);

    /// The channel with this number.
    pub const fn new(number: u8) -> Result<Self, ChannelError> {
        if number < 20 { Ok(Self(number)) } else { Err(ChannelError::OutOfRange(number)) }
    }

    /// The channel's number.
    pub const fn number(self) -> u8 {
        self.0
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A logical channel that does not exist, or that a class byte cannot name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ChannelError {
    /// The number is above 19.
    #[error("there is no logical channel {0}: they run from 0 to 19")]
    OutOfRange(u8),
    /// Moving the class to the channel would change its meaning.
    #[error("class {0} has no form for logical channel {1}")]
    NoCoding(Class, Channel),
}

/// The class byte, CLA (ISO/IEC 7816-4, 5.4.1).
///
/// Proprietary classes are read like the interindustry ones, as GlobalPlatform, ETSI and PBOC code
/// them. `FF`, which addresses the reader, has no channel, chaining or secure messaging.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Class(pub u8);

const PROPRIETARY: u8 = 0x80;
const FURTHER: u8 = 0x40;
const FURTHER_SECURE: u8 = 0x20;
const FURTHER_CHANNEL: u8 = 0x0F;
const CHAINED: u8 = 0x10;
const FIRST_SECURE: u8 = 0x0C;
const FIRST_SECURE_PROPRIETARY: u8 = 0x04;
const FIRST_SECURE_ISO: u8 = 0x08;
const FIRST_CHANNEL: u8 = 0x03;

impl Class {
    /// `00`, the class of the commands of ISO/IEC 7816-4.
    pub const INTERINDUSTRY: Self = Self(0x00);
    /// `80`, the usual class of an application's own commands.
    pub const PROPRIETARY: Self = Self(PROPRIETARY);
    /// `FF`, the class of commands that a PC/SC reader answers itself.
    pub const READER: Self = Self(0xFF);

    /// Whether an application, and not ISO/IEC 7816, defines the instructions of this class.
    pub const fn is_proprietary(self) -> bool {
        self.0 & PROPRIETARY != 0
    }

    /// The logical channel that the command travels on.
    pub const fn channel(self) -> Channel {
        match self {
            Self::READER => Channel::BASIC,
            _ if self.is_further() => Channel(4 + (self.0 & FURTHER_CHANNEL)),
            _ => Channel(self.0 & FIRST_CHANNEL),
        }
    }

    /// The same class on another channel. Chaining and secure messaging are kept.
    ///
    /// ```
    /// # use chipwire_apdu::{Channel, Class};
    /// assert_eq!(Class(0xA0).with_channel(Channel::new(1)?)?, Class(0xA1));
    /// assert_eq!(Class(0x84).with_channel(Channel::new(5)?)?, Class(0xE1));
    /// # Ok::<(), chipwire_apdu::ChannelError>(())
    /// ```
    pub fn with_channel(self, channel: Channel) -> Result<Self, ChannelError> {
        if channel == self.channel() {
            return Ok(self);
        }
        let kept = self.0 & (PROPRIETARY | CHAINED);
        let moved = match (self.is_further(), channel.0.checked_sub(4)) {
            (false, None) => Some(self.0 & !FIRST_CHANNEL | channel.0),
            (true, Some(number)) => Some(self.0 & !FURTHER_CHANNEL | number),
            (true, None) => Some(kept | channel.0 | self.first_secure_bits()),
            // The further classes use this bit for secure messaging, and cannot say that the
            // header is authenticated.
            (false, Some(_)) if self.0 & FURTHER_SECURE != 0 => None,
            (false, Some(_)) if self.0 & FIRST_SECURE == FIRST_SECURE => None,
            (false, Some(number)) if self.is_secure() => {
                Some(kept | FURTHER | FURTHER_SECURE | number)
            }
            (false, Some(number)) => Some(kept | FURTHER | number),
        };
        moved
            .map(Self)
            .filter(|&moved| self != Self::READER && moved != Self::READER)
            .ok_or(ChannelError::NoCoding(self, channel))
    }

    /// Whether the class announces secure messaging of any format.
    pub const fn is_secure(self) -> bool {
        !matches!(self, Self::READER) && self.0 & self.secure_mask() != 0
    }

    /// The same class, announcing secure messaging the way GlobalPlatform and PBOC do (`84` for
    /// `80`), or announcing none.
    #[must_use]
    pub const fn with_secure(self, secure: bool) -> Self {
        let plain = self.0 & !self.secure_mask();
        match self {
            Self::READER => self,
            _ if !secure => Self(plain),
            _ if self.is_further() => Self(plain | FURTHER_SECURE),
            _ => Self(plain | FIRST_SECURE_PROPRIETARY),
        }
    }

    /// Whether more commands of the same chain follow.
    pub const fn is_chained(self) -> bool {
        !matches!(self, Self::READER) && self.0 & CHAINED != 0
    }

    /// The same class with the chaining bit set or cleared.
    #[must_use]
    pub const fn with_chaining(self, more_follows: bool) -> Self {
        match self {
            Self::READER => self,
            _ if more_follows => Self(self.0 | CHAINED),
            _ => Self(self.0 & !CHAINED),
        }
    }

    /// The plain interindustry class of `channel`.
    pub const fn interindustry(channel: Channel) -> Self {
        match channel.0.checked_sub(4) {
            None => Self(channel.0),
            Some(number) => Self(FURTHER | number),
        }
    }

    /// Whether the class has the layout for channels 4 to 19.
    const fn is_further(self) -> bool {
        self.0 & FURTHER != 0
    }

    const fn secure_mask(self) -> u8 {
        if self.is_further() { FURTHER_SECURE } else { FIRST_SECURE }
    }

    /// How a class for channels 0 to 3 says what this further class says of secure messaging.
    const fn first_secure_bits(self) -> u8 {
        match (self.is_secure(), self.is_proprietary()) {
            (false, _) => 0,
            (true, true) => FIRST_SECURE_PROPRIETARY,
            (true, false) => FIRST_SECURE_ISO,
        }
    }
}

impl From<u8> for Class {
    fn from(byte: u8) -> Self {
        Self(byte)
    }
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.0)
    }
}

impl fmt::Debug for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Class({self})")
    }
}
