//! The commands of card management (Card Specification, chapter 11), without I/O.

use alloc::vec::Vec;

use chipwire_apdu::Command;

use crate::Error;

mod delete;
mod install;
mod load;
mod put_key;
mod set_status;
mod store_data;

pub use delete::Delete;
pub use install::Install;
pub use load::{HashAlgorithm, Load};
pub use put_key::{PutKey, WrappedKey};
pub use set_status::SetStatus;
pub use store_data::{Dgi, StoreData};

/// The bit of P1 that marks the last block of LOAD and of STORE DATA.
const LAST_BLOCK: u8 = 0x80;

/// A command of GlobalPlatform's class that asks for all the data that there is.
pub(crate) fn new(name: &'static str, instruction: u8, p1: u8, p2: u8) -> Command {
    Command::new(0x80, instruction, p1, p2).with_ne(Command::MAX_SHORT_NE).with_name(name)
}

/// What a token signs: P1, P2, and the command's data up to the token, after its length.
fn token_message(p1: u8, p2: u8, data: &[u8]) -> Vec<u8> {
    let [low, high, ..] = data.len().to_le_bytes();
    let length = if high == 0 { &[low][..] } else { &[0, high, low] };
    [&[p1, p2], length, data].concat()
}

/// The size of the blocks that a link carries.
fn block_size(max_data: usize) -> Result<usize, Error> {
    match max_data.min(Command::MAX_SHORT_DATA) {
        0 => Err(Error::invalid("a block must hold at least one byte")),
        size => Ok(size),
    }
}

/// Gives each of `blocks` its number, which wraps after FF, and `LAST_BLOCK` to the last.
fn numbered<T>(blocks: Vec<T>) -> impl Iterator<Item = (u8, u8, T)> {
    let count = blocks.len();
    let numbered = blocks.into_iter().zip((0..=u8::MAX).cycle()).enumerate();
    numbered.map(move |(index, (block, number))| {
        (if index + 1 == count { LAST_BLOCK } else { 0 }, number, block)
    })
}
