//! STORE DATA (11.11).

use chipwire_apdu::{Command, Header, Response, StatusWord};

use super::domain::Pending;
use super::fields::{self, Fields, malformed};
use super::get_data::{self, CERTIFICATE_STORE, Cplc, DIVERSIFICATION_DATA};
use super::keys::Keys;
use super::registry::Registry;
use super::{Result, domain, require};
use crate::storage::ApplicationId;
use crate::{Context, Reply};

const LAST_BLOCK: u8 = 0x80;
const ENCRYPTION: u8 = 0x60;
const STRUCTURE: u8 = 0x18;
const GROUPED: u8 = 0x08;
const TAGGED: u8 = 0x10;

/// The data grouping that holds data objects.
const OBJECTS: u32 = 0x0070;
/// The data grouping that ends the CPLC.
const PERSONALIZATION: u32 = 0x9F66;
const KEY_REFERENCE: u32 = 0xA6;

/// A sequence of STORE DATA commands that has not ended.
#[derive(Default)]
pub(super) struct Blocks {
    /// The application that INSTALL [for personalization] has named, if any.
    target: Option<ApplicationId>,
    next: u8,
    data: Vec<u8>,
}

impl Blocks {
    pub(super) fn for_application(id: ApplicationId) -> Self {
        Self { target: Some(id), ..Self::default() }
    }
}

/// An application gets each block as it comes. A domain stores its data with the last.
pub(super) fn process(
    cx: &mut Context<'_>,
    command: &Command,
    before: Pending,
    pending: &mut Pending,
) -> Reply {
    let Header { p1, p2, .. } = command.header();
    let mut blocks = if let Pending::Store(blocks) = before { blocks } else { Blocks::default() };
    require(p2 == blocks.next, StatusWord::INCORRECT_P1_P2)?;
    blocks.next = p2.wrapping_add(1);

    let (target, channel) = (blocks.target.unwrap_or(cx.id), cx.channel());
    let code = &cx.kernel.state().application(target)?.code;
    let response = if domain::MODULES.iter().any(|module| module.as_bytes() == code) {
        // The only secrets of a domain are its keys, which PUT KEY brings.
        require(p1 & ENCRYPTION != ENCRYPTION, StatusWord::FUNCTION_NOT_SUPPORTED)?;
        blocks.data.extend_from_slice(command.data());
        require(blocks.data.len() <= cx.free_space(), StatusWord::NOT_ENOUGH_MEMORY)?;
        if p1 & LAST_BLOCK != 0 {
            store(&mut Context::new(cx.kernel, target, channel)?, p1, &blocks.data)?;
        }
        Response::ok([])
    } else {
        cx.kernel.run(target, channel, |applet, cx| applet.personalize(cx, command))?
    };
    if p1 & LAST_BLOCK == 0 {
        *pending = Pending::Store(blocks);
    }
    Ok(response)
}

fn store(cx: &mut Context<'_>, p1: u8, data: &[u8]) -> Result {
    match (p1 & STRUCTURE, groups(data)) {
        (GROUPED, groups) => store_groups(cx, &groups?),
        // Where the host does not name the structure, the data must show it.
        (0, Ok(groups)) => store_groups(cx, &groups),
        (0 | TAGGED, _) => store_objects(cx, data),
        _ => Err(StatusWord::INCORRECT_P1_P2),
    }
}

/// Each data grouping's identifier and contents.
fn groups(data: &[u8]) -> Result<Vec<(u32, &[u8])>> {
    let (mut fields, mut groups) = (Fields(data), Vec::new());
    while !fields.is_empty() {
        let id = u16::from_be_bytes(fields.array()?);
        let len = match fields.byte()? {
            0xFF => u16::from_be_bytes(fields.array()?),
            len => len.into(),
        };
        groups.push((id.into(), fields.take(len.into())?));
    }
    Ok(groups)
}

fn store_groups(cx: &mut Context<'_>, groups: &[(u32, &[u8])]) -> Result {
    groups.iter().try_for_each(|&(id, value)| match id {
        OBJECTS => store_objects(cx, value),
        // These are secret, and GET DATA would hand them to anybody.
        0x8000..=0x8FFF => Err(StatusWord::FUNCTION_NOT_SUPPORTED),
        _ => store_object(cx, id, value),
    })
}

fn store_objects(cx: &mut Context<'_>, data: &[u8]) -> Result {
    let objects = fields::objects(data)?;
    if objects.first().is_some_and(|first| first.tag().0 == KEY_REFERENCE) {
        return describe_key(cx, data);
    }
    objects.iter().try_for_each(|object| store_object(cx, object.tag().0, object.value()))
}

fn store_object(cx: &mut Context<'_>, tag: u32, value: &[u8]) -> Result {
    if tag == PERSONALIZATION && cx.id == cx.kernel.state().issuer()?.id {
        let personalization = value.try_into().map_err(malformed)?;
        return Cplc { personalization, ..Cplc::of(cx.kernel.state())? }
            .save(cx.kernel.state_mut());
    }
    let is_writable = tag <= 0xFFFF && !get_data::COMPUTED.contains(&tag);
    let fits = tag != DIVERSIFICATION_DATA || value.len() == 10;
    require(is_writable && fits, StatusWord::WRONG_DATA)?;
    get_data::store(cx, tag, value)
}

/// Stores the certificates, the allow list or the authority's identifier of an SCP11 key.
fn describe_key(cx: &mut Context<'_>, data: &[u8]) -> Result {
    let [id, version] = get_data::key_reference(data)?;
    let mut keys = Keys::of(cx)?;
    let key = keys.get_mut(version, id)?;
    if let Some(certificates) = fields::optional(data, &[CERTIFICATE_STORE])? {
        key.certificates = certificates.to_vec().into();
    } else if let Some(serials) = fields::optional(data, &[0x70])? {
        fields::objects(serials)?;
        key.allow_list = serials.to_vec().into();
    } else {
        key.authority = fields::mandatory(data, &[KEY_REFERENCE, 0x42])?.to_vec().into();
    }
    keys.save(cx)
}
