//! The card's global services (9.4), and who may run in which state (14.1).

use chipwire_apdu::{Aid, Channel, Command, Response, StatusWord};

use super::registry::{self, CardFramework, Draft, Framework, Kind, LifeCycle, Volatile};
use super::{Fields, SYSTEM_SERVICE, parse_aid};
use crate::runtime::{Kernel, Platform};
use crate::storage::{Application, ApplicationId, State};
use crate::{Reply, Secret};

/// The first of the exceptions that an application cannot mask, and that close it (table 9).
const APPLICATION_FAILED: StatusWord = StatusWord(0x6F81);

/// The shortest start of an AID that can name native code: the part that names its provider.
const MIN_CODE_LEN: usize = 5;

pub(crate) struct Rules;

impl Platform for Rules {
    /// The platform has no logical channels (table 19).
    fn channels(&self) -> u8 {
        1
    }

    fn may_select(&self, state: &State, application: &Application) -> Result<(), StatusWord> {
        if Framework::load(application)?.kind == Kind::SecurityDomain {
            return Err(StatusWord::FILE_NOT_FOUND);
        }
        self.may_run(state, Some(application.id))
    }

    fn intercept(&self, kernel: &mut Kernel, command: &Command) -> Option<Reply> {
        if Volatile::of(kernel).is_ok_and(|volatile| volatile.is_deleted) {
            return Some(Err(StatusWord::FUNCTION_NOT_SUPPORTED));
        }
        let created = match command.header().to_bytes() {
            [0x00, 0xA4, 0x04, _] => return None,
            [0x00, 0xB1, 0x01, p2] => create(kernel, Kind::Bytecode, p2, command.data()),
            [0x00, 0xE0, 0x00, p2] => create(kernel, Kind::Native, p2, command.data()),
            _ => return self.may_run(kernel.state(), selected(kernel)).err().map(Err),
        };
        Some(created.map(|()| Response::ok([])))
    }

    /// Gives random bytes when the selected application does not (table 5).
    fn fall_back(&self, kernel: &mut Kernel, command: &Command) -> Option<Reply> {
        let [0x00, 0x84, p1, p2] = command.header().to_bytes() else { return None };
        Some(match (p1, p2, command.data(), command.ne()) {
            (0, 0, [], ne @ 1..=Command::MAX_SHORT_NE) => {
                let mut random = vec![0; ne];
                kernel.random.fill(&mut random);
                Ok(Response::ok(random))
            }
            (0, 0, ..) => Err(StatusWord::WRONG_LENGTH),
            _ => Err(StatusWord::INCORRECT_P1_P2),
        })
    }

    fn failure(&self) -> StatusWord {
        APPLICATION_FAILED
    }

    fn block_card(&self, kernel: &mut Kernel, by: ApplicationId) -> Result<(), StatusWord> {
        registry::require_system(kernel.state(), by)?;
        let card = CardFramework::secured(kernel.state())?;
        CardFramework { life_cycle: LifeCycle::Blocked, ..card }.store(kernel.state_mut())
    }

    fn is_blocked(&self, state: &State) -> bool {
        CardFramework::load(state).is_ok_and(|card| card.life_cycle == LifeCycle::Blocked)
    }
}

impl Rules {
    /// A blocked card runs only applications with the System right.
    fn may_run(&self, state: &State, id: Option<ApplicationId>) -> Result<(), StatusWord> {
        let is_system = |id| registry::require_system(state, id).is_ok();
        match self.is_blocked(state) && !id.is_some_and(is_system) {
            true => Err(StatusWord::FUNCTION_NOT_SUPPORTED),
            false => Ok(()),
        }
    }
}

fn selected(kernel: &Kernel) -> Option<ApplicationId> {
    kernel.selections().get(&Channel::BASIC).copied()
}

/// Creates a framework in the selected application's directory (C.2.2, C.2.8).
///
/// A native application is registered at once. A bytecode one waits for its key and its module.
fn create(kernel: &mut Kernel, kind: Kind, p2: u8, data: &[u8]) -> Result<(), StatusWord> {
    if p2 != 0 {
        return Err(StatusWord::INCORRECT_P1_P2);
    }
    CardFramework::secured(kernel.state())?;
    // The selected application's transaction could undo what this command reports as done.
    if kernel.store.transaction().is_some() {
        return Err(StatusWord::CONDITIONS_NOT_SATISFIED);
    }

    let mut fields = Fields(data);
    let file_id = Some(fields.number()?);
    let aid = parse_aid(fields.counted()?)?;
    let code = match kind {
        Kind::Native => native_code(kernel, &aid).ok_or(StatusWord::DATA_NOT_FOUND)?,
        _ => match fields.counted()? {
            [] => return Err(StatusWord::WRONG_DATA),
            name if kernel.catalog.is_bound(name) => name,
            _ if kernel.catalog.is_bound(aid.as_bytes()) => aid.as_bytes(),
            name => name,
        },
    };
    let root = registry::find(kernel.state(), &SYSTEM_SERVICE)?.id;
    let parent = selected(kernel).filter(|&id| id != root);
    let draft = Draft {
        aid,
        framework: Framework { kind, file_id, parent, ..Framework::default() },
        code: code.to_vec(),
        parameters: Secret::new(fields.0),
    };

    if kind == Kind::Native {
        return draft.register(kernel, &[]);
    }
    draft.check_place(kernel.state())?;
    Volatile::of(kernel)?.draft = Some(draft);
    Ok(())
}

/// The longest start of `aid` that an applet is bound to, so that one code can have many instances.
fn native_code<'a>(kernel: &Kernel, aid: &'a Aid) -> Option<&'a [u8]> {
    let aid = aid.as_bytes();
    let lengths = (MIN_CODE_LEN.min(aid.len())..=aid.len()).rev();
    lengths.filter_map(|len| aid.get(..len)).find(|code| kernel.catalog.is_bound(code))
}
