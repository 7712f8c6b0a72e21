use alloc::collections::VecDeque;
use core::fmt;

use chipwire_apdu::{Aid, Command, iso7816};
use chipwire_crypto::Cipher;

use crate::commands::{self, select_system_service};
use crate::download::Download;
use crate::{Algorithm, Error, Framework, ManagementKey, Module, SYSTEM_SERVICE};

/// One flow of table D.8, checked and ready to be sent. A [`Run`](crate::Run) takes it through its
/// commands, and a `Manager` does that over a transport.
///
/// A flow selects what it needs, and checks each MAC of the card's before it goes on. Only its last
/// command changes the card, so a flow that ends earlier can be begun again.
///
/// Its cipher is SM4 or 3DES, whose session keys are single DES. A card takes either with the same
/// keys.
#[must_use = "a flow does nothing until it is run"]
pub struct Flow<'a> {
    pub(crate) command: Command,
    /// The commands after it that depend on no answer.
    pub(crate) queue: VecDeque<Command>,
    /// What the answer to the last of those leads to.
    pub(crate) then: Then<'a>,
    pub(crate) max_data: usize,
    pub(crate) module_len: usize,
}

pub(crate) enum Then<'a> {
    End,
    LoadCardKey { algorithm: Algorithm, current: &'a ManagementKey, new: &'a ManagementKey },
    Clear { algorithm: Algorithm, card_key: &'a ManagementKey },
    UseToken { algorithm: Algorithm, aid: Aid, key: &'a ManagementKey, action: Action<'a> },
    Download { algorithm: Algorithm, aid: Aid, key: &'a ManagementKey, code: &'a [u8] },
    NextPacket(Download<'a>),
}

pub(crate) enum Action<'a> {
    Delete,
    Promote(Aid),
    Attach(Aid, &'a ManagementKey),
}

impl<'a> Flow<'a> {
    /// Updates the card's security framework (C.2.1): replaces its key, which activates it.
    ///
    /// If the last answer is lost, the [`Token`](crate::Token) of [`SYSTEM_SERVICE`] shows which
    /// key it has.
    pub fn set_card_key(
        cipher: Cipher,
        current: &'a ManagementKey,
        new: &'a ManagementKey,
    ) -> Result<Self, Error> {
        let algorithm = Algorithm::of(cipher)?;
        Ok(Self::new(commands::prepare_card_key(), Then::LoadCardKey { algorithm, current, new }))
    }

    /// Deletes the card's security framework, and with it **every application**.
    ///
    /// After its next reset the card is as new, with [`ManagementKey::initial`].
    pub fn clear_card(cipher: Cipher, card_key: &'a ManagementKey) -> Result<Self, Error> {
        let algorithm = Algorithm::of(cipher)?;
        Ok(Self::new(commands::prepare_card_key(), Then::Clear { algorithm, card_key }))
    }

    /// Creates an application whose code came with the card (C.2.8). It takes no key.
    pub fn create_native(framework: &Framework<'_>) -> Result<Self, Error> {
        Ok(Self::new(commands::create(framework, None)?, Then::End).under(framework))
    }

    /// Creates a bytecode application that `key` manages: its framework (C.2.2), its security
    /// framework (C.2.3) and its module (C.2.4).
    pub fn install(
        cipher: Cipher,
        card_key: &ManagementKey,
        framework: &Framework<'_>,
        key: &'a ManagementKey,
        module: &Module<'a>,
    ) -> Result<Self, Error> {
        if module.name.is_empty() {
            return Err(Error::EmptyModule);
        }
        let (algorithm, aid) = (Algorithm::of(cipher)?, framework.aid);
        let mut flow = Self::update_module(cipher, aid, key, module.code)?;
        let opening = [
            commands::create(framework, Some(module))?,
            select_system_service(),
            commands::load_framework(algorithm, card_key, &aid, module.is_security_domain, key)?,
        ];
        flow.queue = opening.into_iter().chain(flow.queue).collect();
        Ok(flow.under(framework))
    }

    /// Replaces the module of the application `aid` (C.2.4). Doing so twice does no harm.
    pub fn update_module(
        cipher: Cipher,
        aid: Aid,
        key: &'a ManagementKey,
        code: &'a [u8],
    ) -> Result<Self, Error> {
        if code.is_empty() {
            return Err(Error::EmptyModule);
        }
        let algorithm = Algorithm::of(cipher)?;
        let then = Then::Download { algorithm, aid, key, code };
        let flow = Self::new(commands::prepare_download(algorithm, &aid), then);
        Ok(Self { module_len: code.len(), ..flow })
    }

    /// Deletes the application `aid` with its data and its security domains (C.2.6).
    pub fn delete(cipher: Cipher, aid: Aid, key: &'a ManagementKey) -> Result<Self, Error> {
        Self::with_token(cipher, aid, key, Action::Delete)
    }

    /// Gives the application `aid` the System right (C.2.7). No command takes it back.
    pub fn promote(cipher: Cipher, card_key: &'a ManagementKey, aid: Aid) -> Result<Self, Error> {
        Self::with_token(cipher, SYSTEM_SERVICE, card_key, Action::Promote(aid))
    }

    /// Makes the security domain `domain` filter the commands of the application `target` (C.2.9).
    /// No command detaches it.
    pub fn attach(
        cipher: Cipher,
        domain: Aid,
        domain_key: &'a ManagementKey,
        target: Aid,
        target_key: &'a ManagementKey,
    ) -> Result<Self, Error> {
        Self::with_token(cipher, target, target_key, Action::Attach(domain, domain_key))
    }

    /// Keeps the data of each packet within `max_data` bytes, for a link that carries few.
    pub fn with_max_data(self, max_data: usize) -> Self {
        Self { max_data: self.max_data.min(max_data), ..self }
    }

    /// A flow that selects the system service and then sends `next`.
    fn new(next: Command, then: Then<'a>) -> Self {
        let (command, max_data) = (select_system_service(), Command::MAX_SHORT_DATA);
        Self { command, queue: [next].into(), then, max_data, module_len: 0 }
    }

    fn with_token(
        cipher: Cipher,
        aid: Aid,
        key: &'a ManagementKey,
        action: Action<'a>,
    ) -> Result<Self, Error> {
        let algorithm = Algorithm::of(cipher)?;
        let request = commands::get_token(algorithm, &aid);
        Ok(Self::new(request, Then::UseToken { algorithm, aid, key, action }))
    }

    /// A framework goes into the directory of what is selected, so that is never left to chance.
    fn under(self, framework: &Framework<'_>) -> Self {
        Self { command: iso7816::select(framework.parent.unwrap_or(SYSTEM_SERVICE)), ..self }
    }
}

impl fmt::Debug for Flow<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flow").field("command", &self.command).finish_non_exhaustive()
    }
}
