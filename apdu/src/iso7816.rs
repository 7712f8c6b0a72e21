//! The interindustry commands of ISO/IEC 7816-4, clause 11.
//!
//! Each is built for the basic channel, in class `00`.

use alloc::vec::Vec;

use crate::{Aid, Channel, Class, Command, Instruction};

/// A short file identifier, 1 to 30. It names a file in the command that uses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sfi(u8);

impl Sfi {
    /// The short identifier with this number.
    pub const fn new(number: u8) -> Result<Self, AddressError> {
        match number {
            1..=30 => Ok(Self(number)),
            _ => Err(AddressError::Sfi(number)),
        }
    }

    /// The short identifier `N`, for constants. A number out of range does not compile.
    pub const fn of<const N: u8>() -> Self {
        const { assert!(N >= 1 && N <= 30, "a short file identifier is 1 to 30") };
        Self(N)
    }

    /// The identifier's number.
    pub const fn number(self) -> u8 {
        self.0
    }
}

/// A place in a file that P1 and P2 cannot name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AddressError {
    /// The number is not a short file identifier.
    #[error("a short file identifier is 1 to 30, not {0}")]
    Sfi(u8),
    /// The offset is above 32,767, or above 255 beside a short file identifier.
    #[error("offset {0} is past the reach of the command: 32767, or 255 with a short identifier")]
    Offset(usize),
}

fn command(instruction: Instruction, [p1, p2]: [u8; 2]) -> Command {
    Command::new(Class::INTERINDUSTRY, instruction, p1, p2)
}

/// SELECT the first application whose name starts with `aid`, and ask for its FCI.
pub fn select(aid: Aid) -> Command {
    select_by_name(aid.as_bytes(), 0x00)
}

/// SELECT the next application whose name starts with `aid`.
pub fn select_next(aid: Aid) -> Command {
    select_by_name(aid.as_bytes(), 0x02)
}

/// SELECT with no name, which a GlobalPlatform card answers with its card manager.
pub fn select_default() -> Command {
    select_by_name(&[], 0x00)
}

fn select_by_name(name: &[u8], occurrence: u8) -> Command {
    command(Instruction::SELECT, [0x04, occurrence]).with_data(name).with_ne(Command::MAX_SHORT_NE)
}

/// SELECT a file by its identifier, and ask for its FCI.
pub fn select_file(id: u16) -> Command {
    command(Instruction::SELECT, [0, 0]).with_data(id.to_be_bytes()).with_ne(Command::MAX_SHORT_NE)
}

/// READ BINARY: up to `ne` bytes at `offset` of `file`, or of the current file.
pub fn read_binary(file: Option<Sfi>, offset: usize, ne: usize) -> Result<Command, AddressError> {
    Ok(command(Instruction::READ_BINARY, binary_address(file, offset)?).with_ne(ne))
}

/// UPDATE BINARY: write `data` at `offset` of `file`, or of the current file.
pub fn update_binary(
    file: Option<Sfi>,
    offset: usize,
    data: impl Into<Vec<u8>>,
) -> Result<Command, AddressError> {
    Ok(command(Instruction::UPDATE_BINARY, binary_address(file, offset)?).with_data(data))
}

fn binary_address(file: Option<Sfi>, offset: usize) -> Result<[u8; 2], AddressError> {
    match (file, u16::try_from(offset).map(u16::to_be_bytes)) {
        (None, Ok(address @ [0x00..=0x7F, _])) => Ok(address),
        (Some(Sfi(file)), Ok([0, offset])) => Ok([0x80 | file, offset]),
        _ => Err(AddressError::Offset(offset)),
    }
}

/// READ RECORD: record `number`, counted from 1, of `file` or of the current file.
pub fn read_record(file: Option<Sfi>, number: u8) -> Command {
    command(Instruction::READ_RECORD, [number, record_file(file) | BY_NUMBER])
        .with_ne(Command::MAX_SHORT_NE)
}

/// UPDATE RECORD: replace record `number` of `file`, or of the current file.
pub fn update_record(file: Option<Sfi>, number: u8, data: impl Into<Vec<u8>>) -> Command {
    command(Instruction::UPDATE_RECORD, [number, record_file(file) | BY_NUMBER]).with_data(data)
}

/// APPEND RECORD to `file`, or to the current file.
pub fn append_record(file: Option<Sfi>, data: impl Into<Vec<u8>>) -> Command {
    command(Instruction::APPEND_RECORD, [0, record_file(file)]).with_data(data)
}

const BY_NUMBER: u8 = 0x04;

fn record_file(file: Option<Sfi>) -> u8 {
    file.map_or(0, |Sfi(file)| file << 3)
}

/// GET DATA: the data object with this tag.
pub fn get_data(tag: u16) -> Command {
    command(Instruction::GET_DATA, tag.to_be_bytes()).with_ne(Command::MAX_SHORT_NE)
}

/// PUT DATA: store the data object with this tag.
pub fn put_data(tag: u16, value: impl Into<Vec<u8>>) -> Command {
    command(Instruction::PUT_DATA, tag.to_be_bytes()).with_data(value)
}

/// VERIFY a PIN, coded as the card expects it. An empty one asks for the tries left.
pub fn verify(reference: u8, pin: impl Into<Vec<u8>>) -> Command {
    command(Instruction::VERIFY, [0, reference]).with_data(pin)
}

/// CHANGE REFERENCE DATA: replace the PIN `old` with `new`.
pub fn change_reference_data(reference: u8, old: &[u8], new: &[u8]) -> Command {
    command(Instruction::CHANGE_REFERENCE_DATA, [0, reference]).with_data([old, new].concat())
}

/// RESET RETRY COUNTER with a resetting code, and set the PIN `new` unless that is empty.
pub fn reset_retry_counter(reference: u8, code: &[u8], new: &[u8]) -> Command {
    command(Instruction::RESET_RETRY_COUNTER, [u8::from(new.is_empty()), reference])
        .with_data([code, new].concat())
}

/// GET CHALLENGE: `length` random bytes.
pub fn get_challenge(length: usize) -> Command {
    command(Instruction::GET_CHALLENGE, [0, 0]).with_ne(length)
}

/// INTERNAL AUTHENTICATE: ask the card to prove that it has a key.
pub fn internal_authenticate(algorithm: u8, key: u8, challenge: impl Into<Vec<u8>>) -> Command {
    command(Instruction::INTERNAL_AUTHENTICATE, [algorithm, key])
        .with_data(challenge)
        .with_ne(Command::MAX_SHORT_NE)
}

/// EXTERNAL AUTHENTICATE: prove to the card that we have a key.
pub fn external_authenticate(algorithm: u8, key: u8, cryptogram: impl Into<Vec<u8>>) -> Command {
    command(Instruction::EXTERNAL_AUTHENTICATE, [algorithm, key]).with_data(cryptogram)
}

/// MANAGE CHANNEL: open a logical channel. The card answers with its number.
pub fn open_channel() -> Command {
    command(Instruction::MANAGE_CHANNEL, [0x00, 0x00]).with_ne(1)
}

/// MANAGE CHANNEL: close `channel`.
pub fn close_channel(channel: Channel) -> Command {
    command(Instruction::MANAGE_CHANNEL, [0x80, channel.number()])
}

/// GET RESPONSE: `ne` of the bytes that 61xx announced.
pub fn get_response(ne: usize) -> Command {
    command(Instruction::GET_RESPONSE, [0, 0]).with_ne(ne)
}
