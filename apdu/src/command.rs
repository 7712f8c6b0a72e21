use alloc::vec::Vec;
use core::{fmt, str::FromStr};

use zeroize::{Zeroize, Zeroizing};

use crate::hex::{self, Hex};
use crate::{Class, Header, Instruction};

mod codec;

use codec::Lengths;
pub use codec::{CommandError, CommandRef};

/// A command APDU (ISO/IEC 7816-4, 5.1).
///
/// A command holds Ne, the number of bytes that it asks for, and not Le: the short or extended
/// encoding is chosen in [`encode`](Self::encode), which is also where lengths are checked.
///
/// `Display` shows the encoded command in hex, with `XX` for each byte of sensitive data.
///
/// ```
/// # use chipwire_apdu::Command;
/// let balance = Command::new(0x80, 0x5C, 0x00, 0x02).with_ne(4);
/// assert_eq!(*balance.encode()?, [0x80, 0x5C, 0x00, 0x02, 0x04]);
///
/// let verify: Command = "00 20 00 00 02 12 34".parse()?;
/// assert_eq!(verify.to_string(), "0020000002XXXX");
/// # Ok::<(), chipwire_apdu::CommandError>(())
/// ```
#[derive(Clone)]
pub struct Command {
    header: Header,
    data: Vec<u8>,
    ne: usize,
    extended: bool,
    name: Option<&'static str>,
    sensitive_data: bool,
    sensitive_response: bool,
}

impl Command {
    /// The most data that a short command carries.
    pub const MAX_SHORT_DATA: usize = 255;
    /// The most data that an extended command carries.
    pub const MAX_EXTENDED_DATA: usize = 65_535;
    /// The largest Ne of a short command. Its Le is `00`: "all that there is".
    pub const MAX_SHORT_NE: usize = 256;
    /// The largest Ne of an extended command.
    pub const MAX_EXTENDED_NE: usize = 65_536;

    /// A command with no data that asks for none: case 1.
    pub fn new(
        class: impl Into<Class>,
        instruction: impl Into<Instruction>,
        p1: u8,
        p2: u8,
    ) -> Self {
        Self {
            header: Header { class: class.into(), instruction: instruction.into(), p1, p2 },
            data: Vec::new(),
            ne: 0,
            extended: false,
            name: None,
            sensitive_data: false,
            sensitive_response: false,
        }
    }

    /// Decodes a command of any case. [`CommandRef::parse`] does so without allocating.
    pub fn parse(bytes: &[u8]) -> Result<Self, CommandError> {
        CommandRef::parse(bytes).map(Self::from)
    }

    /// Replaces the class.
    #[must_use]
    pub fn with_class(mut self, class: Class) -> Self {
        self.header.class = class;
        self
    }

    /// Replaces the data.
    #[must_use]
    pub fn with_data(mut self, data: impl Into<Vec<u8>>) -> Self {
        self.wipe();
        self.data = data.into();
        self
    }

    /// Asks for at most `ne` bytes of response data. With 0, the command has no Le.
    #[must_use]
    pub fn with_ne(mut self, ne: usize) -> Self {
        self.ne = ne;
        self
    }

    /// Chooses whether the lengths are extended even when short ones would do.
    #[must_use]
    pub fn with_extended_length(mut self, extended: bool) -> Self {
        self.extended = extended;
        self
    }

    /// Names the command for errors and traces.
    #[must_use]
    pub fn with_name(mut self, name: &'static str) -> Self {
        self.name = Some(name);
        self
    }

    /// Marks the data as secret: it is never shown or recorded, and is wiped on drop.
    ///
    /// The mark outlives [`with_data`](Self::with_data), so a secure channel keeps it.
    #[must_use]
    pub fn with_sensitive_data(mut self) -> Self {
        self.sensitive_data = true;
        self
    }

    /// Marks the response's data as secret, so that traces leave it out.
    #[must_use]
    pub fn with_sensitive_response(mut self) -> Self {
        self.sensitive_response = true;
        self
    }

    /// CLA, INS, P1 and P2.
    pub fn header(&self) -> Header {
        self.header
    }

    /// The data field.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// The most response data that the command asks for; 0 if it has no Le.
    pub fn ne(&self) -> usize {
        self.ne
    }

    /// Whether the command is encoded with extended lengths.
    pub fn is_extended(&self) -> bool {
        Lengths::are_extended(self.data.len(), self.ne, self.extended)
    }

    /// The name that the command was given, or else its name in ISO/IEC 7816.
    pub fn name(&self) -> Option<&'static str> {
        self.name.or_else(|| self.header.interindustry_name())
    }

    /// Whether the data must stay out of logs.
    ///
    /// Besides marked commands, this holds for the instructions that carry PINs and keys in
    /// ISO/IEC 7816-4, GlobalPlatform, PBOC and GM/T, so that a command typed as hex is covered.
    pub fn has_sensitive_data(&self) -> bool {
        const PIN: [u8; 7] = [0x20, 0x21, 0x24, 0x26, 0x28, 0x2C, 0x5E];
        const KEY: [u8; 2] = [0xD4, 0xD8];
        let instruction = &self.header.instruction.0;
        self.sensitive_data
            || PIN.contains(instruction)
            || KEY.contains(instruction)
            || self.is_key_calculation()
            || self.is_platform_key_load()
    }

    /// Whether the response's data must stay out of logs.
    pub fn has_sensitive_response(&self) -> bool {
        self.sensitive_response || self.is_key_calculation()
    }

    /// The bytes to send. They are wiped on drop, since they may hold a PIN.
    pub fn encode(&self) -> Result<Zeroizing<Vec<u8>>, CommandError> {
        let lengths = self.lengths()?;
        let parts = [&self.header.to_bytes(), lengths.lc(), &self.data, lengths.le()];
        Ok(Zeroizing::new(parts.concat()))
    }

    fn lengths(&self) -> Result<Lengths, CommandError> {
        Lengths::new(self.data.len(), self.ne, self.extended)
    }

    /// `00 60` and `00 62`, with which test builds of purse applets compute under a given key.
    fn is_key_calculation(&self) -> bool {
        !self.header.class.is_proprietary() && matches!(self.header.instruction.0, 0x60 | 0x62)
    }

    /// `00 B2 02` and `00 B1 03`, which load keys on the GM/T multi-application platform, on any
    /// logical channel.
    fn is_platform_key_load(&self) -> bool {
        !self.header.class.is_proprietary()
            && matches!(self.header.to_bytes(), [_, 0xB2, 0x02, _] | [_, 0xB1, 0x03, _])
    }

    fn wipe(&mut self) {
        if self.has_sensitive_data() {
            self.data.zeroize();
        }
    }
}

impl From<CommandRef<'_>> for Command {
    fn from(command: CommandRef<'_>) -> Self {
        let Header { class, instruction, p1, p2 } = command.header();
        Self::new(class, instruction, p1, p2)
            .with_data(command.data())
            .with_ne(command.ne())
            .with_extended_length(command.is_extended())
    }
}

impl FromStr for Command {
    type Err = CommandError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(&Zeroizing::new(hex::decode(text)?))
    }
}

/// Commands are equal when they encode alike; names and marks do not count.
impl PartialEq for Command {
    fn eq(&self, other: &Self) -> bool {
        (self.header, &self.data, self.ne, self.is_extended())
            == (other.header, &other.data, other.ne, other.is_extended())
    }
}

impl Eq for Command {}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Hex(&self.header.to_bytes()))?;
        let lengths = match self.lengths() {
            Ok(lengths) => lengths,
            Err(error) => return write!(f, " ({error})"),
        };
        write!(f, "{}", Hex(lengths.lc()))?;
        if self.has_sensitive_data() {
            self.data.iter().try_for_each(|_| f.write_str("XX"))?;
        } else {
            write!(f, "{}", Hex(&self.data))?;
        }
        write!(f, "{}", Hex(lengths.le()))
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Command({self})")
    }
}

impl Drop for Command {
    fn drop(&mut self) {
        self.wipe();
    }
}
