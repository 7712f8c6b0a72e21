//! What the card reads in a load file: three components of the Java Card CAP format.

use chipwire_apdu::StatusWord;

use crate::gp::fields::Fields;
use crate::gp::registry::{LoadFile, Package};
use crate::gp::{Result, require};
use crate::storage::{ApplicationId, StoredAid};

const HEADER: u8 = 1;
const APPLET: u8 = 3;
const IMPORT: u8 = 4;
const STATIC_RESOURCES: u8 = 13;
/// Method, Reference Location, Descriptor and Debug, whose size is 4 bytes in the extended format.
const LARGE: [u8; 4] = [7, 9, 11, 12];

const MAGIC: [u8; 4] = [0xDE, 0xCA, 0xFF, 0xED];
const EXTENDED: u8 = 0x08;

/// How the AIDs of the packages that every card has begin: those of Java Card, of GlobalPlatform
/// and of Open Platform.
const STANDARD: [&[u8]; 3] =
    [b"\xA0\x00\x00\x00\x62", b"\xA0\x00\x00\x01\x51\x00", b"\xA0\x00\x00\x00\x03\x00\x00"];

/// The registry's entry for the components `code`, as a load file of `domain`.
pub(super) fn parse(code: &[u8], domain: ApplicationId) -> Result<LoadFile> {
    let mut components = Fields(code);
    let (tag, mut header) = component(&mut components, false)?;
    require(tag == HEADER && header.array()? == MAGIC, StatusWord::WRONG_DATA)?;
    let [_minor, _major, flags] = header.array()?;
    let is_extended = flags & EXTENDED != 0;

    let package = package(&mut header)?;
    let (mut modules, mut imports) = (Vec::new(), Vec::new());
    let mut seen = vec![HEADER];
    while !components.is_empty() {
        let (tag, mut body) = component(&mut components, is_extended)?;
        require(tag != 0 && !seen.contains(&tag), StatusWord::WRONG_DATA)?;
        seen.push(tag);
        match tag {
            APPLET => {
                for _ in 0..body.byte()? {
                    modules.push(StoredAid(body.aid()?));
                    // The place of its install method.
                    body.take(if is_extended { 3 } else { 2 })?;
                }
            }
            IMPORT => {
                imports =
                    (0..body.byte()?).map(|_| self::package(&mut body)).collect::<Result<_>>()?
            }
            _ => {}
        }
    }
    Ok(LoadFile { package, modules, imports, domain, immutable: false })
}

/// Whether a package that imports `wanted` can be linked on a card with the load files `present`.
pub(super) fn is_available(wanted: &Package, present: &[LoadFile]) -> bool {
    STANDARD.iter().any(|prefix| wanted.aid.0.as_bytes().starts_with(prefix))
        || present.iter().map(|file| file.package).any(|found| {
            (found.aid, found.major) == (wanted.aid, wanted.major) && found.minor >= wanted.minor
        })
}

fn component<'a>(fields: &mut Fields<'a>, is_extended: bool) -> Result<(u8, Fields<'a>)> {
    let tag = fields.byte()?;
    let is_large = tag == STATIC_RESOURCES || is_extended && LARGE.contains(&tag);
    let digits = fields.take(if is_large { 4 } else { 2 })?;
    let size = digits.iter().fold(0, |size, &digit| size << 8 | usize::from(digit));
    Ok((tag, Fields(fields.take(size)?)))
}

fn package(fields: &mut Fields<'_>) -> Result<Package> {
    let [minor, major] = fields.array()?;
    Ok(Package { aid: StoredAid(fields.aid()?), major, minor })
}
