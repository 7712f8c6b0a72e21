//! INSTALL (11.5).

use chipwire_apdu::{Aid, Header, Response, StatusWord};

use super::delegation::Mandate;
use super::{Load, recipient};
use crate::gp::domain::{self, Pending};
use crate::gp::fields::{self, Fields};
use crate::gp::registry::{Entry, Privileges, Registry, Stage};
use crate::gp::store_data::Blocks;
use crate::gp::{Result, require};
use crate::storage::{ApplicationId, State, StoredAid};
use crate::{Context, Reply};

const FOR_LOAD: u8 = 0x02;
const FOR_INSTALL: u8 = 0x04;
const FOR_MAKE_SELECTABLE: u8 = 0x08;
const FOR_SELECTABLE_INSTALL: u8 = FOR_INSTALL | FOR_MAKE_SELECTABLE;
const COMBINED: u8 = FOR_LOAD | FOR_SELECTABLE_INSTALL;
const FOR_EXTRADITION: u8 = 0x10;
const FOR_PERSONALIZATION: u8 = 0x20;
const FOR_REGISTRY_UPDATE: u8 = 0x40;

const BEGIN: u8 = 0x01;
const END: u8 = 0x03;

pub(in crate::gp) fn install(
    cx: &mut Context<'_>,
    header: Header,
    data: &[u8],
    before: Pending,
    pending: &mut Pending,
) -> Reply {
    let variant = (header.p1, header.p2);
    // Each variant has short fields, and then parameters and a token.
    let short_fields = match variant {
        (FOR_LOAD, 0) | (COMBINED, BEGIN) => 3,
        (FOR_INSTALL | FOR_MAKE_SELECTABLE | FOR_SELECTABLE_INSTALL, 0) | (COMBINED, END) => 4,
        (FOR_EXTRADITION | FOR_PERSONALIZATION | FOR_REGISTRY_UPDATE, 0) => 4,
        _ => return Err(StatusWord::INCORRECT_P1_P2),
    };
    let mut rest = Fields(data);
    (0..short_fields).try_for_each(|_| rest.short().map(drop))?;
    fields::objects(rest.long()?)?;
    let signed = Fields(data).take(data.len() - rest.0.len())?;
    let token = rest.long()?;
    rest.end()?;

    let fields = Fields(signed);
    if header.p1 == FOR_PERSONALIZATION {
        *pending = Pending::Store(personalize(cx, fields)?);
        return Ok(Response::ok([0x00]));
    }
    let mandate = Mandate::check(cx, header, signed, token)?;
    match (variant, before) {
        ((FOR_LOAD, _) | (COMBINED, BEGIN), _) => {
            let load = Load::begin(cx, mandate, fields, header.p1 == COMBINED)?;
            *pending = Pending::Load(Box::new(load));
            Ok(Response::ok([0x00]))
        }
        ((COMBINED, _), Pending::Load(load)) if load.completed().is_some() => {
            load.finish(cx)?;
            instantiate(cx, mandate, fields, Stage::Selectable, load.completed())
        }
        ((COMBINED, _), _) => Err(StatusWord::CONDITIONS_NOT_SATISFIED),
        ((FOR_INSTALL, _), _) => instantiate(cx, mandate, fields, Stage::Installed, None),
        ((FOR_MAKE_SELECTABLE, _), _) => make_selectable(cx, mandate, fields),
        ((FOR_EXTRADITION, _), _) => extradite(cx, mandate, fields),
        ((FOR_REGISTRY_UPDATE, _), _) => update_registry(cx, mandate, fields),
        _ => instantiate(cx, mandate, fields, Stage::Selectable, None),
    }
}

/// `loaded` is the file of a combined load, which the command then need not name.
fn instantiate(
    cx: &mut Context<'_>,
    mandate: Mandate,
    mut fields: Fields<'_>,
    stage: Stage,
    loaded: Option<Aid>,
) -> Reply {
    let file = fields.optional_aid()?.or(loaded).filter(|&file| loaded.is_none_or(|it| it == file));
    let (file, module, aid) = (file.ok_or(StatusWord::WRONG_DATA)?, fields.aid()?, fields.aid()?);
    let privileges = Privileges::parse(fields.short()?)?;
    let parameters = fields::optional(fields.long()?, &[0xC9])?.unwrap_or_default();

    let state = cx.kernel.state();
    let file = state.load_file(&file)?.filter(|file| file.modules.contains(&StoredAid(module)));
    let file = file.ok_or(StatusWord::DATA_NOT_FOUND)?;
    // What is part of the card is there for every domain, and its instances belong to their maker.
    let domain = if file.immutable { cx.id } else { file.domain };
    mandate.covers(state, domain)?;
    let is_possible = state.is_free(&aid)? && !state.entry(domain)?.locked;
    require(is_possible, StatusWord::CONDITIONS_NOT_SATISFIED)?;

    let id = cx.kernel.install(aid, module.as_bytes(), parameters)?;
    let state = cx.kernel.state_mut();
    let is_domain = domain::MODULES.contains(&module);
    let entry = Entry {
        stage,
        locked: false,
        privileges: Privileges::default().with(Privileges::SECURITY_DOMAIN, is_domain),
        load_file: Some(file.package.aid),
        domain: Some(domain),
    };
    state.update(id, |new| *new = entry)?;
    grant(state, id, privileges)?;
    mandate.confirm(cx, &[file.aid().as_bytes(), aid.as_bytes()])
}

fn make_selectable(cx: &mut Context<'_>, mandate: Mandate, mut fields: Fields<'_>) -> Reply {
    let aid = fields.absent().and_then(|()| fields.absent()).and_then(|()| fields.aid())?;
    let is_default = Privileges::parse(fields.short()?)?.has(Privileges::DEFAULT_SELECTED);
    let state = cx.kernel.state_mut();
    let id = state.named(&aid)?;
    mandate.covers(state, id)?;
    let entry = state.entry(id)?;
    require(
        entry.stage == Stage::Installed && !entry.locked,
        StatusWord::CONDITIONS_NOT_SATISFIED,
    )?;

    state.update(id, |entry| entry.stage = Stage::Selectable)?;
    grant(state, id, entry.privileges.with(Privileges::DEFAULT_SELECTED, is_default))?;
    let file = entry.load_file.as_ref().map(|file| file.0.as_bytes()).unwrap_or_default();
    mandate.confirm(cx, &[file, aid.as_bytes()])
}

fn extradite(cx: &mut Context<'_>, mandate: Mandate, mut fields: Fields<'_>) -> Reply {
    let new = fields.aid()?;
    let aid = fields.absent().and_then(|()| fields.aid())?;
    let old = associate(cx.kernel.state_mut(), mandate, &aid, &new)?;
    mandate.confirm(cx, &[old.as_bytes(), aid.as_bytes(), new.as_bytes()])
}

fn update_registry(cx: &mut Context<'_>, mandate: Mandate, mut fields: Fields<'_>) -> Reply {
    let new = fields.optional_aid()?;
    let aid = fields.absent().and_then(|()| fields.aid())?;
    let (privileges, parameters) = (fields.short()?, fields.long()?);
    let state = cx.kernel.state_mut();
    let id = state.named(&aid)?;
    mandate.covers(state, id)?;
    require(id != state.issuer()?.id, StatusWord::CONDITIONS_NOT_SATISFIED)?;

    let old = state.application(state.domain_of(id)?)?.aid();
    if !privileges.is_empty() {
        grant(state, id, Privileges::parse(privileges)?)?;
    }
    if let Some(new) = &new {
        associate(state, mandate, &aid, new)?;
    }
    let new = new.as_ref().map(Aid::as_bytes).unwrap_or_default();
    mandate.confirm(cx, &[old.as_bytes(), aid.as_bytes(), new, privileges, parameters])
}

/// Only its own domain personalises an application (7.3.2).
fn personalize(cx: &Context<'_>, mut fields: Fields<'_>) -> Result<Blocks> {
    let aid = fields.absent().and_then(|()| fields.absent()).and_then(|()| fields.aid())?;
    let state = cx.kernel.state();
    let id = state.named(&aid)?;
    let is_possible = state.domain_of(id)? == cx.id && !state.entry(id)?.locked;
    require(is_possible, StatusWord::CONDITIONS_NOT_SATISFIED).map(|()| Blocks::for_application(id))
}

/// Gives the application or load file `aid` to the domain `new`, and returns its old domain.
fn associate(state: &mut State, mandate: Mandate, aid: &Aid, new: &Aid) -> Result<Aid> {
    let new = recipient(state, new)?;
    let mut files = state.load_files()?;
    let old = if let Some(file) = files.iter_mut().find(|file| file.aid() == *aid) {
        mandate.covers(state, file.domain)?;
        require(!file.immutable, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        let old = std::mem::replace(&mut file.domain, new);
        state.set_load_files(&files).map(|()| old)?
    } else {
        let id = state.named(aid)?;
        mandate.covers(state, id)?;
        // A domain may become its own, but not that of one below it.
        let is_cycle = id != new && state.lineage(new).contains(&id);
        require(id != state.issuer()?.id && !is_cycle, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        let old = state.domain_of(id)?;
        state.update(id, |entry| entry.domain = Some(new)).map(|()| old)?
    };
    Ok(state.application(old)?.aid())
}

/// Sets an application's privileges, if they go together and with the rest of the card (6.6.2).
pub(super) fn grant(state: &mut State, id: ApplicationId, privileges: Privileges) -> Result {
    let entry = state.entry(id)?;
    let for_domains = Privileges::SECURITY_DOMAIN
        | Privileges::DAP_VERIFICATION
        | Privileges::MANDATED_DAP
        | Privileges::DELEGATED_MANAGEMENT
        | Privileges::AUTHORIZED_MANAGEMENT;
    let is_coherent = match entry.is_domain() {
        true => {
            privileges.has(Privileges::SECURITY_DOMAIN)
                && !(privileges.has(Privileges::DELEGATED_MANAGEMENT)
                    && privileges.has(Privileges::AUTHORIZED_MANAGEMENT))
        }
        false => !privileges.has(for_domains),
    };
    require(is_coherent, StatusWord::WRONG_DATA)?;

    // One application at a time is the default: it takes that from the issuer, and gives it back.
    let is_default = privileges.has(Privileges::DEFAULT_SELECTED);
    if is_default != entry.privileges.has(Privileges::DEFAULT_SELECTED) {
        let issuer = state.issuer()?.id;
        let is_vacant = state.entry(issuer)?.privileges.has(Privileges::DEFAULT_SELECTED);
        let is_possible = !is_default || is_vacant && entry.stage != Stage::Installed;
        require(is_possible, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        state.update(issuer, |entry| {
            entry.privileges = entry.privileges.with(Privileges::DEFAULT_SELECTED, !is_default);
        })?;
    }
    state.update(id, |entry| entry.privileges = privileges)
}
