use chipwire_apdu::{Aid, StatusWord};
use serde::{Deserialize, Serialize};

use super::{Memory, StoredAid};
use crate::files::Files;
use crate::runtime::PlatformKind;

/// What an application costs beside its contents.
const APPLICATION_OVERHEAD: usize = 64;

/// All that survives a loss of power. Its field names are part of the image format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct State {
    pub(crate) platform: PlatformKind,
    /// The bytes of persistent memory that the card has.
    capacity: u64,
    /// The platform's own values, such as its life cycle and the modules that it has loaded.
    pub(crate) system: Memory,
    /// In the order of their installation.
    applications: Vec<Application>,
    next_id: u32,
}

/// Tells an application from a later one with the same AID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ApplicationId(u32);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Application {
    pub(crate) id: ApplicationId,
    aid: StoredAid,
    /// The AID or name of its module, by which the catalogue finds its applet.
    #[serde(with = "serde_bytes")]
    pub(crate) code: Vec<u8>,
    /// The security domains that filter its commands, the last attached first.
    pub(crate) filters: Vec<ApplicationId>,
    /// What the platform knows about it. The applet cannot reach this.
    pub(crate) registry: Memory,
    pub(crate) memory: Memory,
    pub(crate) files: Files,
}

impl State {
    pub(crate) fn new(platform: PlatformKind, capacity: usize) -> Self {
        let capacity = u64::try_from(capacity).unwrap_or(u64::MAX);
        Self { platform, capacity, system: Memory::default(), applications: Vec::new(), next_id: 0 }
    }

    pub(crate) fn applications(&self) -> &[Application] {
        &self.applications
    }

    pub(crate) fn find(&self, aid: &Aid) -> Option<&Application> {
        self.applications.iter().find(|application| application.aid() == *aid)
    }

    pub(crate) fn application(&self, id: ApplicationId) -> Result<&Application, StatusWord> {
        let found = self.applications.iter().find(|application| application.id == id);
        found.ok_or(StatusWord::FILE_NOT_FOUND)
    }

    pub(crate) fn application_mut(
        &mut self,
        id: ApplicationId,
    ) -> Result<&mut Application, StatusWord> {
        let found = self.applications.iter_mut().find(|application| application.id == id);
        found.ok_or(StatusWord::FILE_NOT_FOUND)
    }

    /// Adds an empty application. [`Kernel::install`](crate::runtime::Kernel::install) also lets
    /// its applet set it up.
    pub(crate) fn add(&mut self, aid: Aid, code: &[u8]) -> Result<ApplicationId, StatusWord> {
        if self.find(&aid).is_some() {
            return Err(StatusWord::NAME_EXISTS);
        }
        let id = ApplicationId(self.next_id);
        self.next_id = self.next_id.checked_add(1).ok_or(StatusWord::NOT_ENOUGH_MEMORY)?;
        self.applications.push(Application {
            id,
            aid: StoredAid(aid),
            code: code.to_vec(),
            filters: Vec::new(),
            registry: Memory::default(),
            memory: Memory::default(),
            files: Files::default(),
        });
        Ok(id)
    }

    /// Deletes an application with all that it stored.
    pub(crate) fn delete(&mut self, id: ApplicationId) {
        self.applications.retain(|application| application.id != id);
        for application in &mut self.applications {
            application.filters.retain(|&filter| filter != id);
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.system.size() + self.applications.iter().map(Application::size).sum::<usize>()
    }

    pub(crate) fn capacity(&self) -> usize {
        usize::try_from(self.capacity).unwrap_or(usize::MAX)
    }

    pub(crate) fn free_space(&self) -> usize {
        self.capacity().saturating_sub(self.size())
    }
}

impl Application {
    pub(crate) fn aid(&self) -> Aid {
        self.aid.0
    }

    pub(crate) fn size(&self) -> usize {
        APPLICATION_OVERHEAD + self.registry.size() + self.memory.size() + self.files.size()
    }
}
