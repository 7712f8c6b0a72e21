use chipwire_apdu::{Command, Instruction};
use chipwire_transport::Transport;

use crate::{Application, Error, Format, Layout, user_card};

/// An application that has accepted the terminal's proof.
#[derive(Debug)]
pub struct OpenApplication<'a, U> {
    pub(super) card: &'a mut U,
    pub(super) application: &'a Application,
}

impl<U: Transport> OpenApplication<'_, U> {
    /// Selects the file `id`. Files count from 1.
    pub async fn file(&mut self, id: u16) -> Result<File<'_, U>, Error> {
        File::select(self.card, self.application, id).await
    }
}

/// The selected file of an open application.
///
/// Data of any length is read and written, in as many commands as it takes. Its range is checked
/// first, so that a write that does not fit changes nothing. Each command is atomic, but a card
/// that is pulled during a longer write keeps the start of it.
#[derive(Debug)]
pub struct File<'a, U> {
    card: &'a mut U,
    application: &'a Application,
    id: u16,
}

impl<'a, U: Transport> File<'a, U> {
    pub(super) async fn select(
        card: &'a mut U,
        application: &'a Application,
        id: u16,
    ) -> Result<Self, Error> {
        application.file_len(id)?;
        user_card::select_file(card, id).await?;
        Ok(Self { card, application, id })
    }

    /// Reads `length` bytes at `offset`.
    pub async fn read(&mut self, offset: usize, length: usize) -> Result<Vec<u8>, Error> {
        self.application.check_range(self.id, offset, length)?;
        user_card::read(self.card, offset, length).await
    }

    /// Writes `data` at `offset`.
    pub async fn write(&mut self, offset: usize, data: &[u8]) -> Result<(), Error> {
        self.application.check_range(self.id, offset, data.len())?;
        user_card::write(self.card, offset, data).await
    }

    /// Reads record `number`, counted from 1, of a file whose records have `length` bytes.
    pub async fn read_record(&mut self, number: usize, length: usize) -> Result<Vec<u8>, Error> {
        let offset = self.record_offset(number, length)?;
        match self.record_command(Instruction::READ_RECORD, number, length) {
            Some(command) => user_card::read_exactly(self.card, &command.with_ne(length)).await,
            None => self.read(offset, length).await,
        }
    }

    /// Writes record `number`, counted from 1, of a file whose records are as long as `record`.
    pub async fn write_record(&mut self, number: usize, record: &[u8]) -> Result<(), Error> {
        let offset = self.record_offset(number, record.len())?;
        match self.record_command(Instruction::UPDATE_RECORD, number, record.len()) {
            Some(command) => user_card::send(self.card, command.with_data(record)).await,
            None => self.write(offset, record).await,
        }
    }

    /// Reads a value. [`Layout::in_record`] places it in a record.
    pub async fn read_field(&mut self, layout: Layout) -> Result<String, Error> {
        let bytes = self.read(layout.offset, layout.length).await?;
        layout.format.decode(&bytes).ok_or(Error::NotInFormat)
    }

    /// Writes a value. [`Layout::in_record`] places it in a record.
    pub async fn write_field(&mut self, layout: Layout, value: &str) -> Result<(), Error> {
        self.write(layout.offset, &layout.encode(value)?).await
    }

    fn record_offset(&self, number: usize, length: usize) -> Result<usize, Error> {
        let offset = Layout::new(0, length, Format::Hex).in_record(number, length)?.offset;
        self.application.check_range(self.id, offset, length).map(|()| offset)
    }

    /// There is none for a long record or a high number, and application 00 knows no records.
    fn record_command(&self, code: Instruction, number: usize, length: usize) -> Option<Command> {
        let fits = (1..=user_card::piece_len(self.card)).contains(&length);
        let number = u8::try_from(number).ok().filter(|_| fits && self.application.code() != 0)?;
        Some(Command::new(0x00, code, number, 0))
    }
}
