//! The commands that create, read and write files.

use chipwire_apdu::iso7816::Sfi;
use chipwire_apdu::{Class, Command, Instruction, Response, StatusWord};
use zeroize::Zeroizing;

use super::Directory;
use crate::files::{File, Structure};
use crate::purse::request::{Request, require};
use crate::{Context, Reply};

/// The bits of a file's type that ask for a MAC and for encryption.
const MAC: u8 = 0x80;
const ENCRYPTION: u8 = 0x40;

const MAC_LEN: usize = 4;

/// Who may do what with a file. It is kept in the file's header.
#[derive(Clone, Copy)]
pub(in crate::purse) struct Access {
    protection: u8,
    read: u8,
    pub(in crate::purse) write: u8,
}

impl Access {
    pub(in crate::purse) fn of(file: &File) -> Result<Self, StatusWord> {
        match *file.info() {
            [protection, read, write] => Ok(Self { protection, read, write }),
            _ => Err(StatusWord::MEMORY_FAILURE),
        }
    }

    /// Whether only secure messaging may write the file.
    pub(in crate::purse) fn is_protected(self) -> bool {
        self.protection != 0
    }
}

impl Directory {
    pub(super) fn create_file(
        &self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
    ) -> Result<(), StatusWord> {
        request.require_plain(Class::PROPRIETARY)?;
        self.require_blank()?;
        let [kind, high, low, read, write, ..] = request.exactly::<7>()?;
        let size = u16::from_be_bytes([high, low]);
        let structure = match kind & !(MAC | ENCRYPTION) {
            // Keys are kept apart, where no command reads them, and need no space set aside.
            0x3F => return request.require_parameters(0, 0),
            0x28 => Structure::Binary { size },
            0x2A => Structure::Linear { record_len: low, records: high },
            0x2C => Structure::Variable { size },
            0x2E => Structure::Cyclic { record_len: low, records: high },
            _ => return Err(StatusWord::WRONG_DATA),
        };
        let id = u16::from_be_bytes([request.p1, request.p2]);
        require(!matches!(id, 0x0000 | 0x3F00 | 0xFFFF), StatusWord::INCORRECT_P1_P2)?;
        let sfi = Sfi::new(request.p2).ok().filter(|_| request.p1 == 0);
        let file = cx.files_mut()?.create(id, sfi, structure)?;
        file.set_info([kind & (MAC | ENCRYPTION), read, write]);
        require(file.size() > 0, StatusWord::WRONG_DATA)
    }

    pub(super) fn select_file(
        &mut self,
        cx: &Context<'_>,
        request: &Request<'_>,
    ) -> Result<(), StatusWord> {
        request.require_plain(Class::INTERINDUSTRY)?;
        require(
            matches!((request.p1, request.p2), (0 | 2, 0 | 0x0C)),
            StatusWord::INCORRECT_P1_P2,
        )?;
        self.current_file = Some(cx.files()?.get(u16::from_be_bytes(request.exactly()?))?.id());
        Ok(())
    }

    pub(super) fn read_binary(&mut self, cx: &Context<'_>, request: &Request<'_>) -> Reply {
        let (file, offset) = self.binary_address(cx, request)?;
        let room = if request.ne() == 0 { Command::MAX_SHORT_NE } else { request.ne() };
        let len = room.saturating_sub(if request.is_secure() { MAC_LEN } else { 0 });
        self.deliver(cx, request, file, || file.read(offset, len).map(<[u8]>::to_vec))
    }

    pub(super) fn read_record(&mut self, cx: &Context<'_>, request: &Request<'_>) -> Reply {
        request.require_class(Class::INTERINDUSTRY)?;
        let file = self.file(cx, request.p2 >> 3)?;
        self.deliver(cx, request, file, || {
            if request.p2 & 0x07 != 0x05 {
                return Ok(file.record(record_number(file, request)?)?.to_vec());
            }
            // Every record from number P1 on.
            file.record(request.p1)?;
            let numbered = (1..=u8::MAX).zip(file.records()?).skip_while(|(n, _)| *n < request.p1);
            Ok(numbered.flat_map(|(_, record)| record).copied().collect())
        })
    }

    pub(super) fn update_binary(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
    ) -> Result<(), StatusWord> {
        let (file, offset) = self.binary_address(cx, request)?;
        let (id, data) = (file.id(), self.new_contents(cx, request, file)?);
        cx.files_mut()?.get_mut(id)?.write(offset, &data)
    }

    /// UPDATE RECORD and APPEND RECORD.
    pub(super) fn write_record(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
    ) -> Result<(), StatusWord> {
        request.require_class(Class::INTERINDUSTRY)?;
        let file = self.file(cx, request.p2 >> 3)?;
        let (id, data) = (file.id(), self.new_contents(cx, request, file)?);
        let file = cx.files_mut()?.get_mut(id)?;
        if request.instruction == Instruction::UPDATE_RECORD.0 {
            return file.update_record(record_number(file, request)?, &data);
        }
        require(request.p1 == 0 && request.p2 & 0x03 == 0, StatusWord::INCORRECT_P1_P2)?;
        file.append_record(&data)
    }

    /// The file `sfi`, which becomes the current one, or for 0 the current one.
    pub(in crate::purse) fn file<'a>(
        &mut self,
        cx: &'a Context<'_>,
        sfi: u8,
    ) -> Result<&'a File, StatusWord> {
        let file = match Sfi::new(sfi) {
            Ok(sfi) => cx.files()?.get(sfi)?,
            Err(_) if sfi != 0 => return Err(StatusWord::INCORRECT_P1_P2),
            Err(_) => cx.files()?.get(self.current_file.ok_or(StatusWord::NO_CURRENT_FILE)?)?,
        };
        self.current_file = Some(file.id());
        Ok(file)
    }

    fn binary_address<'a>(
        &mut self,
        cx: &'a Context<'_>,
        request: &Request<'_>,
    ) -> Result<(&'a File, usize), StatusWord> {
        request.require_class(Class::INTERINDUSTRY)?;
        let (sfi, offset) = match request.p1.checked_sub(0x80) {
            Some(sfi) => (sfi, [0, request.p2]),
            None => (0, [request.p1, request.p2]),
        };
        Ok((self.file(cx, sfi)?, u16::from_be_bytes(offset).into()))
    }

    /// Answers a read of `file`. One that came with a MAC is answered with one.
    fn deliver(
        &self,
        cx: &Context<'_>,
        request: &Request<'_>,
        file: &File,
        read: impl FnOnce() -> Result<Vec<u8>, StatusWord>,
    ) -> Reply {
        self.require_right(Access::of(file)?.read)?;
        if !request.is_secure() {
            return request.exactly::<0>().and_then(|[]| read()).map(Response::ok);
        }
        let key = self.maintenance_key(cx)?;
        require(request.authenticated(&key)?.is_empty(), StatusWord::WRONG_LENGTH)?;
        let data = read()?;
        Ok(Response::ok([&data, request.mac(&key, &[&data])?.as_bytes()].concat()))
    }

    /// What `request` writes to `file`, if it may.
    fn new_contents(
        &self,
        cx: &Context<'_>,
        request: &Request<'_>,
        file: &File,
    ) -> Result<Zeroizing<Vec<u8>>, StatusWord> {
        let access = Access::of(file)?;
        if !self.is_blank() {
            require(request.is_secure(), StatusWord::SECURE_MESSAGING_MISSING)?;
            self.require_right(access.write)?;
        }
        let data = match (request.is_secure(), access.protection & ENCRYPTION) {
            (false, _) => Zeroizing::new(request.data.to_vec()),
            (true, 0) => {
                Zeroizing::new(request.authenticated(&self.maintenance_key(cx)?)?.to_vec())
            }
            (true, _) => request.decrypted(&self.maintenance_key(cx)?)?,
        };
        require(!data.is_empty(), StatusWord::WRONG_LENGTH).map(|()| data)
    }
}

/// The record that P1 names: by its number or by its first byte, as P2 says.
pub(in crate::purse) fn record_number(
    file: &File,
    request: &Request<'_>,
) -> Result<u8, StatusWord> {
    match request.p2 & 0x07 {
        0x00 => file.find_record(request.p1),
        0x04 => Ok(request.p1),
        _ => Err(StatusWord::INCORRECT_P1_P2),
    }
}
