use std::path::Path;
use std::sync::Arc;

use chipwire_apdu::{Channel, StatusWord};

use super::State;
use super::image::{self, ImageFile};
use crate::Error;

/// The card's state at three stages. They are one allocation until something is written.
pub(crate) struct Store {
    /// What the card wakes up with, and what its image holds.
    saved: Arc<State>,
    /// What is saved when this command ends.
    committed: Arc<State>,
    /// What applets see and write.
    working: Arc<State>,
    /// The channel whose transaction holds commits back.
    transaction: Option<Channel>,
    /// What each attempt under way goes back to if it fails, the innermost last.
    savepoints: Vec<(Arc<State>, Option<Channel>)>,
    file: Option<ImageFile>,
}

impl Store {
    pub(crate) fn new(state: State, file: Option<ImageFile>) -> Self {
        let saved = Arc::new(state);
        Self {
            committed: saved.clone(),
            working: saved.clone(),
            saved,
            transaction: None,
            savepoints: Vec::new(),
            file,
        }
    }

    pub(crate) fn state(&self) -> &State {
        &self.working
    }

    pub(crate) fn state_mut(&mut self) -> &mut State {
        Arc::make_mut(&mut self.working)
    }

    pub(crate) fn saved(&self) -> &State {
        &self.saved
    }

    pub(crate) fn has_file(&self) -> bool {
        self.file.is_some()
    }

    /// Makes a change that no roll-back undoes.
    pub(crate) fn write_now(
        &mut self,
        change: impl Fn(&mut State) -> Result<(), StatusWord>,
    ) -> Result<(), StatusWord> {
        change(self.state_mut())?;
        let savepoints = self.savepoints.iter_mut().map(|(state, _)| state);
        for earlier in savepoints.chain([&mut self.committed]) {
            // This fails only where the change concerns something that did not exist then.
            let _ = change(Arc::make_mut(earlier));
        }
        Ok(())
    }

    pub(crate) fn push_savepoint(&mut self) {
        self.savepoints.push((self.working.clone(), self.transaction));
    }

    /// Drops the last savepoint, after going back to it if `undo` says so.
    pub(crate) fn pop_savepoint(&mut self, undo: bool) {
        if let Some(savepoint) = self.savepoints.pop().filter(|_| undo) {
            (self.working, self.transaction) = savepoint;
        }
    }

    pub(crate) fn transaction(&self) -> Option<Channel> {
        self.transaction
    }

    pub(crate) fn begin(&mut self, channel: Channel) -> Result<(), StatusWord> {
        if self.transaction.is_some() {
            return Err(StatusWord::CONDITIONS_NOT_SATISFIED);
        }
        self.transaction = Some(channel);
        Ok(())
    }

    pub(crate) fn end(&mut self) -> Result<(), StatusWord> {
        self.transaction.take().map(drop).ok_or(StatusWord::CONDITIONS_NOT_SATISFIED)
    }

    /// Accepts what was written, unless a transaction is open or the card has no room for it.
    pub(crate) fn commit(&mut self) -> Result<(), StatusWord> {
        if Arc::ptr_eq(&self.working, &self.committed) {
            return Ok(());
        }
        let size = self.working.size();
        if size > self.working.capacity() && size > self.committed.size() {
            return Err(StatusWord::NOT_ENOUGH_MEMORY);
        }
        if self.transaction.is_none() {
            self.committed = self.working.clone();
        }
        Ok(())
    }

    pub(crate) fn roll_back(&mut self) {
        self.working = self.committed.clone();
        self.transaction = None;
    }

    /// Makes what is committed durable.
    pub(crate) fn save(&mut self) -> Result<(), Error> {
        if !Arc::ptr_eq(&self.committed, &self.saved) {
            if let Some(file) = &mut self.file {
                file.replace(&image::encode(&self.committed)?)?;
            }
            self.saved = self.committed.clone();
        }
        Ok(())
    }

    /// Starts a new image file, which gets every later commit.
    pub(crate) fn create_file(&mut self, path: &Path) -> Result<(), Error> {
        self.file = Some(ImageFile::create(path, &image::encode(&self.saved)?)?);
        Ok(())
    }

    /// Forgets all that is not saved.
    pub(crate) fn lose_power(&mut self) {
        self.committed = self.saved.clone();
        self.roll_back();
    }
}
