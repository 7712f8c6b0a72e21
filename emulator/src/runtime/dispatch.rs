use std::collections::BTreeMap;

use chipwire_apdu::{Channel, Command, Header, Instruction, Response, StatusWord};

use super::Kernel;
use super::session::Session;
use crate::Reply;
use crate::storage::{Application, ApplicationId};

/// What Java Card answers when no applet is selected.
const NOTHING_SELECTED: StatusWord = StatusWord(0x6999);

/// Routes each command to the application that is selected on its logical channel.
#[derive(Default)]
pub(crate) struct Dispatcher {
    /// The open channels. There are none until the first command after a reset.
    channels: BTreeMap<Channel, Option<Session>>,
}

impl Dispatcher {
    /// Runs `command`, and commits or undoes what it wrote.
    pub(crate) fn dispatch(&mut self, kernel: &mut Kernel, command: &Command) -> Response {
        if self.channels.is_empty() {
            self.open(kernel, Channel::BASIC, None);
        }
        let channel = command.header().class.channel();
        if kernel.store.transaction().is_some_and(|holder| holder != channel) {
            return StatusWord::CONDITIONS_NOT_SATISFIED.into();
        }
        let reply = kernel.contain(|kernel| self.route(kernel, channel, command));
        let reply = reply.unwrap_or_else(|| self.fail(kernel, channel));
        kernel.settle(reply).unwrap_or_else(Response::from)
    }

    /// Drops an applet that has panicked, without calling it again.
    fn fail(&mut self, kernel: &mut Kernel, channel: Channel) -> Reply {
        self.set(kernel, channel, None);
        Err(kernel.platform().failure())
    }

    fn route(&mut self, kernel: &mut Kernel, channel: Channel, command: &Command) -> Reply {
        let platform = kernel.platform();
        if channel.number() >= platform.channels() {
            return Err(StatusWord::CHANNEL_NOT_SUPPORTED);
        }
        if let Some(reply) = platform.intercept(kernel, command) {
            return reply;
        }
        let Header { class, instruction, p1, .. } = command.header();
        let is_ours = !class.is_proprietary() && !class.is_secure() && !class.is_chained();
        match (instruction, p1, self.channels.get_mut(&channel)) {
            // As on a Java Card, SELECT opens its channel if need be.
            (Instruction::SELECT, 0x04, _) if is_ours => self.select_by_name(kernel, command),
            (_, _, None) => Err(StatusWord::CHANNEL_NOT_SUPPORTED),
            (Instruction::MANAGE_CHANNEL, ..) if is_ours => self.manage_channel(kernel, command),
            (_, _, Some(session)) => {
                let attempt = kernel.attempt(|kernel| {
                    session.as_mut().ok_or(NOTHING_SELECTED)?.process(kernel, command)
                });
                let reply = attempt.unwrap_or_else(|| self.fail(kernel, channel));
                match reply {
                    Err(
                        NOTHING_SELECTED
                        | StatusWord::INSTRUCTION_NOT_SUPPORTED
                        | StatusWord::CLASS_NOT_SUPPORTED,
                    ) => platform.fall_back(kernel, command).unwrap_or(reply),
                    _ => reply,
                }
            }
        }
    }

    /// A name that nothing has leaves the selection as it is.
    fn select_by_name(&mut self, kernel: &mut Kernel, command: &Command) -> Reply {
        let (header, name) = (command.header(), command.data());
        let channel = header.class.channel();
        let (state, platform) = (kernel.state(), kernel.platform());

        let mut matches: Vec<&Application> = state.applications().iter().collect();
        matches.retain(|application| application.aid().as_bytes().starts_with(name));
        matches.sort_by_key(|application| application.aid().as_bytes() != name);
        let current = kernel.selections().get(&channel);
        let passed = match header.p2 & 0x03 {
            0x00 => 0,
            0x02 => matches.iter().position(|a| Some(&a.id) == current).map_or(0, |at| at + 1),
            _ => return Err(StatusWord::INCORRECT_P1_P2),
        };
        let id = (matches.into_iter().skip(passed))
            .map(|application| platform.may_select(state, application).map(|()| application.id))
            .find(|verdict| *verdict != Err(StatusWord::FILE_NOT_FOUND))
            .unwrap_or(Err(StatusWord::FILE_NOT_FOUND))?;

        let response = self.select(kernel, channel, id)?;
        let wants_data = header.p2 & 0x0C != 0x0C;
        Ok(if wants_data { response } else { response.status().into() })
    }

    fn select(&mut self, kernel: &mut Kernel, channel: Channel, id: ApplicationId) -> Reply {
        let mut session = Session::new(kernel, id, channel)?;
        self.deselect(kernel, channel);
        let response = session.select(kernel)?;
        self.set(kernel, channel, Some(session));
        Ok(response)
    }

    /// What the applet writes as it leaves is committed, whatever becomes of the command.
    fn deselect(&mut self, kernel: &mut Kernel, channel: Channel) {
        let Some(session) = self.set(kernel, channel, None) else { return };
        kernel.store.roll_back();
        kernel.contain(|kernel| session.deselect(kernel));
        if kernel.store.transaction().is_some() || kernel.store.commit().is_err() {
            kernel.store.roll_back();
        }
    }

    /// Replaces the session on `channel`, opens the channel if need be, and returns the old session.
    fn set(
        &mut self,
        kernel: &mut Kernel,
        channel: Channel,
        session: Option<Session>,
    ) -> Option<Session> {
        match &session {
            Some(session) => kernel.selections.insert(channel, session.id),
            None => kernel.selections.remove(&channel),
        };
        self.channels.insert(channel, session).flatten()
    }

    fn manage_channel(&mut self, kernel: &mut Kernel, command: &Command) -> Reply {
        let Header { class, p1, p2, .. } = command.header();
        let named = Channel::new(p2).map_err(|_| StatusWord::INCORRECT_P1_P2)?;
        let origin = class.channel();
        // Selecting or deselecting on another channel could undo the transaction behind a 9000.
        let closes_own = p1 == 0x80 && [Channel::BASIC, origin].contains(&named);
        if kernel.store.transaction().is_some() && !closes_own {
            return Ok(StatusWord::CONDITIONS_NOT_SATISFIED.into());
        }
        match p1 {
            0x00 => {
                let channels = (1..kernel.platform().channels()).flat_map(Channel::new);
                let mut free = channels.filter(|channel| !self.channels.contains_key(channel));
                let channel = match named {
                    Channel::BASIC => free.next().ok_or(StatusWord::FUNCTION_NOT_SUPPORTED)?,
                    _ => free.find(|&free| free == named).ok_or(StatusWord::INCORRECT_P1_P2)?,
                };
                // A channel opened from another than the basic one inherits its application.
                let inherited = kernel.selections().get(&origin).copied();
                self.open(kernel, channel, inherited.filter(|_| origin != Channel::BASIC));
                Ok(Response::ok(if p2 == 0 { vec![channel.number()] } else { Vec::new() }))
            }
            0x80 => {
                let channel = if named == Channel::BASIC { origin } else { named };
                if channel == Channel::BASIC || !self.channels.contains_key(&channel) {
                    return Err(StatusWord::CHANNEL_NOT_SUPPORTED);
                }
                self.deselect(kernel, channel);
                self.channels.remove(&channel);
                Ok(Response::ok([]))
            }
            _ => Err(StatusWord::INCORRECT_P1_P2),
        }
    }

    /// Opens `channel`. If its default application declines, nothing is selected there.
    fn open(&mut self, kernel: &mut Kernel, channel: Channel, inherited: Option<ApplicationId>) {
        self.set(kernel, channel, None);
        let default = || kernel.platform().default_application(kernel.state(), channel);
        if let Some(id) = inherited.or_else(default)
            && let Some(reply) = kernel.contain(|kernel| self.select(kernel, channel, id))
        {
            let _ = kernel.settle(reply);
        }
    }
}
