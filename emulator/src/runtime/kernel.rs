use std::any::{Any, TypeId};
use std::collections::{BTreeMap, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};

use chipwire_apdu::{Aid, Channel, StatusWord};

use super::random::Random;
use super::{Catalog, Platform};
use crate::storage::{ApplicationId, Memory, State, Store};
use crate::{Applet, Context, Error, Secret};

/// The deepest that shared interfaces may call each other.
const MAX_CALL_DEPTH: u8 = 8;

/// What all applets and the platform share while the card runs.
pub(crate) struct Kernel {
    pub(crate) store: Store,
    pub(crate) random: Random,
    pub(crate) catalog: Catalog,
    /// Kept by the dispatcher, for the platform to read.
    pub(super) selections: BTreeMap<Channel, ApplicationId>,
    transient: HashMap<(Option<ApplicationId>, TypeId), Box<dyn Any + Send>>,
    call_depth: u8,
}

impl Kernel {
    pub(crate) fn new(store: Store) -> Result<Self, Error> {
        Ok(Self {
            store,
            random: Random::from_system()?,
            catalog: Catalog::built_in(),
            selections: BTreeMap::new(),
            transient: HashMap::new(),
            call_depth: 0,
        })
    }

    pub(crate) fn state(&self) -> &State {
        self.store.state()
    }

    pub(crate) fn state_mut(&mut self) -> &mut State {
        self.store.state_mut()
    }

    pub(crate) fn platform(&self) -> &'static dyn Platform {
        self.state().platform.rules()
    }

    /// The application that is selected on each channel that has one.
    pub(crate) fn selections(&self) -> &BTreeMap<Channel, ApplicationId> {
        &self.selections
    }

    /// The one `T` of an application, or with `None` of the platform, until the next reset.
    pub(crate) fn transient<T: Default + Send + 'static>(
        &mut self,
        owner: Option<ApplicationId>,
    ) -> Result<&mut T, StatusWord> {
        let slot = self.transient.entry((owner, TypeId::of::<T>()));
        slot.or_insert_with(|| Box::<T>::default()).downcast_mut().ok_or(StatusWord::NO_DIAGNOSIS)
    }

    /// Adds an application, and lets the applet that is bound to `code` set it up.
    pub(crate) fn install(
        &mut self,
        aid: Aid,
        code: &[u8],
        parameters: &[u8],
    ) -> Result<ApplicationId, StatusWord> {
        self.install_registered(aid, code, parameters, Memory::default())
    }

    /// Like [`install`](Self::install), with the platform's entry in place before the applet runs.
    pub(crate) fn install_registered(
        &mut self,
        aid: Aid,
        code: &[u8],
        parameters: &[u8],
        registry: Memory,
    ) -> Result<ApplicationId, StatusWord> {
        let id = self.state_mut().add(aid, code)?;
        self.state_mut().application_mut(id)?.registry = registry;
        // An installation that was undone may have had this identifier.
        self.transient.retain(|(owner, _), _| *owner != Some(id));
        self.run(id, Channel::BASIC, |applet, cx| applet.install(cx, parameters))?;
        // A transaction left open would hold the installation back behind a 9000.
        self.store.transaction().map_or(Ok(id), |_| Err(StatusWord::CONDITIONS_NOT_SATISFIED))
    }

    pub(crate) fn call(
        &mut self,
        client: Aid,
        server: Aid,
        channel: Channel,
        request: &[u8],
    ) -> Result<Secret, StatusWord> {
        let server = self.state().find(&server).ok_or(StatusWord::FILE_NOT_FOUND)?;
        self.platform().may_select(self.state(), server)?;
        if self.call_depth >= MAX_CALL_DEPTH {
            return Err(StatusWord::CONDITIONS_NOT_SATISFIED);
        }
        let server = server.id;
        self.call_depth += 1;
        let answer = self.run(server, channel, |applet, cx| applet.share(cx, client, request));
        self.call_depth -= 1;
        answer
    }

    pub(super) fn instantiate(&self, id: ApplicationId) -> Result<Box<dyn Applet>, StatusWord> {
        Ok(self.catalog.instantiate(&self.state().application(id)?.code))
    }

    /// Runs `work` on a new applet of the application `id`, apart from any selection.
    pub(crate) fn run<T>(
        &mut self,
        id: ApplicationId,
        channel: Channel,
        work: impl FnOnce(&mut dyn Applet, &mut Context<'_>) -> Result<T, StatusWord>,
    ) -> Result<T, StatusWord> {
        let outcome = self.attempt(|kernel| {
            work(&mut *kernel.instantiate(id)?, &mut Context::new(kernel, id, channel)?)
        });
        outcome.unwrap_or_else(|| Err(self.platform().failure()))
    }

    /// Runs `work`, and undoes what it wrote if it fails. `None` means that an applet panicked.
    pub(super) fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, StatusWord>,
    ) -> Option<Result<T, StatusWord>> {
        self.store.push_savepoint();
        let outcome = self.contain(work);
        self.store.pop_savepoint(!matches!(outcome, Some(Ok(_))));
        outcome
    }

    /// Runs `work`. If an applet panics in it, undoes what is not committed and returns `None`.
    pub(super) fn contain<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let outcome = catch_unwind(AssertUnwindSafe(|| work(self))).ok();
        if outcome.is_none() {
            self.store.roll_back();
        }
        outcome
    }

    /// Commits what was written if `outcome` is a success, and otherwise undoes it.
    pub(crate) fn settle<T>(&mut self, outcome: Result<T, StatusWord>) -> Result<T, StatusWord> {
        let outcome = outcome.and_then(|value| self.store.commit().map(|()| value));
        if outcome.is_err() {
            self.store.roll_back();
        }
        outcome
    }

    pub(crate) fn lose_power(&mut self) {
        self.store.lose_power();
        self.selections.clear();
        self.transient.clear();
    }
}
