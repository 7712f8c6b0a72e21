use alloc::boxed::Box;

use chipwire_apdu::{Command, Response};

use crate::commands::{self, answer};
use crate::download::Download;
use crate::flow::{Action, Then};
use crate::{Error, Flow, Token};

/// A [`Flow`] that waits for the card's answer to a command. It does no I/O.
///
/// ```
/// use chipwire_cmap::{Flow, ManagementKey, Run, Step};
/// use chipwire_crypto::Cipher;
///
/// let mut card = chipwire_emulator::cmap::Profile::new().build()?;
/// let (old, new) = (ManagementKey::initial(), ManagementKey::new(&[0x11; 16])?);
///
/// let (mut run, mut command) = Run::begin(Flow::set_card_key(Cipher::Sm4, &old, &new)?);
/// while let Step::Send(rest, next) = run.advance(&card.process(&command)?)? {
///     (run, command) = (rest, next);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Run<'a>(Box<Flow<'a>>);

/// What to do after an answer.
#[derive(Debug)]
#[must_use]
pub enum Step<'a> {
    /// Send the command, and give its answer to the run.
    Send(Run<'a>, Command),
    /// The card has done what the flow asked.
    Done,
}

impl<'a> Step<'a> {
    fn send(flow: Flow<'a>) -> Self {
        let (run, command) = Run::begin(flow);
        Self::Send(run, command)
    }
}

impl<'a> Run<'a> {
    /// Starts `flow`, and returns the first command to send.
    pub fn begin(flow: Flow<'a>) -> (Self, Command) {
        let command = flow.command.clone();
        (Self(Box::new(flow)), command)
    }

    /// Whether the command that it gave last is the flow's last, which changes the card.
    pub fn is_last(&self) -> bool {
        match &self.0.then {
            Then::End => self.0.queue.is_empty(),
            Then::NextPacket(download) => download.is_last(),
            _ => false,
        }
    }

    /// The bytes of the module that the card has confirmed, and their total.
    pub fn progress(&self) -> (usize, usize) {
        let total = self.0.module_len;
        match &self.0.then {
            Then::NextPacket(download) => (total - download.remaining(), total),
            _ => (0, total),
        }
    }

    /// Takes the card's whole answer to the command.
    pub fn advance(self, response: &Response) -> Result<Step<'a>, Error> {
        let mut flow = *self.0;
        let sent = &flow.command;
        commands::accepted(sent, response)?;
        if let Some(command) = flow.queue.pop_front() {
            return Ok(Step::send(Flow { command, ..flow }));
        }
        let packet = |download: Download<'a>| {
            download.command().map(|command| (command, Then::NextPacket(download)))
        };
        let (command, then) = match flow.then {
            Then::End => return Ok(Step::Done),
            Then::LoadCardKey { algorithm, current, new } => {
                let random = answer::<4>(sent, response)?;
                (commands::load_card_key(algorithm, current, new, &random)?, Then::End)
            }
            Then::Clear { algorithm, card_key } => {
                (commands::clear(algorithm, card_key, &answer::<4>(sent, response)?)?, Then::End)
            }
            Then::UseToken { algorithm, aid, key, action } => {
                let session_key = Token::parse_with(algorithm, aid, response)?.session_key(key)?;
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
                packet(Download::begin(algorithm, aid, key, code, flow.max_data, answer)?)?
            }
            Then::NextPacket(download) => match download.confirm(answer(sent, response)?)? {
                Some(download) => packet(download)?,
                None => return Ok(Step::Done),
            },
        };
        Ok(Step::send(Flow { command, then, ..flow }))
    }
}
