//! The card registry (chapter 10): the card's framework, and that of each application.

use chipwire_apdu::{Aid, StatusWord};
use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};

use super::SYSTEM_SERVICE;
use crate::Secret;
use crate::runtime::Kernel;
use crate::storage::{Application, ApplicationId, Memory, State};

const FRAMEWORK: &str = "framework";
const MODULE: &str = "module";

const DEFAULT_KEY: &[u8; 16] = b"SCard:\\Sys\\Key\x80\x00";

/// The states of 14.1 that outlast a loss of power. For the fourth, see [`Volatile::is_deleted`].
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum LifeCycle {
    #[default]
    Build,
    Security,
    Blocked,
}

/// The card's security framework.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct CardFramework {
    pub(super) life_cycle: LifeCycle,
    pub(super) key: Secret,
}

impl CardFramework {
    /// The template that a new card has.
    pub(super) fn new() -> Self {
        Self { life_cycle: LifeCycle::Build, key: Secret::new(*DEFAULT_KEY) }
    }

    pub(super) fn load(state: &State) -> Result<Self, StatusWord> {
        state.system.get(FRAMEWORK)
    }

    /// The framework of a card in the Security state, the only one in which its contents change.
    pub(super) fn secured(state: &State) -> Result<Self, StatusWord> {
        let card = Self::load(state)?;
        match card.life_cycle {
            LifeCycle::Build => Err(StatusWord::CONDITIONS_NOT_SATISFIED),
            LifeCycle::Security => Ok(card),
            LifeCycle::Blocked => Err(StatusWord::FUNCTION_NOT_SUPPORTED),
        }
    }

    pub(super) fn store(&self, state: &mut State) -> Result<(), StatusWord> {
        state.system.put(FRAMEWORK, self)
    }
}

/// What an application may do (9.7). No application has the third right, Boot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Right {
    /// Reach its own data.
    #[default]
    App,
    /// Also read the registry, block the card, and run on a blocked card.
    System,
}

/// Where an application's code comes from, and what it is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// Its code came with the card.
    #[default]
    Native,
    /// Its module was downloaded.
    Bytecode,
    /// Its module was downloaded, to filter another application's commands. It cannot be selected.
    SecurityDomain,
}

/// An application as the registry shows it (13.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// Its AID.
    pub aid: Aid,
    /// Its right. A security domain has that of the application which it is attached to.
    pub right: Right,
    /// Its kind.
    pub kind: Kind,
    /// The file identifier of its directory, unless it was installed with the card.
    pub file_id: Option<u16>,
}

impl Identity {
    pub(super) fn of(state: &State, application: &Application) -> Result<Self, StatusWord> {
        let Framework { kind, file_id, .. } = Framework::load(application)?;
        let owner = host(state, application.id).unwrap_or(application);
        let right = match owner.aid() {
            SYSTEM_SERVICE => Right::System,
            _ => Framework::load(owner)?.right,
        };
        Ok(Self { aid: application.aid(), right, kind, file_id })
    }
}

/// An application's framework.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Framework {
    pub(super) kind: Kind,
    pub(super) right: Right,
    pub(super) file_id: Option<u16>,
    /// The application in whose directory it stands.
    pub(super) parent: Option<ApplicationId>,
    /// A native application has none, and is managed with the card's key.
    pub(super) key: Option<Secret>,
}

impl Framework {
    pub(super) fn load(application: &Application) -> Result<Self, StatusWord> {
        application.registry.get(FRAMEWORK)
    }

    pub(super) fn store(&self, application: &mut Application) -> Result<(), StatusWord> {
        application.registry.put(FRAMEWORK, self)
    }
}

/// An application in the Build state: described, but not yet in the registry.
#[derive(Clone)]
pub(super) struct Draft {
    pub(super) aid: Aid,
    pub(super) framework: Framework,
    /// What its applet is bound to.
    pub(super) code: Vec<u8>,
    pub(super) parameters: Secret,
}

impl Draft {
    /// Whether its AID is free, its directory exists, and its file identifier is free there.
    pub(super) fn check_place(&self, state: &State) -> Result<(), StatusWord> {
        let Framework { parent, file_id, .. } = self.framework;
        if state.find(&self.aid).is_some() {
            return Err(StatusWord::NAME_EXISTS);
        }
        parent.map(|parent| state.application(parent)).transpose()?;
        match directory(state, parent)?.iter().any(|sibling| sibling.file_id == file_id) {
            true => Err(StatusWord::FILE_EXISTS),
            false => Ok(()),
        }
    }

    /// Enters it in the registry with its module, and lets its applet set it up.
    pub(super) fn register(&self, kernel: &mut Kernel, module: &[u8]) -> Result<(), StatusWord> {
        self.check_place(kernel.state())?;
        let mut registry = Memory::default();
        registry.put(FRAMEWORK, &self.framework)?;
        registry.put(MODULE, Bytes::new(module))?;
        let parameters = self.parameters.expose_secret();
        kernel.install_registered(self.aid, &self.code, parameters, registry).map(drop)
    }
}

/// What the platform forgets when the card loses power.
#[derive(Default)]
pub(super) struct Volatile {
    /// The one bytecode application that is being created.
    pub(super) draft: Option<Draft>,
    /// The card was cleared, and does nothing more until it wakes up in the Build state.
    pub(super) is_deleted: bool,
}

impl Volatile {
    pub(super) fn of(kernel: &mut Kernel) -> Result<&mut Self, StatusWord> {
        kernel.transient(None)
    }
}

pub(super) fn find<'a>(state: &'a State, aid: &Aid) -> Result<&'a Application, StatusWord> {
    state.find(aid).ok_or(StatusWord::FILE_NOT_FOUND)
}

/// The frameworks in the directory of `parent`, or with `None` at the card's root.
pub(super) fn directory(
    state: &State,
    parent: Option<ApplicationId>,
) -> Result<Vec<Framework>, StatusWord> {
    let all = state.applications().iter().map(Framework::load);
    let mut frameworks = all.collect::<Result<Vec<_>, _>>()?;
    frameworks.retain(|framework| framework.parent == parent);
    Ok(frameworks)
}

/// The application that the security domain `id` is attached to.
pub(super) fn host(state: &State, id: ApplicationId) -> Option<&Application> {
    state.applications().iter().find(|application| application.filters.contains(&id))
}

/// The key that manages `application`.
pub(super) fn key(state: &State, application: &Application) -> Result<Secret, StatusWord> {
    match Framework::load(application)?.key {
        Some(key) => Ok(key),
        None => Ok(CardFramework::load(state)?.key),
    }
}

pub(super) fn require_system(state: &State, id: ApplicationId) -> Result<(), StatusWord> {
    match Identity::of(state, state.application(id)?)?.right {
        Right::System => Ok(()),
        Right::App => Err(StatusWord::SECURITY_NOT_SATISFIED),
    }
}

pub(super) fn module(application: &Application) -> Result<Vec<u8>, StatusWord> {
    application.registry.get(MODULE).map(ByteBuf::into_vec)
}

pub(super) fn set_module(application: &mut Application, module: &[u8]) -> Result<(), StatusWord> {
    application.registry.put(MODULE, Bytes::new(module))
}
