//! CAP archives: a ZIP file with one file for each component, among manifests and class files.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{Cursor, Read};

use zip::ZipArchive;

use super::LoadFile;
use super::component::{self, Component, HEADER, STANDARD};
use crate::Error;
use crate::fields::Fields;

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
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut room = LoadFile::MAX_LEN as u64;
    let mut files = BTreeMap::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(damaged)?;
        let (size, tag) = (entry.size(), tag_of(&String::from_utf8_lossy(entry.name_raw())));
        drop(entry);
        room = room.checked_sub(size).ok_or_else(component::too_large)?;
        let Some(tag) = tag else { continue };

        // An entry may hold more than it announces.
        let mut file = Vec::new();
        let entry = archive.by_index(index).map_err(damaged)?;
        if entry.take(size + 1).read_to_end(&mut file).map_err(damaged)? as u64 != size {
            return Err(damaged("an entry does not have the size that it announces"));
        }
        if files.insert(tag, file).is_some() {
            return Err(Error::load_file("the archive holds several packages; load one at a time"));
        }
    }
    Ok(files)
}

fn tag_of(path: &str) -> Option<u8> {
    let (stem, extension) = path.rsplit(['/', '\\']).next()?.split_once('.')?;
    let is_component = ["cap", "capx"].iter().any(|known| known.eq_ignore_ascii_case(extension));
    let (tag, _) = STANDARD.iter().find(|(_, name)| name.eq_ignore_ascii_case(stem))?;
    is_component.then_some(*tag)
}

fn damaged(cause: impl Display) -> Error {
    Error::LoadFile(format!("the CAP archive is truncated or damaged: {cause}"))
}
