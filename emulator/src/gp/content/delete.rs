//! DELETE (11.2).

use chipwire_apdu::{Aid, Header, Response, StatusWord};

use super::code_name;
use super::delegation::Mandate;
use super::install::grant;
use crate::gp::channel::{Rights, Session};
use crate::gp::registry::{LoadFile, Privileges, Registry};
use crate::gp::{Result, fields, put_key, require};
use crate::runtime::Kernel;
use crate::storage::{ApplicationId, State};
use crate::{Context, Reply};

const WITH_RELATED: u8 = 0x80;

const AID: u32 = 0x4F;
const TOKEN: u32 = 0x9E;

pub(in crate::gp) fn delete(
    cx: &mut Context<'_>,
    header: Header,
    data: &[u8],
    session: &Session,
) -> Reply {
    let objects = fields::objects(data)?;
    let aids = objects.iter().filter(|it| it.tag().0 == AID).map(|it| fields::aid(it.value()));
    let aids = aids.collect::<Result<Vec<_>>>()?;
    if aids.is_empty() {
        require(session.rights == Rights::All, StatusWord::SECURITY_NOT_SATISFIED)?;
        return put_key::delete(cx, data).map(|()| Response::ok([0x00]));
    }
    require(header.p1 == 0 && header.p2 & !WITH_RELATED == 0, StatusWord::INCORRECT_P1_P2)?;

    let signed = objects.iter().filter(|object| object.tag().0 != TOKEN);
    let signed: Vec<u8> = signed.flat_map(|object| object.encoded()).copied().collect();
    let token = fields::optional(data, &[TOKEN])?.unwrap_or_default();
    let mandate = Mandate::check(cx, header, &signed, token)?;

    let mut deletion = Deletion { kernel: cx.kernel, by: cx.id };
    for aid in &aids {
        match deletion.kernel.state().load_file(aid)? {
            Some(file) => deletion.load_file(&file, header.p2 == WITH_RELATED),
            None => deletion.application(deletion.kernel.state().named(aid)?),
        }?;
    }
    mandate.confirm(cx, &aids.iter().map(Aid::as_bytes).collect::<Vec<_>>())
}

struct Deletion<'a> {
    kernel: &'a mut Kernel,
    by: ApplicationId,
}

impl Deletion<'_> {
    fn application(&mut self, id: ApplicationId) -> Result {
        let state = self.kernel.state();
        let is_selected = self.kernel.selections().values().any(|&selected| selected == id);
        let is_possible = state.reaches(self.by, id, Privileges::GLOBAL_DELETE)
            && id != state.issuer()?.id
            && !is_selected
            && !has_dependants(state, id)?;
        require(is_possible, StatusWord::CONDITIONS_NOT_SATISFIED)?;

        let state = self.kernel.state_mut();
        let privileges = state.entry(id)?.privileges;
        grant(state, id, privileges.with(Privileges::DEFAULT_SELECTED, false))?;
        state.delete(id);
        Ok(())
    }

    fn load_file(&mut self, file: &LoadFile, with_instances: bool) -> Result {
        let (state, aid) = (self.kernel.state(), file.package.aid);
        let mut files = state.load_files()?;
        files.retain(|other| other.package.aid != aid);
        let is_imported = files.iter().flat_map(|other| &other.imports).any(|it| it.aid == aid);
        let instances = state.entries()?.into_iter().filter(|(_, it)| it.load_file == Some(aid));
        let instances: Vec<_> = instances.map(|(instance, _)| instance.id).collect();
        let is_possible = state.reaches(self.by, file.domain, Privileges::GLOBAL_DELETE)
            && !file.immutable
            && !is_imported
            && (with_instances || instances.is_empty());
        require(is_possible, StatusWord::CONDITIONS_NOT_SATISFIED)?;

        instances.into_iter().try_for_each(|id| self.application(id))?;
        let state = self.kernel.state_mut();
        state.system.remove(&code_name(&aid.0));
        state.set_load_files(&files)
    }
}

/// Whether a load file or another application has `id` for its security domain.
fn has_dependants(state: &State, id: ApplicationId) -> Result<bool> {
    Ok(state.load_files()?.iter().any(|file| file.domain == id)
        || state.entries()?.iter().any(|(other, entry)| other.id != id && entry.domain == Some(id)))
}
