//! The applet of every security domain, the issuer's included.

use chipwire_apdu::tlv::Writer;
use chipwire_apdu::{Aid, Command, Header, Instruction, Response, StatusWord};
use serde::{Deserialize, Serialize};

use super::channel::{Protocol, Rights, SecureChannel, Session};
use super::registry::Registry;
use super::{Result, content, fields, get_data, get_status, put_key, require};
use super::{set_status, store_data};
use crate::runtime::PlatformKind;
use crate::{Applet, Context, Reply};

/// The load file from which supplementary domains are installed.
pub(super) const LOAD_FILE: Aid = Aid::from_array(*b"\xA0\x00\x00\x01\x51\x53\x50");
pub(super) const SUPPLEMENTARY: Aid = Aid::from_array(*b"\xA0\x00\x00\x01\x51\x53\x50\x41");
pub(super) const ISSUER: Aid = Aid::from_array(*b"\xA0\x00\x00\x01\x51\x00\x00\x00");
/// The modules that [`SecurityDomain`] acts for.
pub(super) static MODULES: [Aid; 2] = [ISSUER, SUPPLEMENTARY];

const GET_DATA: u8 = 0xCA;
const PUT_KEY: u8 = 0xD8;
const STORE_DATA: u8 = 0xE2;
const DELETE: u8 = 0xE4;
const INSTALL: u8 = 0xE6;
const LOAD: u8 = 0xE8;
const SET_STATUS: u8 = 0xF0;
const GET_STATUS: u8 = 0xF2;

/// The bit of P1 with which INSTALL and DELETE say that their data goes on in the next command.
const MORE_SEGMENTS: u8 = 0x80;

/// How a domain behaves. The names of the fields are part of the image format.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Settings {
    pub(super) protocol: Protocol,
    /// The protocol's parameter "i".
    pub(super) options: u8,
    /// Whether the challenge is random even if the options call it pseudo-random.
    pub(super) random_challenge: bool,
    pub(super) authentication_limit: u8,
    pub(super) legacy_status: bool,
}

impl Settings {
    pub(super) fn of(cx: &Context<'_>) -> Result<Self> {
        cx.get::<Option<_>>("settings")?.ok_or(StatusWord::MEMORY_FAILURE)
    }

    pub(super) fn save(&self, cx: &mut Context<'_>) -> Result {
        cx.put("settings", self)
    }

    /// The number of keys in a set. SCP02 can derive all from one.
    pub(super) fn key_count(&self) -> u8 {
        if self.protocol == Protocol::Scp02 && self.options & 0x01 == 0 { 1 } else { 3 }
    }
}

/// Work that takes several commands. It is in no persistent memory until its last one, and any
/// other command but GET DATA abandons it.
#[derive(Default)]
pub(super) enum Pending {
    #[default]
    Nothing,
    Segments(Header, Vec<u8>),
    Load(Box<content::Load>),
    Status(get_status::Pages),
    Store(store_data::Blocks),
}

#[derive(Default)]
pub(super) struct SecurityDomain {
    channel: SecureChannel,
    pending: Pending,
}

impl Applet for SecurityDomain {
    /// A supplementary domain is set like the issuer's, unless tag 81 names another protocol.
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result {
        let is_at_home = matches!(cx.kernel.state().platform, PlatformKind::GlobalPlatform);
        require(is_at_home, StatusWord::FUNCTION_NOT_SUPPORTED)?;
        let mut settings = Settings::of(&issuer(cx)?)?;
        if let Some(choice) = fields::optional(parameters, &[0x81])? {
            let [number, options] = choice.try_into().map_err(fields::malformed)?;
            let protocol = Protocol::numbered(number).filter(|it| it.has_options(options));
            settings.protocol = protocol.ok_or(StatusWord::WRONG_DATA)?;
            settings.options = options;
        }
        settings.save(cx)
    }

    fn select(&mut self, cx: &mut Context<'_>) -> Reply {
        let mut proprietary = Writer::new();
        proprietary.put_raw(get_data::recognition_data(cx)?);
        if Settings::of(cx)?.protocol == Protocol::Scp01 {
            // Open Platform 2.0.1' demands the operating system's part of the CPLC here.
            proprietary.put(0x9F6E, [0; 6]);
        }
        proprietary.put(0x9F65, [0xFF]);

        let mut fci = Writer::new();
        fci.nest(0x6F, |fci| _ = fci.put(0x84, cx.aid()).put(0xA5, proprietary.as_bytes()));
        let status =
            if cx.is_card_blocked() { StatusWord::DEACTIVATED } else { StatusWord::SUCCESS };
        Ok(Response::new(fci.into_bytes(), status))
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        // What is not put back below is abandoned, also when a new channel is opened.
        let mut pending = std::mem::take(&mut self.pending);
        self.channel.process(cx, command, |cx, command, session| {
            let reply = execute(cx, command, session, &mut pending);
            if reply.is_ok() || command.header().instruction.0 == GET_DATA {
                self.pending = pending;
            }
            reply
        })
    }

    /// The links of a certificate differ in P1, so the channel joins those itself.
    fn is_chained(&self, header: Header) -> bool {
        header.class.is_chained() && header.instruction != Instruction::PERFORM_SECURITY_OPERATION
    }

    fn is_multi_selectable(&self) -> bool {
        true
    }
}

/// The context of the issuer's domain.
pub(super) fn issuer<'a>(cx: &'a mut Context<'_>) -> Result<Context<'a>> {
    let (id, channel) = (cx.kernel.state().issuer()?.id, cx.channel());
    Context::new(cx.kernel, id, channel)
}

/// Runs a command that has been freed of its secure messaging.
fn execute(
    cx: &mut Context<'_>,
    command: &Command,
    session: Option<&Session>,
    pending: &mut Pending,
) -> Reply {
    let Header { class, instruction, .. } = command.header();
    let session = match instruction.0 {
        GET_DATA => return get_data::process(cx, command),
        STORE_DATA => session,
        PUT_KEY | DELETE | INSTALL | LOAD | SET_STATUS | GET_STATUS => {
            require(class.is_proprietary(), StatusWord::CLASS_NOT_SUPPORTED)?;
            session
        }
        _ => return Err(StatusWord::INSTRUCTION_NOT_SUPPORTED),
    };
    let session = session.ok_or(StatusWord::SECURITY_NOT_SATISFIED)?;
    admit(cx, instruction.0, session)?;

    let before = std::mem::take(pending);
    match instruction.0 {
        GET_STATUS => get_status::process(cx, command, before, pending),
        SET_STATUS => set_status::process(cx, command),
        PUT_KEY => put_key::process(cx, command, session),
        STORE_DATA => store_data::process(cx, command, before, pending),
        LOAD => content::load(cx, command, before, pending),
        _ => {
            let (header, data, before) = join(command, before)?;
            if command.header().p1 & MORE_SEGMENTS != 0 {
                *pending = Pending::Segments(header, data);
                return Ok(Response::ok([0x00]));
            }
            match instruction.0 {
                INSTALL => content::install(cx, header, &data, before, pending),
                _ => content::delete(cx, header, &data, session),
            }
        }
    }
}

/// Checks that the session and the life cycles allow the instruction (11.1.1).
fn admit(cx: &Context<'_>, instruction: u8, session: &Session) -> Result {
    let state = cx.kernel.state();
    let life_cycle = state.life_cycle()?;
    let has_right = match session.rights {
        Rights::All => true,
        Rights::Script => !matches!(instruction, PUT_KEY | SET_STATUS),
        Rights::Anonymous => false,
    };
    let is_protected = session.level.has_command_mac() || !life_cycle.is_issued();
    require(has_right && is_protected, StatusWord::SECURITY_NOT_SATISFIED)?;

    let is_about_status = matches!(instruction, GET_STATUS | SET_STATUS);
    require(is_about_status || !life_cycle.is_blocked(), StatusWord::FUNCTION_NOT_SUPPORTED)?;
    // An applet that is being personalised may hold a transaction, which could undo a change that
    // the host was told is done.
    let is_held = cx.in_transaction() && instruction != STORE_DATA;
    require(!is_held && !state.entry(cx.id)?.locked, StatusWord::CONDITIONS_NOT_SATISFIED)
}

/// The command after the segments that came before it, and what else was pending.
fn join(command: &Command, before: Pending) -> Result<(Header, Vec<u8>, Pending)> {
    let mut header = command.header();
    header.p1 &= !MORE_SEGMENTS;
    let (mut data, before) = match before {
        Pending::Segments(begun, data) if begun == header => (data, Pending::Nothing),
        other => (Vec::new(), other),
    };
    data.extend_from_slice(command.data());
    require(data.len() <= Command::MAX_EXTENDED_DATA, StatusWord::WRONG_LENGTH)?;
    Ok((header, data, before))
}
