use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use async_trait::async_trait;

use super::{Entry, Intent, Journal, Resolution, State};
use crate::{Error, Serial, TerminalId};

/// A journal that ends with the process: for tests and simulations. Its clones share the entries.
#[derive(Clone, Debug, Default)]
pub struct MemoryJournal(Arc<Mutex<Entries>>);

#[derive(Debug, Default)]
struct Entries {
    /// An entry's number is its place plus one. The maps below hold places.
    all: Vec<Entry>,
    pending: HashMap<Serial, BTreeSet<usize>>,
    references: HashMap<String, Vec<usize>>,
    sequences: HashMap<TerminalId, BTreeSet<u32>>,
}

impl MemoryJournal {
    /// An empty journal.
    pub fn new() -> Self {
        Self::default()
    }

    fn lock(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Entries {
    fn change(
        &mut self,
        id: u64,
        change: impl FnOnce(&mut Entry) -> Result<(), Error>,
    ) -> Result<&Entry, Error> {
        let place = usize::try_from(id).unwrap_or(0).wrapping_sub(1);
        let entry = self.all.get_mut(place).ok_or(Error::NoEntry(id))?;
        change(entry)?;
        let pending = self.pending.entry(entry.intent.serial).or_default();
        match entry.is_pending() {
            true => pending.insert(place),
            false => pending.remove(&place),
        };
        Ok(entry)
    }

    fn at<'a>(&self, places: Option<impl IntoIterator<Item = &'a usize>>) -> Vec<Entry> {
        places.into_iter().flatten().filter_map(|&place| self.all.get(place)).cloned().collect()
    }
}

#[async_trait]
impl Journal for MemoryJournal {
    async fn begin(&mut self, intent: &Intent) -> Result<u64, Error> {
        let mut entries = self.lock();
        if let Some(number) = intent.terminal_seq
            && !entries.sequences.entry(intent.proposal.terminal).or_default().insert(number)
            && !intent.repeats_sequence
        {
            return Err(Error::SequenceReused(number));
        }
        let place = entries.all.len();
        entries.pending.entry(intent.serial).or_default().insert(place);
        if let Some(reference) = &intent.reference {
            entries.references.entry(reference.clone()).or_default().push(place);
        }
        let id = place as u64 + 1;
        entries.all.push(Entry::new(id, intent.clone()));
        Ok(id)
    }

    async fn settle(&mut self, id: u64, state: State) -> Result<(), Error> {
        self.lock().change(id, |entry| entry.settle(state)).map(drop)
    }

    async fn resolve(&mut self, id: u64, resolution: Resolution) -> Result<Entry, Error> {
        self.lock().change(id, |entry| entry.resolve(resolution)).cloned()
    }

    async fn pending(&mut self, serial: Serial) -> Result<Vec<Entry>, Error> {
        let entries = self.lock();
        Ok(entries.at(entries.pending.get(&serial)))
    }

    async fn find(&mut self, reference: &str) -> Result<Vec<Entry>, Error> {
        let entries = self.lock();
        Ok(entries.at(entries.references.get(reference)))
    }

    async fn last_sequence(&mut self, terminal: TerminalId) -> Result<Option<u32>, Error> {
        Ok(self.lock().sequences.get(&terminal).and_then(BTreeSet::last).copied())
    }

    async fn entries(&mut self, after: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        let after = usize::try_from(after).unwrap_or(usize::MAX);
        Ok(self.lock().all.iter().skip(after).take(limit).cloned().collect())
    }
}
