//! CAP archives: a ZIP file with one file for each component, among manifests and class files.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{Cursor, ErrorKind, Read};

use zip::ZipArchive;
use zip::result::ZipError;

use super::LoadFile;
use super::component::{self, Component, HEADER, STANDARD};
use crate::Error;
use crate::fields::Fields;

/// The most that is packed, and a megabyte for names and headers. This also bounds the directory,
/// which `zip` holds whole, at several times its size, before any entry can be looked at.
const MAX_PACKED_LEN: usize = LoadFile::MAX_LEN + (1 << 20);

pub(super) fn components(bytes: &[u8]) -> Result<Vec<Component>, Error> {
    let mut files = unpack(bytes)?;
    let header = files.get(&HEADER);
    let header = header.ok_or_else(|| {
        Error::load_file("the archive has no Header.cap, so it is not a CAP file")
    })?;
    let extended = component::is_extended(header);

    let present = STANDARD.iter().filter_map(|(tag, _)| files.remove_entry(tag));
    let whole = |(tag, file): (u8, Vec<u8>)| {
        let component = Component::read(&mut Fields(&file), extended);
        component
            .filter(|component| component.tag == tag && component.bytes.len() == file.len())
            .ok_or_else(|| component::fault(tag, "is truncated or damaged"))
    };
    present.map(whole).collect()
}

/// The file of each standard component, by its tag.
fn unpack(bytes: &[u8]) -> Result<BTreeMap<u8, Vec<u8>>, Error> {
    if bytes.len() > MAX_PACKED_LEN {
        return Err(component::too_large());
    }
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    // `zip` shows only the last entry of a name, and the tool that verified the file may have read
    // the first.
    if archive.has_duplicate_names() {
        return Err(damaged("it has two entries of one name"));
    }
    let mut room = LoadFile::MAX_LEN as u64;
    let mut package_folder = None;
    let mut files = BTreeMap::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(unreadable)?;
        let (size, path) = (entry.size(), String::from_utf8_lossy(entry.name_raw()).into_owned());
        drop(entry);
        room = room.checked_sub(size).ok_or_else(component::too_large)?;
        let (folder, name) = path.rsplit_once(['/', '\\']).unwrap_or(("", &path));
        let Some(tag) = tag_of(name) else { continue };
        let package_folder = package_folder.get_or_insert_with(|| folder.to_owned());
        if package_folder != folder || files.contains_key(&tag) {
            return Err(Error::load_file("the archive holds several packages; load one at a time"));
        }

        // The checksum is compared at the end of the data, so the read must be able to reach that.
        let mut entry = archive.by_index(index).map_err(unreadable)?.take(size + 1);
        let mut file = Vec::new();
        match entry.read_to_end(&mut file) {
            Ok(len) if len as u64 == size => files.insert(tag, file),
            Ok(_) => return Err(damaged(format_args!("{name} is not of the size it announces"))),
            // The decompressor is chosen at the first read.
            Err(error) if error.kind() == ErrorKind::Unsupported => return Err(unsupported(error)),
            Err(error) => return Err(damaged(format_args!("{name}: {error}"))),
        };
    }
    Ok(files)
}

fn tag_of(name: &str) -> Option<u8> {
    let (stem, extension) = name.split_once('.')?;
    let is_component = ["cap", "capx"].iter().any(|known| known.eq_ignore_ascii_case(extension));
    let (tag, _) = STANDARD.iter().find(|(_, name)| name.eq_ignore_ascii_case(stem))?;
    is_component.then_some(*tag)
}

fn unreadable(error: ZipError) -> Error {
    match error {
        ZipError::UnsupportedArchive(_) | ZipError::CompressionMethodNotSupported(_) => {
            unsupported(error)
        }
        _ => damaged(error),
    }
}

fn unsupported(cause: impl Display) -> Error {
    Error::LoadFile(format!("{cause}; pack the CAP archive again, with deflate and no password"))
}

fn damaged(cause: impl Display) -> Error {
    Error::LoadFile(format!("the CAP archive is truncated or damaged: {cause}"))
}
