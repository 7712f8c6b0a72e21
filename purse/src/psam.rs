//! The commands of a PSAM: the card inside a terminal that keeps the master purchase key.

use alloc::vec::Vec;

use chipwire_apdu::Command;
use chipwire_apdu::iso7816::Sfi;
use chipwire_crypto::{Cipher, Padding};
use chipwire_keysys::pboc::Factor;
use zeroize::Zeroizing;

use crate::fields::Fields;
use crate::{Error, Proposal, TransactionMac, secure};

#[cfg(feature = "std")]
mod driver;

#[cfg(feature = "std")]
pub use driver::{Psam, PsamApplication, PsamKey};

/// The PSAM's own public file, `15` of its master file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PsamInfo {
    /// The PSAM's serial number.
    pub serial: [u8; 10],
    /// Its version.
    pub version: u8,
    /// The type of key card that it is.
    pub card_type: u8,
    /// The issuer's own data.
    pub issuer_data: [u8; 2],
}

impl PsamInfo {
    /// The file's short identifier.
    pub const FILE: Sfi = Sfi::of::<0x15>();

    /// Decodes the file.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut fields = Fields::at_least(14, "the PSAM's public file", bytes)?;
        Ok(Self {
            serial: fields.array(),
            version: fields.byte(),
            card_type: fields.byte(),
            issuer_data: fields.array(),
        })
    }
}

/// What a key in a PSAM is for. Values above these are the vendor's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PsamKeyUsage(pub u8);

impl PsamKeyUsage {
    /// Maintaining users' cards.
    pub const CARD_MAINTENANCE: Self = Self(0x05);
    /// MACs.
    pub const MAC: Self = Self(0x06);
    /// Encryption.
    pub const ENCRYPTION: Self = Self(0x07);
    /// MACs and encryption.
    pub const MAC_AND_ENCRYPTION: Self = Self(0x08);
}

/// INIT SAM FOR PURCHASE, with one to three `factors` in the order of their use. See [`parse_mac1`].
pub fn init_for_purchase(proposal: &Proposal, factors: &[Factor]) -> Result<Command, Error> {
    let data = [
        &proposal.random[..],
        &proposal.counter.to_be_bytes(),
        &proposal.amount.to_bytes(),
        &[proposal.kind.0],
        &proposal.time.to_bytes(),
        &[proposal.key_version, proposal.algorithm],
        &serial_first(factors, 1)?,
    ];
    let command = Command::new(0x80, 0x70, 0, 0).with_data(data.concat()).with_ne(8);
    Ok(command.with_name("INIT SAM FOR PURCHASE"))
}

/// Decodes the answer to INIT SAM FOR PURCHASE: the terminal sequence number and MAC1.
pub fn parse_mac1(data: &[u8]) -> Result<(u32, TransactionMac), Error> {
    let mut fields = Fields::exactly(8, "the answer to INIT SAM FOR PURCHASE", data)?;
    Ok((u32::from_be_bytes(fields.array()), TransactionMac(fields.array())))
}

/// CREDIT SAM FOR PURCHASE. A few wrong MACs in a row lock the PSAM.
pub fn credit_for_purchase(mac2: TransactionMac) -> Command {
    Command::new(0x80, 0x72, 0, 0).with_data(mac2.0).with_name("CREDIT SAM FOR PURCHASE")
}

/// INIT FOR DESCRYPT: makes a temporary key with up to three `factors`, in the order of their use.
pub fn init_for_crypt(
    usage: PsamKeyUsage,
    version: u8,
    factors: &[Factor],
) -> Result<Command, Error> {
    let data = serial_first(factors, 0)?;
    let levels = u8::try_from(factors.len()).ok().filter(|_| usage.0 < 0x20);
    let levels = levels.ok_or(Error::Invalid("the usage of a PSAM's key is 00 to 1F"))?;
    let command = Command::new(0x80, 0x1A, levels << 5 | usage.0, version).with_data(data);
    Ok(command.with_name("INIT FOR DESCRYPT"))
}

/// The DES CRYPT commands that encrypt whole `blocks`. Their answers are to be joined.
pub fn encrypt(blocks: &[u8]) -> Vec<Command> {
    let commands = crypt(blocks, |_, is_last| if is_last { 0x00 } else { 0x02 });
    commands.map(|command| command.with_ne(Command::MAX_SHORT_NE)).collect()
}

/// The DES CRYPT commands that make a MAC as [`secure::mac`] does. The last is answered with it.
pub fn mac(cipher: Cipher, challenge: &[u8], message: &[u8]) -> Result<Vec<Command>, Error> {
    let mut iv = alloc::vec![0; cipher.block_len()];
    secure::fill_iv(&mut iv, challenge)?;
    let padded = Zeroizing::new(Padding::Method2.pad(cipher, message));
    let data = Zeroizing::new([iv.as_slice(), &padded].concat());
    let p1 = |is_first, is_last: bool| 0x01 | u8::from(is_first) << 2 | u8::from(!is_last) << 1;
    let with_ne = |command: Command| match command.header().p1 & 0x02 {
        0 => command.with_ne(4),
        _ => command,
    };
    Ok(crypt(&data, p1).map(with_ne).collect())
}

fn crypt(data: &[u8], p1: fn(bool, bool) -> u8) -> impl Iterator<Item = Command> {
    // Whole blocks of either cipher that fit a short command.
    let parts = data.chunks(240);
    let count = parts.len();
    parts.enumerate().map(move |(index, part)| {
        let command = Command::new(0x80, 0xFA, p1(index == 0, index + 1 == count), 0);
        command.with_sensitive_data().with_data(part).with_name("DES CRYPT")
    })
}

/// A PSAM takes factors in the reverse of the order of their use.
fn serial_first(factors: &[Factor], fewest: usize) -> Result<Vec<u8>, Error> {
    if !(fewest..=3).contains(&factors.len()) {
        return Err(Error::Invalid(
            "a PSAM diversifies over one to three levels, the serial included",
        ));
    }
    Ok(factors.iter().rev().flatten().copied().collect())
}
