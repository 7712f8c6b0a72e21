use alloc::collections::VecDeque;
use core::fmt;

use chipwire_apdu::{Aid, Command, Response, iso7816};

use crate::commands::{self, answer, select_system_service};
use crate::download::Download;
use crate::{Algorithm, Error, Framework, ManagementKey, Module, SYSTEM_SERVICE, Token};

/// One flow of table D.8, at the command that is to be sent next. It does no I/O.
///
/// A flow selects what it needs, and checks each MAC of the card's before it goes on. Only its last
/// command changes the card, so a flow that ends earlier can be begun again.
///
/// ```
/// use chipwire_cmap::{Algorithm, Flow, ManagementKey};
///
/// let mut card = chipwire_emulator::cmap::Profile::new().build()?;
/// let (old, new) = (ManagementKey::initial(), ManagementKey::new(&[0x11; 16])?);
///
/// let mut next = Some(Flow::set_card_key(Algorithm::TripleDes, &old, &new));
/// while let Some(flow) = next {
///     let response = card.process(flow.command())?;
///     next = flow.advance(&response)?;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a flow does nothing until it is run"]
pub struct Flow<'a> {
    command: Command,
    /// The commands after it that depend on no answer.
    queue: VecDeque<Command>,
    /// What the answer to the last of those leads to.
    then: Then<'a>,
    max_data: usize,
    module_len: usize,
}

enum Then<'a> {
    End,
    LoadCardKey { algorithm: Algorithm, current: &'a ManagementKey, new: &'a ManagementKey },
    Clear { algorithm: Algorithm, card_key: &'a ManagementKey },
    UseToken { algorithm: Algorithm, aid: Aid, key: &'a ManagementKey, action: Action<'a> },
    Download { algorithm: Algorithm, aid: Aid, key: &'a ManagementKey, code: &'a [u8] },
    NextPacket(Download<'a>),
}

enum Action<'a> {
    Delete,
    Promote(Aid),
    Attach(Aid, &'a ManagementKey),
}

impl<'a> Flow<'a> {
    /// Updates the card's security framework (C.2.1): replaces its key, which activates it.
    ///
    /// If the last answer is lost, the [`Token`] of [`SYSTEM_SERVICE`] shows which key it has.
    pub fn set_card_key(
        algorithm: Algorithm,
        current: &'a ManagementKey,
        new: &'a ManagementKey,
    ) -> Self {
        Self::new(commands::prepare_card_key(), Then::LoadCardKey { algorithm, current, new })
    }

    /// Deletes the card's security framework, and with it **every application**.
    ///
    /// After its next reset the card is as new, with [`ManagementKey::initial`].
    pub fn clear_card(algorithm: Algorithm, card_key: &'a ManagementKey) -> Self {
        Self::new(commands::prepare_card_key(), Then::Clear { algorithm, card_key })
    }

    /// Creates an application whose code came with the card (C.2.8). It takes no key.
    pub fn create_native(framework: &Framework<'_>) -> Result<Self, Error> {
        Ok(Self::new(commands::create(framework, None)?, Then::End).under(framework))
    }

    /// Creates a bytecode application that `key` manages: its framework (C.2.2), its security
    /// framework (C.2.3) and its module (C.2.4).
    pub fn install(
        algorithm: Algorithm,
        card_key: &ManagementKey,
        framework: &Framework<'_>,
        key: &'a ManagementKey,
        module: &Module<'a>,
    ) -> Result<Self, Error> {
        if module.name.is_empty() {
            return Err(Error::EmptyModule);
        }
        let aid = framework.aid;
        let mut flow = Self::update_module(algorithm, aid, key, module.code)?;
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
        algorithm: Algorithm,
        aid: Aid,
        key: &'a ManagementKey,
        code: &'a [u8],
    ) -> Result<Self, Error> {
        if code.is_empty() {
            return Err(Error::EmptyModule);
        }
        let then = Then::Download { algorithm, aid, key, code };
        let flow = Self::new(commands::prepare_download(algorithm, &aid), then);
        Ok(Self { module_len: code.len(), ..flow })
    }

    /// Deletes the application `aid` with its data and its security domains (C.2.6).
    pub fn delete(algorithm: Algorithm, aid: Aid, key: &'a ManagementKey) -> Self {
        Self::with_token(algorithm, aid, key, Action::Delete)
    }

    /// Gives the application `aid` the System right (C.2.7). No command takes it back.
    pub fn promote(algorithm: Algorithm, card_key: &'a ManagementKey, aid: Aid) -> Self {
        Self::with_token(algorithm, SYSTEM_SERVICE, card_key, Action::Promote(aid))
    }

    /// Makes the security domain `domain` filter the commands of the application `target` (C.2.9).
    /// No command detaches it.
    pub fn attach(
        algorithm: Algorithm,
        domain: Aid,
        domain_key: &'a ManagementKey,
        target: Aid,
        target_key: &'a ManagementKey,
    ) -> Self {
        Self::with_token(algorithm, target, target_key, Action::Attach(domain, domain_key))
    }

    /// Keeps the data of each packet within `max_data` bytes, for a link that carries few.
    pub fn with_max_data(self, max_data: usize) -> Self {
        Self { max_data: self.max_data.min(max_data), ..self }
    }

    /// The command to send.
    pub fn command(&self) -> &Command {
        &self.command
    }

    /// Whether that command is the last, which changes the card.
    pub fn is_last(&self) -> bool {
        match &self.then {
            Then::End => self.queue.is_empty(),
            Then::NextPacket(download) => download.is_last(),
            _ => false,
        }
    }

    /// The bytes of the module that the card has confirmed, and their total.
    pub fn progress(&self) -> (usize, usize) {
        match &self.then {
            Then::NextPacket(download) => (self.module_len - download.remaining(), self.module_len),
            _ => (0, self.module_len),
        }
    }

    /// Takes the card's whole answer to the command. Returns the rest of the flow, if there is any.
    pub fn advance(mut self, response: &Response) -> Result<Option<Self>, Error> {
        let sent = &self.command;
        commands::accepted(sent, response)?;
        if let Some(command) = self.queue.pop_front() {
            return Ok(Some(Self { command, ..self }));
        }
        let packet = |download: Download<'a>| {
            download.command().map(|command| (command, Then::NextPacket(download)))
        };
        let (command, then) = match self.then {
            Then::End => return Ok(None),
            Then::LoadCardKey { algorithm, current, new } => {
                let random = answer::<4>(sent, response)?;
                (commands::load_card_key(algorithm, current, new, &random)?, Then::End)
            }
            Then::Clear { algorithm, card_key } => {
                (commands::clear(algorithm, card_key, &answer::<4>(sent, response)?)?, Then::End)
            }
            Then::UseToken { algorithm, aid, key, action } => {
                let session_key = Token::parse(algorithm, aid, response)?.session_key(key)?;
                let command = match action {
                    Action::Delete => commands::delete(algorithm, &session_key, &aid),
                    Action::Promote(aid) => commands::promote(algorithm, &session_key, &aid),
                    Action::Attach(domain, key) => {
                        commands::attach(algorithm, &session_key, &aid, &domain, key)
                    }
                };
                (command?, Then::End)
            }
            Then::Download { algorithm, aid, key, code } => {
                let answer = answer(sent, response)?;
                packet(Download::begin(algorithm, aid, key, code, self.max_data, answer)?)?
            }
            Then::NextPacket(download) => match download.confirm(answer(sent, response)?)? {
                Some(download) => packet(download)?,
                None => return Ok(None),
            },
        };
        Ok(Some(Self { command, then, ..self }))
    }

    /// A flow that selects the system service and then sends `next`.
    fn new(next: Command, then: Then<'a>) -> Self {
        let (command, max_data) = (select_system_service(), Command::MAX_SHORT_DATA);
        Self { command, queue: [next].into(), then, max_data, module_len: 0 }
    }

    fn with_token(
        algorithm: Algorithm,
        aid: Aid,
        key: &'a ManagementKey,
        action: Action<'a>,
    ) -> Self {
        Self::new(Token::request(algorithm, aid), Then::UseToken { algorithm, aid, key, action })
    }

    /// A framework goes into the directory of what is selected, so that is never left to chance.
    fn under(self, framework: &Framework<'_>) -> Self {
        Self { command: iso7816::select(&framework.parent.unwrap_or(SYSTEM_SERVICE)), ..self }
    }
}

impl fmt::Debug for Flow<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flow").field("command", &self.command).finish_non_exhaustive()
    }
}
