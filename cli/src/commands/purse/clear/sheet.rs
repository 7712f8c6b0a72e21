//! The CSV files that clearing writes. Each appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{self, Path, PathBuf};

use tempfile::NamedTempFile;

use crate::failure::{Failure, Result};

pub(super) struct Sheet {
    path: PathBuf,
    draft: csv::Writer<NamedTempFile>,
}

impl Sheet {
    /// Starts a sheet, with its header, for each path that is given.
    pub(super) fn create_all<const N: usize>(
        wanted: [(Option<PathBuf>, &str); N],
    ) -> Result<[Option<Self>; N]> {
        let mut sheets = [const { None::<Self> }; N];
        let mut taken = Vec::new();
        for (slot, (path, header)) in sheets.iter_mut().zip(wanted) {
            let Some(path) = path else { continue };
            let sheet = Self::create(&path, header).map_err(|error| Failure::file(&path, error))?;
            if taken.contains(&sheet.path) {
                return Err(Failure::file(&path, "each report needs a file of its own"));
            }
            taken.push(sheet.path.clone());
            *slot = Some(sheet);
        }
        Ok(sheets)
    }

    /// It replaces an older report of its kind, and so never the day's own file.
    fn create(path: &Path, header: &str) -> io::Result<Self> {
        if fs::metadata(path).is_ok_and(|file| !file.is_file() || !starts_with(path, header)) {
            return Err(io::Error::other("this is not an older report, so it is not replaced"));
        }
        let path = path::absolute(path)?;
        let draft = NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
        let mut sheet = Self { path, draft: csv::Writer::from_writer(draft) };
        sheet.write(header.split(','))?;
        Ok(sheet)
    }

    pub(super) fn write(&mut self, cells: impl IntoIterator<Item: AsRef<[u8]>>) -> io::Result<()> {
        Ok(self.draft.write_record(cells)?)
    }

    /// Adds `rows`, and puts the file in its place.
    pub(super) fn finish<const N: usize>(
        sheet: Option<Self>,
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Result {
        let Some(mut sheet) = sheet else { return Ok(()) };
        let written = rows.into_iter().try_for_each(|row| sheet.write(row));
        let draft = written.and_then(|()| sheet.draft.into_inner().map_err(|e| e.into_error()));
        let placed = draft.and_then(|draft| Ok(draft.persist(&sheet.path)?));
        placed.map(drop).map_err(|error| Failure::file(&sheet.path, error))
    }
}

/// An empty file starts with anything.
fn starts_with(path: &Path, header: &str) -> bool {
    let mut start = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(header.len() as u64).read_to_end(&mut start));
    read.is_ok() && (start.is_empty() || start == header.as_bytes())
}
