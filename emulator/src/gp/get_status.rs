//! GET STATUS (11.4).

use chipwire_apdu::tlv::Writer;
use chipwire_apdu::{Aid, Command, Header, Response, StatusWord};

use super::domain::{Pending, Settings};
use super::registry::{Privileges, Registry};
use super::{Result, fields, require};
use crate::{Context, Reply};

const ISSUER: u8 = 0x80;
const APPLICATIONS: u8 = 0x40;
const LOAD_FILES: u8 = 0x20;
const WITH_MODULES: u8 = 0x10;

const NEXT: u8 = 0x01;
const TAGGED: u8 = 0x02;

const MORE_DATA: StatusWord = StatusWord(0x6310);
const LOADED: u8 = 0x01;
/// What fits a short response with its padding and a MAC of 16 bytes.
const PAGE_LEN: usize = 239;

/// The rest of a list that did not fit one response.
pub(super) struct Pages {
    subset: u8,
    format: u8,
    /// The next page is the last here.
    rest: Vec<Vec<u8>>,
}

struct Row {
    aid: Aid,
    life_cycle: u8,
    privileges: Option<Privileges>,
    load_file: Option<Aid>,
    version: Option<[u8; 2]>,
    modules: Option<Vec<Aid>>,
    domain: Aid,
}

pub(super) fn process(
    cx: &Context<'_>,
    command: &Command,
    before: Pending,
    pending: &mut Pending,
) -> Reply {
    let Header { p1: subset, p2, .. } = command.header();
    let format = p2 & !NEXT;
    // Open Platform 2.0.1' lets the first three subsets be combined, and knows nothing else.
    let is_legacy = subset != 0 && subset & 0x1F == 0 && format == 0;
    let is_current = subset.is_power_of_two() && subset >= WITH_MODULES && format & !TAGGED == 0;
    let is_known = is_legacy || is_current && !Settings::of(cx)?.legacy_status;
    require(is_known, StatusWord::INCORRECT_P1_P2)?;

    let mut rest = match before {
        _ if p2 & NEXT == 0 => list(cx, subset, format, command.data())?,
        Pending::Status(pages) if (pages.subset, pages.format) == (subset, format) => pages.rest,
        _ => return Err(StatusWord::CONDITIONS_NOT_SATISFIED),
    };
    let page = rest.pop().ok_or(StatusWord::DATA_NOT_FOUND)?;
    if rest.is_empty() {
        return Ok(Response::ok(page));
    }
    *pending = Pending::Status(Pages { subset, format, rest });
    Ok(Response::new(page, MORE_DATA))
}

/// The pages of a list, the first last. Only an entry that is longer than a page is split.
fn list(cx: &Context<'_>, subset: u8, format: u8, criteria: &[u8]) -> Result<Vec<Vec<u8>>> {
    let prefix = fields::optional(criteria, &[0x4F])?.unwrap_or_default();
    let life_cycle = fields::optional(criteria, &[0x9F70])?;
    let tags = fields::optional(criteria, &[0x5C])?;

    let mut pages = Vec::<Vec<u8>>::new();
    for row in rows(cx, subset)? {
        if !row.aid.as_bytes().starts_with(prefix)
            || life_cycle.is_some_and(|wanted| wanted != [row.life_cycle])
        {
            continue;
        }
        let entry = if format == TAGGED { row.tagged(tags) } else { row.legacy() };
        match pages.last_mut() {
            Some(page) if page.len() + entry.len() <= PAGE_LEN => page.extend(entry),
            _ => pages.extend(entry.chunks(PAGE_LEN).map(Vec::from)),
        }
    }
    pages.reverse();
    Ok(pages)
}

fn rows(cx: &Context<'_>, subset: u8) -> Result<Vec<Row>> {
    let state = cx.kernel.state();
    let issuer = state.issuer()?.id;
    let is_visible = |id| state.reaches(cx.id, id, Privileges::GLOBAL_REGISTRY);
    let mut rows = Vec::new();
    for (application, entry) in state.entries()? {
        let (kind, life_cycle) = match application.id == issuer {
            true => (ISSUER, state.life_cycle()?.0),
            false => (APPLICATIONS, entry.life_cycle()),
        };
        if subset & kind != 0 && (kind == ISSUER || is_visible(application.id)) {
            rows.push(Row {
                aid: application.aid(),
                life_cycle,
                privileges: Some(entry.privileges),
                load_file: entry.load_file.map(|aid| aid.0),
                version: None,
                modules: None,
                domain: state.application(entry.domain.unwrap_or(issuer))?.aid(),
            });
        }
    }
    for file in state.load_files()? {
        if subset & (LOAD_FILES | WITH_MODULES) != 0 && is_visible(file.domain) {
            let modules = || file.modules.iter().map(|module| module.0).collect();
            rows.push(Row {
                aid: file.aid(),
                life_cycle: LOADED,
                privileges: None,
                load_file: None,
                version: Some([file.package.major, file.package.minor]),
                modules: (subset == WITH_MODULES).then(modules),
                domain: state.application(file.domain)?.aid(),
            });
        }
    }
    Ok(rows)
}

impl Row {
    fn legacy(&self) -> Vec<u8> {
        let [privileges, ..] = self.privileges.unwrap_or_default().encode();
        let mut entry = Writer::new();
        entry.put_untagged(self.aid).put_raw([self.life_cycle, privileges]);
        if let Some(modules) = &self.modules {
            entry.put_raw([u8::try_from(modules.len()).unwrap_or(u8::MAX)]);
            for module in modules {
                entry.put_untagged(module);
            }
        }
        entry.into_bytes()
    }

    /// The entry with all its objects, or with those that a tag list names.
    fn tagged(&self, tags: Option<&[u8]>) -> Vec<u8> {
        let mut objects = Writer::new();
        let mut put = |tag: u32, value: &[u8]| {
            let [.., last] = tag.to_be_bytes();
            if tags.is_none_or(|tags| tags.contains(&last)) {
                objects.put(tag, value);
            }
        };
        put(0x4F, self.aid.as_bytes());
        put(0x9F70, &[self.life_cycle]);
        self.privileges.iter().for_each(|privileges| put(0xC5, &privileges.encode()));
        self.load_file.iter().for_each(|file| put(0xC4, file.as_bytes()));
        self.version.iter().for_each(|version| put(0xCE, version));
        self.modules.iter().flatten().for_each(|module| put(0x84, module.as_bytes()));
        put(0xCC, self.domain.as_bytes());
        fields::object(0xE3, objects.as_bytes())
    }
}
