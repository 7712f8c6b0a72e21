use std::fmt;

use chipwire_apdu::{Aid, Channel, StatusWord};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Secret;
use crate::files::Files;
use crate::runtime::Kernel;
use crate::storage::{Application, ApplicationId};

/// The card's services, for one application. It reaches no other application's memory.
///
/// What a command writes is committed whole when the command ends, or not at all. Failures are
/// status words, so that `?` answers the command with them.
pub struct Context<'a> {
    /// Only the applets of a platform, such as the card manager, reach past their own application.
    pub(crate) kernel: &'a mut Kernel,
    pub(crate) id: ApplicationId,
    aid: Aid,
    channel: Channel,
}

impl<'a> Context<'a> {
    pub(crate) fn new(
        kernel: &'a mut Kernel,
        id: ApplicationId,
        channel: Channel,
    ) -> Result<Self, StatusWord> {
        let aid = kernel.state().application(id)?.aid();
        Ok(Self { kernel, id, aid, channel })
    }

    /// The application's AID.
    pub fn aid(&self) -> Aid {
        self.aid
    }

    /// The logical channel of the command at hand.
    pub fn channel(&self) -> Channel {
        self.channel
    }

    /// The persistent value under `name`, or its default if there is none.
    ///
    /// Read an `Option` to tell the two apart. A value of another type gives 6581.
    pub fn get<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T, StatusWord> {
        self.application()?.memory.get(name)
    }

    /// Stores `value` under `name`. It goes into the card image as CBOR.
    pub fn put<T: Serialize + ?Sized>(&mut self, name: &str, value: &T) -> Result<(), StatusWord> {
        self.application_mut()?.memory.put(name, value)
    }

    /// Like [`put`](Self::put), but the value stays even if the command or its transaction fails.
    pub fn put_now<T: Serialize + ?Sized>(
        &mut self,
        name: &str,
        value: &T,
    ) -> Result<(), StatusWord> {
        let id = self.id;
        self.kernel.store.write_now(|state| state.application_mut(id)?.memory.put(name, value))
    }

    /// Forgets the value under `name`.
    pub fn remove(&mut self, name: &str) -> Result<(), StatusWord> {
        self.application_mut().map(|application| application.memory.remove(name))
    }

    /// The names of the application's persistent values, in order.
    pub fn names(&self) -> Result<impl Iterator<Item = &str>, StatusWord> {
        Ok(self.application()?.memory.names())
    }

    /// The application's files.
    pub fn files(&self) -> Result<&Files, StatusWord> {
        Ok(&self.application()?.files)
    }

    /// The application's files, for writing.
    pub fn files_mut(&mut self) -> Result<&mut Files, StatusWord> {
        Ok(&mut self.application_mut()?.files)
    }

    /// The application's one value of type `T` that lasts until the card is reset.
    pub fn transient<T: Default + Send + 'static>(&mut self) -> Result<&mut T, StatusWord> {
        self.kernel.transient(Some(self.id))
    }

    /// The bytes of persistent memory that the application takes up.
    pub fn used_space(&self) -> usize {
        self.application().map_or(0, Application::size)
    }

    /// The bytes of persistent memory left on the card. A command that needs more gets 6A84.
    pub fn free_space(&self) -> usize {
        self.kernel.state().free_space()
    }

    /// Holds commits back over several commands, until [`commit_transaction`].
    ///
    /// A failed command, deselection or a loss of power undoes the whole transaction. Meanwhile the
    /// other logical channels get 6985, as does an attempt to open or close one, or to nest.
    ///
    /// [`commit_transaction`]: Self::commit_transaction
    pub fn begin_transaction(&mut self) -> Result<(), StatusWord> {
        self.kernel.store.begin(self.channel)
    }

    /// Lets the transaction commit when this command ends; 6985 if there is none.
    pub fn commit_transaction(&mut self) -> Result<(), StatusWord> {
        self.kernel.store.end()
    }

    /// Undoes what this command has written so far, and the whole transaction if there is one.
    pub fn roll_back(&mut self) {
        self.kernel.store.roll_back();
    }

    /// Whether a transaction is open.
    pub fn in_transaction(&self) -> bool {
        self.kernel.store.transaction().is_some()
    }

    /// `N` random bytes.
    pub fn random<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.fill_random(&mut bytes);
        bytes
    }

    /// Fills `bytes` with random ones.
    pub fn fill_random(&mut self, bytes: &mut [u8]) {
        self.kernel.random.fill(bytes);
    }

    /// Calls the [shared interface](crate::Applet::share) of the application `server`.
    ///
    /// If the call fails, what the server wrote in it is undone.
    pub fn call(&mut self, server: Aid, request: &[u8]) -> Result<Secret, StatusWord> {
        self.kernel.call(self.aid, server, self.channel, request)
    }

    /// Blocks the whole card; 6982 unless the card's platform gives the application that right.
    pub fn block_card(&mut self) -> Result<(), StatusWord> {
        self.kernel.platform().block_card(self.kernel, self.id)
    }

    /// Whether the card is blocked, so that only privileged applications run.
    pub fn is_card_blocked(&self) -> bool {
        self.kernel.platform().is_blocked(self.kernel.state())
    }

    fn application(&self) -> Result<&Application, StatusWord> {
        self.kernel.state().application(self.id)
    }

    fn application_mut(&mut self) -> Result<&mut Application, StatusWord> {
        self.kernel.state_mut().application_mut(self.id)
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Context({} on channel {})", self.aid, self.channel)
    }
}
