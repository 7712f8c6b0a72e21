//! What a card says about itself (Card Specification, 11.3 and appendix H).
//!
//! Real cards often get this wrong, so it is a hint and never a reason to fail: each parser takes
//! what it can read and leaves the rest.

use alloc::string::{String, ToString};
use alloc::vec::Vec;

use chipwire_apdu::tlv::{Reader, Tlv};

use crate::fields::Fields;
use crate::{Privileges, Scp};

mod cplc;
mod key_info;

pub use cplc::Cplc;
pub use key_info::{KeyComponent, KeyInfo, KeyType};

/// All that a card told.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CardData {
    /// The card recognition data.
    pub recognition: Option<Recognition>,
    /// The card capability information.
    pub capabilities: Option<Capabilities>,
    /// The card production life cycle data.
    pub cplc: Option<Cplc>,
    /// The keys of the selected domain.
    pub keys: Vec<KeyInfo>,
    /// The issuer identification number.
    pub issuer_number: Option<Vec<u8>>,
    /// The card image number.
    pub card_number: Option<Vec<u8>>,
    /// The memory that is free.
    pub resources: Option<Resources>,
}

impl CardData {
    /// The tags of GET DATA that fill it.
    pub const TAGS: &[u16] = &[0x66, 0x67, 0x9F7F, 0xE0, 0x42, 0x45, 0xFF21];

    /// Takes the answer to GET DATA for one of [`TAGS`](Self::TAGS).
    pub fn set(&mut self, tag: u16, answer: &[u8]) {
        let value = || Some(first_value(answer, tag.into()).unwrap_or(answer).to_vec());
        match tag {
            0x66 => self.recognition = Recognition::parse(answer),
            0x67 => self.capabilities = Capabilities::parse(answer),
            0x9F7F => self.cplc = Cplc::parse(answer),
            0xE0 => self.keys = KeyInfo::parse_all(answer),
            0x42 => self.issuer_number = value(),
            0x45 => self.card_number = value(),
            0xFF21 => self.resources = Resources::parse(answer),
            _ => {}
        }
    }
}

/// Card recognition data, tag 73.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recognition {
    /// The version of the Card Specification, such as `2.1.1`.
    pub version: Option<String>,
    /// The secure channel protocols, each with its "i" parameter.
    pub protocols: Vec<(Scp, u8)>,
    /// Every object identifier, in dotted form.
    pub oids: Vec<String>,
}

impl Recognition {
    /// Finds the data in an answer to GET DATA or to SELECT.
    pub fn parse(answer: &[u8]) -> Option<Self> {
        const GLOBALPLATFORM: &[u8] = &[0x2A, 0x86, 0x48, 0x86, 0xFC, 0x6B];
        let mut recognition = Self::default();
        for holder in Reader::new(first_value(answer, 0x73)?).map_while(Result::ok) {
            for oid in objects(holder.encoded()).filter(|object| object.tag().0 == 0x06) {
                recognition.oids.extend(dotted(oid.value()));
                match (holder.tag().0, oid.value().strip_prefix(GLOBALPLATFORM)) {
                    (0x60, Some([2, version @ ..])) => recognition.version = Some(joined(version)),
                    // Cards write these two as plain bytes, also above 7F, or as proper arcs.
                    (0x64, Some(&[4, scp, i])) => recognition.protocols.push((Scp(scp), i)),
                    (0x64, Some(&[4, scp, high, low])) => {
                        recognition.protocols.push((Scp(scp), high << 7 | low & 0x7F));
                    }
                    _ => {}
                }
            }
        }
        Some(recognition)
    }
}

/// Card capability information, tag 67.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// The secure channel protocols, each with every "i" parameter that it can have.
    pub protocols: Vec<(Scp, Vec<u8>)>,
    /// The privileges that a security domain can be given.
    pub domain_privileges: Option<Privileges>,
    /// The privileges that an application can be given.
    pub application_privileges: Option<Privileges>,
    /// The load file hashes: 1 is SHA-1, 2 SHA-256, 3 SHA-384 and 4 SHA-512.
    pub hashes: Vec<u8>,
}

impl Capabilities {
    /// Reads an answer to GET DATA. Some cards write the tag twice.
    pub fn parse(answer: &[u8]) -> Option<Self> {
        let template = objects(answer).take_while(|object| object.tag().0 == 0x67).last()?;
        let mut capabilities = Self::default();
        for object in template.children().map_while(Result::ok) {
            let value = object.value();
            match object.tag().0 {
                0xA0 => {
                    let options = first_value(value, 0x81).unwrap_or_default().to_vec();
                    let protocol = first_value(value, 0x80).and_then(<[u8]>::first);
                    capabilities.protocols.extend(protocol.map(|&scp| (Scp(scp), options)));
                }
                0x81 => capabilities.domain_privileges = Some(Privileges::parse(value)),
                0x82 => capabilities.application_privileges = Some(Privileges::parse(value)),
                0x83 => capabilities.hashes = value.to_vec(),
                _ => {}
            }
        }
        Some(capabilities)
    }
}

/// Extended card resources information, tag FF21 (ETSI TS 102 226).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resources {
    /// The number of installed applications.
    pub applications: usize,
    /// The free persistent memory, in bytes.
    pub free_persistent: usize,
    /// The free volatile memory, in bytes.
    pub free_volatile: usize,
}

impl Resources {
    /// Reads an answer to GET DATA.
    pub fn parse(answer: &[u8]) -> Option<Self> {
        let number = |tag| first_value(answer, tag).and_then(|n| Fields(n).number(n.len()));
        Some(Self {
            applications: number(0x81)?,
            free_persistent: number(0x82)?,
            free_volatile: number(0x83)?,
        })
    }
}

/// Every object, at any depth, up to the first fault.
fn objects(bytes: &[u8]) -> impl Iterator<Item = Tlv<'_>> {
    Reader::new(bytes).walk().map_while(Result::ok)
}

/// The value of the first object with `tag`, at any depth.
pub(crate) fn first_value(bytes: &[u8], tag: u32) -> Option<&[u8]> {
    objects(bytes).find(|object| object.tag().0 == tag).map(|object| object.value())
}

fn dotted(oid: &[u8]) -> Option<String> {
    let arc = |digits: &[u8]| {
        let add = |arc: u64, &digit| Some(arc.checked_mul(128)? | u64::from(digit & 0x7F_u8));
        digits.iter().try_fold(0, add)
    };
    let mut arcs = oid.split_inclusive(|digit| digit & 0x80 == 0).map(arc);
    let first = arcs.next()??;
    let root = (first / 40).min(2);
    let all = [Some(root), Some(first - 40 * root)].into_iter().chain(arcs);
    Some(joined(&all.collect::<Option<Vec<_>>>()?))
}

fn joined(numbers: &[impl ToString]) -> String {
    numbers.iter().map(ToString::to_string).collect::<Vec<_>>().join(".")
}
