//! The GlobalPlatform registry: what the card knows of itself, its applications and load files.
//!
//! The names of the stored values and of their fields are part of the image format.

use std::iter::successors;
use std::ops::BitOr;

use chipwire_apdu::{Aid, StatusWord};
use serde::{Deserialize, Serialize};

use super::Result;
use crate::storage::{Application, ApplicationId, State, StoredAid};

/// The life cycle state of a card (5.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct LifeCycle(pub u8);

impl LifeCycle {
    /// `01`: as it leaves the factory.
    pub const OP_READY: Self = Self(0x01);
    /// `07`: prepared, but not issued.
    pub const INITIALIZED: Self = Self(0x07);
    /// `0F`: issued. Card management needs a MAC on every command.
    pub const SECURED: Self = Self(0x0F);
    /// `7F`: only the card manager can be selected, and the card's content cannot change.
    pub const CARD_LOCKED: Self = Self(0x7F);
    /// `FF`: the card answers nothing but GET DATA, for good.
    pub const TERMINATED: Self = Self(0xFF);

    pub(super) fn is_issued(self) -> bool {
        !matches!(self, Self::OP_READY | Self::INITIALIZED)
    }

    pub(super) fn is_blocked(self) -> bool {
        matches!(self, Self::CARD_LOCKED | Self::TERMINATED)
    }
}

/// The three bytes of privileges (11.1.2).
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Privileges(u32);

impl Privileges {
    pub(super) const SECURITY_DOMAIN: Self = Self(0x80_0000);
    pub(super) const DAP_VERIFICATION: Self = Self(0x40_0000);
    pub(super) const DELEGATED_MANAGEMENT: Self = Self(0x20_0000);
    pub(super) const CARD_LOCK: Self = Self(0x10_0000);
    pub(super) const CARD_TERMINATE: Self = Self(0x08_0000);
    pub(super) const DEFAULT_SELECTED: Self = Self(0x04_0000);
    pub(super) const MANDATED_DAP: Self = Self(0x01_0000);
    pub(super) const AUTHORIZED_MANAGEMENT: Self = Self(0x00_4000);
    pub(super) const GLOBAL_DELETE: Self = Self(0x00_1000);
    pub(super) const GLOBAL_LOCK: Self = Self(0x00_0800);
    pub(super) const GLOBAL_REGISTRY: Self = Self(0x00_0400);
    pub(super) const FINAL_APPLICATION: Self = Self(0x00_0200);
    /// Those that the issuer's domain starts with (6.6.2).
    pub(super) const ISSUER: Self = Self(0x9E_FE80);

    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        match *bytes {
            [first] => Ok(Self(u32::from_be_bytes([0, first, 0, 0]))),
            [first, second, third] => Ok(Self(u32::from_be_bytes([0, first, second, third]))),
            _ => Err(StatusWord::WRONG_DATA),
        }
    }

    pub(super) fn encode(self) -> [u8; 3] {
        let [_, bytes @ ..] = self.0.to_be_bytes();
        bytes
    }

    /// Whether any of `wanted` is among these.
    pub(super) fn has(self, wanted: Self) -> bool {
        self.0 & wanted.0 != 0
    }

    pub(super) fn with(self, privilege: Self, held: bool) -> Self {
        Self(if held { self.0 | privilege.0 } else { self.0 & !privilege.0 })
    }
}

impl BitOr for Privileges {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.with(other, true)
    }
}

/// The life cycle state of an application, which a lock leaves as it is (5.3).
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Stage {
    Installed,
    #[default]
    Selectable,
    Personalized,
}

/// An application in the registry. The default is that of one installed at the factory.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Entry {
    pub(super) stage: Stage,
    pub(super) locked: bool,
    pub(super) privileges: Privileges,
    pub(super) load_file: Option<StoredAid>,
    /// Its security domain. `None` is the issuer's.
    pub(super) domain: Option<ApplicationId>,
}

impl Entry {
    pub(super) fn of(application: &Application) -> Result<Self> {
        application.registry.get("entry")
    }

    pub(super) fn life_cycle(&self) -> u8 {
        let stage = match self.stage {
            Stage::Installed => 0x03,
            Stage::Selectable => 0x07,
            Stage::Personalized => 0x0F,
        };
        stage | u8::from(self.locked) << 7
    }

    pub(super) fn is_domain(&self) -> bool {
        self.privileges.has(Privileges::SECURITY_DOMAIN)
    }
}

/// An executable load file in the registry.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct LoadFile {
    pub(super) package: Package,
    pub(super) modules: Vec<StoredAid>,
    pub(super) imports: Vec<Package>,
    pub(super) domain: ApplicationId,
    /// Whether it is part of the card, so that it cannot be deleted.
    pub(super) immutable: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Package {
    pub(super) aid: StoredAid,
    pub(super) major: u8,
    pub(super) minor: u8,
}

impl LoadFile {
    pub(super) fn aid(&self) -> Aid {
        self.package.aid.0
    }
}

/// The registry, as a view of the card's state.
pub(super) trait Registry {
    fn life_cycle(&self) -> Result<LifeCycle>;
    fn set_life_cycle(&mut self, life_cycle: LifeCycle) -> Result;

    /// The issuer security domain, which is the card manager.
    fn issuer(&self) -> Result<&Application>;
    /// The application with this AID; 6A88 if there is none.
    fn named(&self, aid: &Aid) -> Result<ApplicationId>;
    fn entry(&self, id: ApplicationId) -> Result<Entry>;
    fn entries(&self) -> Result<Vec<(&Application, Entry)>>;
    fn update(&mut self, id: ApplicationId, change: impl FnOnce(&mut Entry)) -> Result;

    fn load_files(&self) -> Result<Vec<LoadFile>>;
    fn set_load_files(&mut self, files: &[LoadFile]) -> Result;

    /// The security domain that `id` is associated with. The issuer's is its own.
    fn domain_of(&self, id: ApplicationId) -> Result<ApplicationId> {
        Ok(self.entry(id)?.domain.unwrap_or(self.issuer()?.id))
    }

    /// `id`, its domain, the domain of that, and so on up to one that is its own.
    fn lineage(&self, id: ApplicationId) -> Vec<ApplicationId>;

    /// Whether `domain` may act on `object`: as one of its domains, or by the privilege `global`.
    fn reaches(&self, domain: ApplicationId, object: ApplicationId, global: Privileges) -> bool {
        self.lineage(object).contains(&domain)
            || self.entry(domain).is_ok_and(|entry| entry.privileges.has(global))
    }

    fn load_file(&self, aid: &Aid) -> Result<Option<LoadFile>> {
        Ok(self.load_files()?.into_iter().find(|file| file.aid() == *aid))
    }

    /// Whether no application and no load file has this AID.
    fn is_free(&self, aid: &Aid) -> Result<bool> {
        Ok(self.named(aid).is_err() && self.load_file(aid)?.is_none())
    }
}

impl Registry for State {
    fn life_cycle(&self) -> Result<LifeCycle> {
        self.system.get::<Option<_>>("life cycle")?.ok_or(StatusWord::MEMORY_FAILURE)
    }

    fn set_life_cycle(&mut self, life_cycle: LifeCycle) -> Result {
        self.system.put("life cycle", &life_cycle)
    }

    fn issuer(&self) -> Result<&Application> {
        self.applications().first().ok_or(StatusWord::MEMORY_FAILURE)
    }

    fn named(&self, aid: &Aid) -> Result<ApplicationId> {
        self.find(aid).map(|application| application.id).ok_or(StatusWord::DATA_NOT_FOUND)
    }

    fn entry(&self, id: ApplicationId) -> Result<Entry> {
        Entry::of(self.application(id)?)
    }

    fn entries(&self) -> Result<Vec<(&Application, Entry)>> {
        self.applications().iter().map(|it| Ok((it, Entry::of(it)?))).collect()
    }

    fn update(&mut self, id: ApplicationId, change: impl FnOnce(&mut Entry)) -> Result {
        let mut entry = self.entry(id)?;
        change(&mut entry);
        self.application_mut(id)?.registry.put("entry", &entry)
    }

    fn load_files(&self) -> Result<Vec<LoadFile>> {
        self.system.get("load files")
    }

    fn set_load_files(&mut self, files: &[LoadFile]) -> Result {
        self.system.put("load files", files)
    }

    fn lineage(&self, id: ApplicationId) -> Vec<ApplicationId> {
        let parent = |&id: &ApplicationId| self.domain_of(id).ok().filter(|&parent| parent != id);
        // Extradition makes no cycle, but an image may have been made by hand.
        successors(Some(id), parent).take(self.applications().len()).collect()
    }
}
