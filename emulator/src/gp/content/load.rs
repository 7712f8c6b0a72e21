//! LOAD (11.6). The blocks wait in volatile memory, so only the last one changes the card.

use chipwire_apdu::{Aid, Command, Header, Response, StatusWord};
use sha1::Sha1;
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::delegation::Mandate;
use super::{code_name, package, recipient};
use crate::gp::domain::Pending;
use crate::gp::fields::{self, Fields};
use crate::gp::keys::{DAP, Keys};
use crate::gp::registry::{Privileges, Registry};
use crate::gp::{Result, require};
use crate::{Context, Reply};

const LAST_BLOCK: u8 = 0x80;

const DAP_BLOCK: u32 = 0xE2;
const DATA_BLOCK: u32 = 0xC4;

/// What INSTALL [for load] has announced, and how much of it has come.
pub(in crate::gp) struct Load {
    mandate: Mandate,
    aid: Aid,
    domain: Aid,
    hash: Vec<u8>,
    /// Whether the file waits for the INSTALL that ends a combined load and installation.
    is_combined: bool,
    /// The number of the next block, which goes from FF to 00. `None` after the last.
    next: Option<u8>,
    data: Vec<u8>,
}

impl Load {
    /// INSTALL [for load], whose fields before the token are `fields`.
    pub(super) fn begin(
        cx: &Context<'_>,
        mandate: Mandate,
        mut fields: Fields<'_>,
        is_combined: bool,
    ) -> Result<Self> {
        let (aid, domain) = (fields.aid()?, fields.optional_aid()?.unwrap_or(cx.aid()));
        let hash = fields.short()?.to_vec();
        // A token vouches for the file through its hash.
        let is_enough = digest(&hash, &[]).is_some() || hash.is_empty() && !mandate.is_delegated;
        require(is_enough, StatusWord::WRONG_DATA)?;

        let state = cx.kernel.state();
        require(state.is_free(&aid)?, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        mandate.covers(state, recipient(state, &domain)?)?;
        Ok(Self { mandate, aid, domain, hash, is_combined, next: Some(0), data: Vec::new() })
    }

    /// The AID of a combined load's file, once all of that has come.
    pub(super) fn completed(&self) -> Option<Aid> {
        self.next.is_none().then_some(self.aid)
    }

    /// Checks the file and puts it in the registry.
    pub(super) fn finish(&self, cx: &mut Context<'_>) -> Result {
        let objects = fields::objects(&self.data)?;
        let (code, signatures) = objects.split_last().ok_or(StatusWord::WRONG_DATA)?;
        let is_well_formed =
            code.tag().0 == DATA_BLOCK && signatures.iter().all(|it| it.tag().0 == DAP_BLOCK);
        require(is_well_formed, StatusWord::WRONG_DATA)?;
        let code = code.value();
        let is_announced = digest(&self.hash, code).is_none_or(|hash| hash == self.hash);
        require(is_announced, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        self.verify(cx, signatures.iter().map(|block| block.value()))?;

        // Another logical channel may have changed the card since the load began.
        let state = cx.kernel.state_mut();
        require(state.is_free(&self.aid)?, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        let file = package::parse(code, recipient(state, &self.domain)?)?;
        require(file.aid() == self.aid, StatusWord::WRONG_DATA)?;
        let mut files = state.load_files()?;
        let links = file.imports.iter().all(|import| package::is_available(import, &files));
        require(links, StatusWord::DATA_NOT_FOUND)?;

        files.push(file);
        state.set_load_files(&files)?;
        state.system.put(&code_name(&self.aid), serde_bytes::Bytes::new(code))
    }

    /// Checks each DAP block, and that every domain that demands one has got one (9.2.1).
    fn verify<'a>(&self, cx: &mut Context<'_>, blocks: impl Iterator<Item = &'a [u8]>) -> Result {
        let (mut satisfied, channel) = (Vec::new(), cx.channel());
        for block in blocks {
            let aid = fields::aid(fields::mandatory(block, &[0x4F])?)?;
            let signature = fields::mandatory(block, &[0xC3])?;
            let id = cx.kernel.state().named(&aid)?;
            let verifier = Privileges::DAP_VERIFICATION | Privileges::MANDATED_DAP;
            let may_verify = cx.kernel.state().entry(id)?.privileges.has(verifier);
            require(may_verify && !self.hash.is_empty(), StatusWord::CONDITIONS_NOT_SATISFIED)?;

            let keys = Keys::of(&Context::new(cx.kernel, id, channel)?)?;
            let is_right =
                keys.get(DAP, 1).is_some_and(|key| key.material.verifies(&self.hash, signature));
            require(is_right, StatusWord::CONDITIONS_NOT_SATISFIED)?;
            satisfied.push(id);
        }
        cx.kernel.state().entries()?.into_iter().try_for_each(|(domain, entry)| {
            let demands = entry.privileges.has(Privileges::MANDATED_DAP)
                || entry.privileges.has(Privileges::DAP_VERIFICATION)
                    && domain.aid() == self.domain;
            require(
                !demands || satisfied.contains(&domain.id),
                StatusWord::CONDITIONS_NOT_SATISFIED,
            )
        })
    }
}

pub(in crate::gp) fn load(
    cx: &mut Context<'_>,
    command: &Command,
    before: Pending,
    pending: &mut Pending,
) -> Reply {
    let Header { p1, p2, .. } = command.header();
    let Pending::Load(mut load) = before else { return Err(StatusWord::CONDITIONS_NOT_SATISFIED) };
    require(p1 & !LAST_BLOCK == 0 && load.next == Some(p2), StatusWord::INCORRECT_P1_P2)?;
    load.data.extend_from_slice(command.data());
    require(load.data.len() <= cx.free_space(), StatusWord::NOT_ENOUGH_MEMORY)?;
    load.next = (p1 != LAST_BLOCK).then_some(p2.wrapping_add(1));

    if load.next.is_some() || load.is_combined {
        *pending = Pending::Load(load);
        return Ok(Response::ok([0x00]));
    }
    load.finish(cx)?;
    load.mandate.confirm(cx, &[load.aid.as_bytes(), load.domain.as_bytes()])
}

/// The hash of `code` by the algorithm whose hashes are as long as `announced`.
fn digest(announced: &[u8], code: &[u8]) -> Option<Vec<u8>> {
    Some(match announced.len() {
        20 => Sha1::digest(code).to_vec(),
        32 => Sha256::digest(code).to_vec(),
        48 => Sha384::digest(code).to_vec(),
        64 => Sha512::digest(code).to_vec(),
        _ => return None,
    })
}
