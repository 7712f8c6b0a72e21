//! The card image: its format, and a file that is replaced whole or not at all.
//!
//! An image is [`MAGIC`], the format version in two bytes, the [`State`] in CBOR, and a CRC-32 of
//! all before it. Numbers are big-endian.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;
use zeroize::Zeroizing;

use super::State;
use crate::Error;

const MAGIC: &[u8] = b"chipwire card\n";
pub(crate) const VERSION: u16 = 1;
pub(crate) const MAX_LEN: usize = 64 << 20;

pub(crate) fn encode(state: &State) -> Result<Zeroizing<Vec<u8>>, Error> {
    let mut image = Zeroizing::new([MAGIC, &VERSION.to_be_bytes()].concat());
    ciborium::into_writer(state, &mut *image).map_err(io::Error::other)?;
    let checksum = crc32fast::hash(&image);
    image.extend(checksum.to_be_bytes());
    if image.len() > MAX_LEN { Err(Error::TooLarge) } else { Ok(image) }
}

pub(crate) fn decode(image: &[u8]) -> Result<State, Error> {
    let rest = image.strip_prefix(MAGIC).ok_or(Error::NotAnImage)?;
    if image.len() > MAX_LEN {
        return Err(Error::TooLarge);
    }
    let (version, rest) = rest.split_first_chunk().ok_or(Error::Damaged)?;
    match u16::from_be_bytes(*version) {
        VERSION => {}
        0 => return Err(Error::Damaged),
        newer => return Err(Error::NewerVersion(newer)),
    }
    let (cbor, checksum) = rest.split_last_chunk().ok_or(Error::Damaged)?;
    let covered = image.strip_suffix(checksum).unwrap_or_default();
    if crc32fast::hash(covered) != u32::from_be_bytes(*checksum) {
        return Err(Error::Damaged);
    }
    ciborium::from_reader(cbor).map_err(|_| Error::Damaged)
}

/// An image file, locked against every other opener for as long as this lives.
///
/// A commit writes a draft beside the image, locks it and renames it over the image. So whenever
/// the process is killed the path names a whole image, and while it lives, a locked one.
pub(crate) struct ImageFile {
    path: PathBuf,
    /// Holds the lock.
    file: File,
}

impl ImageFile {
    pub(crate) fn open(path: &Path) -> Result<(Self, State), Error> {
        // Renaming over a symbolic link would replace the link and leave the image behind.
        let path = fs::canonicalize(path)?;
        if !fs::metadata(&path)?.is_file() {
            return Err(Error::NotAnImage);
        }
        let file = File::open(&path)?;
        lock(&file)?;
        // The owner may have replaced the file, and so unlocked this one, since it was opened.
        if Handle::from_file(file.try_clone()?)? != Handle::from_path(&path)? {
            return Err(Error::InUse);
        }
        let mut image = Zeroizing::new(Vec::new());
        (&file).take(MAX_LEN as u64 + 1).read_to_end(&mut image)?;
        let state = decode(&image)?;
        Ok((Self { path, file }, state))
    }

    /// Fails if anything is at `path`.
    pub(crate) fn create(path: &Path, image: &[u8]) -> Result<Self, Error> {
        let file = write_new(path, image)?;
        let path = fs::canonicalize(path)?;
        sync_folder(&path)?;
        Ok(Self { path, file })
    }

    pub(crate) fn replace(&mut self, image: &[u8]) -> Result<(), Error> {
        if self.file.metadata()?.permissions().readonly() {
            let cause = "the card image is read-only";
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, cause).into());
        }
        let draft = self.draft_path();
        // Only the holder of the lock writes a draft, so one that exists was left by a crash.
        let _ = fs::remove_file(&draft);
        let file = write_new(&draft, image)?;
        fs::rename(&draft, &self.path)?;
        self.file = file;
        Ok(sync_folder(&self.path)?)
    }

    fn draft_path(&self) -> PathBuf {
        let mut name = OsString::from(".");
        name.push(self.path.file_name().unwrap_or_default());
        name.push(".draft");
        self.path.with_file_name(name)
    }
}

/// Closing the file is not enough: a child process that is being spawned shares it for a moment.
impl Drop for ImageFile {
    fn drop(&mut self) {
        let _ = self.file.unlock();
    }
}

/// Writes a locked file that only its owner can read, since it holds keys. A failure leaves none.
fn write_new(path: &Path, image: &[u8]) -> Result<File, Error> {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.open(path)?;
    let written = lock(&file).and_then(|()| {
        file.write_all(image)?;
        Ok(file.sync_all()?)
    });
    if written.is_err() {
        let _ = fs::remove_file(path);
    }
    written.map(|()| file)
}

fn lock(file: &File) -> Result<(), Error> {
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => Error::InUse,
        TryLockError::Error(error) => Error::Io(error),
    })
}

/// Makes the name of the file at `path` durable, where the system needs to be asked.
fn sync_folder(path: &Path) -> io::Result<()> {
    match path.parent() {
        Some(folder) if cfg!(unix) => File::open(folder)?.sync_all(),
        _ => Ok(()),
    }
}
