//! The records that a compound (CAPP) purchase writes together with its debit.

use std::collections::BTreeMap;

use chipwire_apdu::StatusWord;

use super::account::Book;
use super::directory::{Access, Directory, record_number};
use super::request::{Request, require};
use super::status::RECORD_LOCKED;
use crate::Context;
use crate::files::Structure;

/// New records by file and number. One with no number is added to a cyclic file.
#[derive(Default)]
pub(super) struct Cache(BTreeMap<(u16, Option<u8>), Vec<u8>>);

impl Cache {
    /// UPDATE CAPP DATA CACHE. All is checked here, so that the debit cannot fail over a record.
    pub(super) fn update(
        &mut self,
        cx: &Context<'_>,
        directory: &mut Directory,
        request: &Request<'_>,
    ) -> Result<(), StatusWord> {
        let file = directory.file(cx, request.p2 >> 3)?;
        let access = Access::of(file)?;
        directory.require_right(access.write)?;
        require(!access.is_protected(), StatusWord::SECURITY_NOT_SATISFIED)?;
        for book in Book::BOTH {
            let is_log = book.find(cx)?.is_some_and(|account| account.log == Some(file.id()));
            require(!is_log, StatusWord::SECURITY_NOT_SATISFIED)?;
        }

        let mut record = request.data.to_vec();
        require(!record.is_empty(), StatusWord::WRONG_LENGTH)?;
        let (number, len) = match file.structure() {
            Structure::Cyclic { record_len, .. } => (None, record_len.into()),
            structure => {
                let number = record_number(file, request)?;
                let old = file.record(number)?;
                if let Structure::Variable { .. } = structure {
                    require(!is_locked(old), RECORD_LOCKED)?;
                    require(record.len() <= old.len(), StatusWord::NOT_ENOUGH_MEMORY)?;
                    record.resize(old.len(), 0);
                }
                (Some(number), old.len())
            }
        };
        require(record.len() == len, StatusWord::WRONG_LENGTH)?;
        self.0.insert((file.id(), number), record);
        Ok(())
    }

    pub(super) fn write(self, cx: &mut Context<'_>) -> Result<(), StatusWord> {
        self.0.into_iter().try_for_each(|((id, number), record)| {
            let file = cx.files_mut()?.get_mut(id)?;
            match number {
                Some(number) => file.update_record(number, &record),
                None => file.append_record(&record),
            }
        })
    }
}

/// A record that is a tag, a length and a value has its lock flag first in the value.
fn is_locked(record: &[u8]) -> bool {
    matches!(record, [_, len, value @ ..] if usize::from(*len) == value.len()
        && value.first().is_some_and(|&flag| flag != 0))
}
