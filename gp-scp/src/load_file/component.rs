use alloc::format;
use alloc::vec::Vec;

use super::{EXTENDED, LoadFile};
use crate::Error;
use crate::fields::Fields;

pub(super) const HEADER: u8 = 1;
pub(super) const DIRECTORY: u8 = 2;
pub(super) const APPLET: u8 = 3;
pub(super) const IMPORT: u8 = 4;
const METHOD: u8 = 7;
const REF_LOCATION: u8 = 9;
pub(super) const DESCRIPTOR: u8 = 11;
pub(super) const DEBUG: u8 = 12;
const STATIC_RESOURCES: u8 = 13;

/// The standard components, in the order in which they are loaded.
pub(super) const STANDARD: [(u8, &str); 13] = [
    (HEADER, "Header"),
    (DIRECTORY, "Directory"),
    (IMPORT, "Import"),
    (APPLET, "Applet"),
    (6, "Class"),
    (METHOD, "Method"),
    (8, "StaticField"),
    (10, "Export"),
    (5, "ConstantPool"),
    (REF_LOCATION, "RefLocation"),
    (STATIC_RESOURCES, "StaticResources"),
    (DESCRIPTOR, "Descriptor"),
    (DEBUG, "Debug"),
];

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Component {
    pub(super) tag: u8,
    /// The tag, the size and the body.
    pub(super) bytes: Vec<u8>,
    size_width: usize,
}

impl Component {
    pub(super) fn new(tag: u8, body: &[u8]) -> Self {
        Self { tag, bytes: [&[tag][..], &short_size(body.len()), body].concat(), size_width: 2 }
    }

    /// Reads the component that `fields` starts with.
    pub(super) fn read(fields: &mut Fields<'_>, extended: bool) -> Option<Self> {
        let mut start = *fields;
        let tag = start.byte()?;
        let size_width = size_width(tag, extended);
        let len = start.number(size_width)?.checked_add(1 + size_width)?;
        Some(Self { tag, bytes: fields.take(len)?.to_vec(), size_width })
    }

    pub(super) fn body(&self) -> Fields<'_> {
        Fields(self.bytes.get(1 + self.size_width..).unwrap_or_default())
    }
}

/// Parts components that follow each other, the Header first.
pub(super) fn split(bytes: &[u8]) -> Result<Vec<Component>, Error> {
    if bytes.len() > LoadFile::MAX_LEN {
        return Err(too_large());
    }
    let mut fields = Fields(bytes);
    let mut components = Vec::<Component>::new();
    while let Some(&tag) = fields.0.first() {
        if matches!(tag, 0 | 14..0x80) {
            return Err(Error::LoadFile(format!(
                "the file is damaged: no component has tag {tag}"
            )));
        }
        if components.iter().any(|earlier| earlier.tag == tag) {
            return Err(fault(tag, "comes twice; load one package at a time"));
        }
        let component = Component::read(&mut fields, is_extended(bytes));
        components.push(component.ok_or_else(|| fault(tag, "is truncated"))?);
    }
    Ok(components)
}

/// Whether a Header announces the extended form of format 2.3.
pub(super) fn is_extended(header: &[u8]) -> bool {
    header.get(9).is_some_and(|flags| flags & EXTENDED != 0)
}

/// The number of bytes in a component's size.
pub(super) fn size_width(tag: u8, extended: bool) -> usize {
    match tag {
        STATIC_RESOURCES => 4,
        METHOD | REF_LOCATION | DESCRIPTOR | DEBUG if extended => 4,
        _ => 2,
    }
}

pub(super) fn short_size(len: usize) -> [u8; 2] {
    let [.., high, low] = len.to_be_bytes();
    [high, low]
}

pub(super) fn name(tag: u8) -> &'static str {
    STANDARD.iter().find(|(standard, _)| *standard == tag).map_or("custom", |(_, name)| name)
}

pub(super) fn fault(tag: u8, what: &str) -> Error {
    Error::LoadFile(format!("the {} component {what}", name(tag)))
}

pub(super) fn too_large() -> Error {
    Error::load_file("the package is larger than the limit of 16 MiB")
}
