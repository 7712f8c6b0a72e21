//! An application's elementary files (ISO/IEC 7816-4, 7.3).
//!
//! Access rules are the applet's business. Failures are the status words that the standard gives.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use chipwire_apdu::StatusWord;
use chipwire_apdu::iso7816::Sfi;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// What a file costs beside its contents.
const FILE_OVERHEAD: usize = 16;

/// Record numbers are one byte, and neither 0 nor FF.
const MAX_RECORDS: usize = 254;

/// The files of one application.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Files(Arc<BTreeMap<u16, Arc<File>>>);

impl Files {
    /// Creates an empty file; 6A89 if either identifier is taken.
    ///
    /// A binary file starts as zeros, and a record file with no records.
    pub fn create(
        &mut self,
        id: u16,
        sfi: Option<Sfi>,
        structure: Structure,
    ) -> Result<&mut File, StatusWord> {
        if self.get(id).is_ok() || sfi.is_some_and(|sfi| self.get(sfi).is_ok()) {
            return Err(StatusWord::FILE_EXISTS);
        }
        let contents = match structure {
            Structure::Binary { size } => vec![ByteBuf::from(vec![0; size.into()])],
            _ => Vec::new(),
        };
        let file = File { id, sfi: sfi.map(Sfi::number), structure, info: Vec::new(), contents };
        Ok(Arc::make_mut(Arc::make_mut(&mut self.0).entry(id).or_insert(Arc::new(file))))
    }

    /// Deletes a file.
    pub fn delete(&mut self, file: impl Into<FileRef>) -> Result<(), StatusWord> {
        let id = self.get(file)?.id;
        Arc::make_mut(&mut self.0).remove(&id);
        Ok(())
    }

    /// The file with this identifier or short identifier; 6A82 if there is none.
    pub fn get(&self, file: impl Into<FileRef>) -> Result<&File, StatusWord> {
        let found = match file.into() {
            FileRef::Id(id) => self.0.get(&id).map(Arc::as_ref),
            FileRef::Short(sfi) => self.iter().find(|file| file.sfi() == Some(sfi)),
        };
        found.ok_or(StatusWord::FILE_NOT_FOUND)
    }

    /// Like [`get`](Self::get), for writing.
    pub fn get_mut(&mut self, file: impl Into<FileRef>) -> Result<&mut File, StatusWord> {
        let id = self.get(file)?.id;
        Arc::make_mut(&mut self.0).get_mut(&id).map(Arc::make_mut).ok_or(StatusWord::FILE_NOT_FOUND)
    }

    /// Every file, in the order of their identifiers.
    pub fn iter(&self) -> impl Iterator<Item = &File> {
        self.0.values().map(Arc::as_ref)
    }

    pub(crate) fn size(&self) -> usize {
        self.iter().map(|file| FILE_OVERHEAD + file.info.len() + file.size()).sum()
    }
}

/// Either name of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileRef {
    /// Its two-byte identifier.
    Id(u16),
    /// Its short identifier.
    Short(Sfi),
}

impl From<u16> for FileRef {
    fn from(id: u16) -> Self {
        Self::Id(id)
    }
}

impl From<Sfi> for FileRef {
    fn from(sfi: Sfi) -> Self {
        Self::Short(sfi)
    }
}

/// How a file is organised. Its space is set aside when it is created.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Structure {
    /// A run of bytes.
    Binary {
        /// Their number.
        size: u16,
    },
    /// Records of one length. Record 1 is the oldest.
    Linear {
        /// The length of each record.
        record_len: u8,
        /// The most records that the file holds.
        records: u8,
    },
    /// Records of one length. Record 1 is the newest, and a new one displaces the oldest.
    Cyclic {
        /// The length of each record.
        record_len: u8,
        /// The most records that the file holds.
        records: u8,
    },
    /// Records of 1 to 255 bytes. Record 1 is the oldest.
    Variable {
        /// The most bytes that the records hold together.
        size: u16,
    },
}

/// An elementary file. An operation that does not suit its structure gives 6981.
#[derive(Clone, Serialize, Deserialize)]
pub struct File {
    id: u16,
    sfi: Option<u8>,
    structure: Structure,
    #[serde(with = "serde_bytes")]
    info: Vec<u8>,
    /// The records in order, or the one run of a binary file.
    contents: Vec<ByteBuf>,
}

impl File {
    /// The file's identifier.
    pub fn id(&self) -> u16 {
        self.id
    }

    /// The file's short identifier.
    pub fn sfi(&self) -> Option<Sfi> {
        Sfi::new(self.sfi?).ok()
    }

    /// How the file is organised.
    pub fn structure(&self) -> Structure {
        self.structure
    }

    /// The most bytes that the file holds.
    pub fn size(&self) -> usize {
        match self.structure {
            Structure::Binary { size } | Structure::Variable { size } => size.into(),
            Structure::Linear { record_len, records }
            | Structure::Cyclic { record_len, records } => {
                usize::from(record_len) * usize::from(records)
            }
        }
    }

    /// What the applet keeps in the file's header, such as its access rules.
    pub fn info(&self) -> &[u8] {
        &self.info
    }

    /// Replaces what the applet keeps in the file's header.
    pub fn set_info(&mut self, info: impl Into<Vec<u8>>) {
        self.info = info.into();
    }

    /// Up to `len` bytes of a binary file from `offset` on; 6B00 if that is past its end.
    pub fn read(&self, offset: usize, len: usize) -> Result<&[u8], StatusWord> {
        self.require_binary(true)?;
        let tail = self.contents.first().and_then(|bytes| bytes.get(offset..));
        let tail = tail.filter(|tail| !tail.is_empty()).ok_or(StatusWord::WRONG_P1_P2)?;
        Ok(tail.get(..len).unwrap_or(tail))
    }

    /// Writes `data` at `offset` of a binary file; 6700 if it runs past the end.
    pub fn write(&mut self, offset: usize, data: &[u8]) -> Result<(), StatusWord> {
        self.read(offset, 0)?;
        let tail = self.contents.first_mut().and_then(|bytes| bytes.get_mut(offset..));
        let place = tail.and_then(|tail| tail.get_mut(..data.len()));
        place.ok_or(StatusWord::WRONG_LENGTH)?.copy_from_slice(data);
        Ok(())
    }

    /// The records, from number 1 on.
    pub fn records(&self) -> Result<impl ExactSizeIterator<Item = &[u8]>, StatusWord> {
        self.require_binary(false)?;
        Ok(self.contents.iter().map(|record| record.as_slice()))
    }

    /// Record `number`, counted from 1; 6A83 if there is none.
    pub fn record(&self, number: u8) -> Result<&[u8], StatusWord> {
        self.records()?.nth(index(number)).ok_or(StatusWord::RECORD_NOT_FOUND)
    }

    /// The number of the first record that starts with `tag`; 6A83 if there is none.
    pub fn find_record(&self, tag: u8) -> Result<u8, StatusWord> {
        let mut numbered = (1..=u8::MAX).zip(self.records()?);
        let found = numbered.find(|(_, record)| record.first() == Some(&tag));
        found.map(|(number, _)| number).ok_or(StatusWord::RECORD_NOT_FOUND)
    }

    /// Replaces record `number`; 6700 if the length does not suit, and 6A84 if there is no room.
    pub fn update_record(&mut self, number: u8, record: &[u8]) -> Result<(), StatusWord> {
        self.check_record(record, self.record(number)?.len())?;
        let place = self.contents.get_mut(index(number)).ok_or(StatusWord::RECORD_NOT_FOUND)?;
        *place = ByteBuf::from(record);
        Ok(())
    }

    /// Adds a record; 6700 if the length does not suit, and 6A84 if there is no room.
    pub fn append_record(&mut self, record: &[u8]) -> Result<(), StatusWord> {
        if let Structure::Cyclic { records: records @ 1.., .. } = self.structure {
            self.check_record(record, record.len())?;
            self.contents.insert(0, ByteBuf::from(record));
            self.contents.truncate(MAX_RECORDS.min(records.into()));
            return Ok(());
        }
        self.check_record(record, 0)?;
        if self.contents.len() >= MAX_RECORDS {
            return Err(StatusWord::NOT_ENOUGH_MEMORY);
        }
        self.contents.push(ByteBuf::from(record));
        Ok(())
    }

    /// Whether `record` can come in while `freed` bytes go out.
    fn check_record(&self, record: &[u8], freed: usize) -> Result<(), StatusWord> {
        let used: usize = self.records()?.map(<[u8]>::len).sum();
        let suits = match self.structure {
            Structure::Linear { record_len, .. } | Structure::Cyclic { record_len, .. } => {
                record.len() == usize::from(record_len)
            }
            _ => record.len() <= 255,
        };
        if record.is_empty() || !suits {
            return Err(StatusWord::WRONG_LENGTH);
        }
        if used + record.len() > self.size() + freed {
            return Err(StatusWord::NOT_ENOUGH_MEMORY);
        }
        Ok(())
    }

    fn require_binary(&self, binary: bool) -> Result<(), StatusWord> {
        let is_binary = matches!(self.structure, Structure::Binary { .. });
        if is_binary == binary { Ok(()) } else { Err(StatusWord::INCOMPATIBLE_FILE) }
    }
}

/// Where record `number` stands. Number 0 stands nowhere.
fn index(number: u8) -> usize {
    usize::from(number).wrapping_sub(1)
}

/// Leaves the contents out, since a file may hold keys.
impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "File({:04X}, {:?})", self.id, self.structure)
    }
}
