//! GET DATA (11.3), and the data objects of a security domain.

use chipwire_apdu::{Command, Header, Response, StatusWord};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::channel::Protocol;
use super::domain::Settings;
use super::fields::{self, object};
use super::keys::{Key, Keys};
use super::registry::{Privileges, Registry};
use super::{Result, content};
use crate::storage::State;
use crate::{Context, Reply};

const PROVIDER_NUMBER: u32 = 0x42;
const IMAGE_NUMBER: u32 = 0x45;
const CARD_DATA: u32 = 0x66;
const CAPABILITIES: u32 = 0x67;
const SEQUENCE_COUNTER: u32 = 0xC1;
const CONFIRMATION_COUNTER: u32 = 0xC2;
pub(super) const DIVERSIFICATION_DATA: u32 = 0xCF;
const KEY_INFORMATION: u32 = 0xE0;
const APPLICATIONS: u32 = 0x2F00;
const CPLC: u32 = 0x9F7F;
pub(super) const CERTIFICATE_STORE: u32 = 0xBF21;
const RESOURCES: u32 = 0xFF21;
const HOST_AUTHORITIES: u32 = 0xFF33;
const CARD_AUTHORITIES: u32 = 0xFF34;

/// The objects that the card works out, so that STORE DATA cannot set them.
pub(super) const COMPUTED: [u32; 9] = [
    SEQUENCE_COUNTER,
    CONFIRMATION_COUNTER,
    KEY_INFORMATION,
    APPLICATIONS,
    CPLC,
    CERTIFICATE_STORE,
    RESOURCES,
    HOST_AUTHORITIES,
    CARD_AUTHORITIES,
];

/// The OID {globalPlatform}.
const GLOBAL_PLATFORM: &[u8] = b"\x2A\x86\x48\x86\xFC\x6B";
const JAVA_CARD_3: &[u8] = b"\x2B\x06\x01\x04\x01\x2A\x02\x6E\x01\x03";
/// The parameter "i" of SCP11: variants a, b and c, with certificate chains.
const SCP11_OPTIONS: u8 = 0x1B;

/// The card production life cycle data. What is not named here is zero.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Cplc {
    /// The chip's serial number and batch.
    #[serde(with = "serde_bytes")]
    pub(super) serial: [u8; 6],
    /// Who personalised the card, when, and with what.
    #[serde(with = "serde_bytes")]
    pub(super) personalization: [u8; 8],
}

impl Cplc {
    pub(super) fn of(state: &State) -> Result<Self> {
        state.system.get("cplc")
    }

    pub(super) fn save(&self, state: &mut State) -> Result {
        state.system.put("cplc", self)
    }

    fn encode(&self) -> Vec<u8> {
        [&[0; 12][..], &self.serial, &[0; 16], &self.personalization].concat()
    }
}

pub(super) fn process(cx: &mut Context<'_>, command: &Command) -> Reply {
    let Header { class, p1, p2, .. } = command.header();
    let tag = u32::from(u16::from_be_bytes([p1, p2]));
    let value = value(cx, tag, command.data())?.ok_or(StatusWord::DATA_NOT_FOUND)?;
    let is_tagged = class.is_proprietary() && tag != APPLICATIONS;
    Ok(Response::ok(if is_tagged { object(tag, value) } else { value }))
}

fn value(cx: &mut Context<'_>, tag: u32, query: &[u8]) -> Result<Option<Vec<u8>>> {
    if let Some(value) = stored(cx, tag)? {
        return Ok(Some(value));
    }
    let (state, settings, keys) = (cx.kernel.state(), Settings::of(cx)?, Keys::of(cx)?);
    let value = match tag {
        CARD_DATA => recognition_data(cx)?,
        CAPABILITIES => capabilities(settings),
        DIVERSIFICATION_DATA => diversification_data(cx)?,
        CPLC => Cplc::of(state)?.encode(),
        CONFIRMATION_COUNTER => content::confirmation_counter(state)?.to_be_bytes().to_vec(),
        SEQUENCE_COUNTER => {
            let counter = keys.channel_set(0, settings).map(|set| set.counter.to_be_bytes());
            match (settings.protocol, counter) {
                (Protocol::Scp02, Some([_, _, digits @ ..])) => digits.to_vec(),
                (Protocol::Scp03, Some([_, digits @ ..])) => digits.to_vec(),
                _ => Vec::new(),
            }
        }
        KEY_INFORMATION => (keys.all.iter())
            .flat_map(|key| {
                object(0xC0, [vec![key.id, key.version], key.material.components()].concat())
            })
            .collect(),
        APPLICATIONS => (state.applications().iter())
            .filter(|it| state.reaches(cx.id, it.id, Privileges::GLOBAL_REGISTRY))
            .flat_map(|application| object(0x61, object(0x4F, application.aid())))
            .collect(),
        RESOURCES => resources(state),
        CERTIFICATE_STORE => {
            let [id, version] = key_reference(query)?;
            keys.first(version, id).map(|key| key.certificates.to_vec()).unwrap_or_default()
        }
        HOST_AUTHORITIES => authorities(&keys, Key::is_authority),
        CARD_AUTHORITIES => authorities(&keys, Key::is_for_scp11),
        _ => Vec::new(),
    };
    Ok(Some(value).filter(|value| !value.is_empty()))
}

/// The identifier and version in a control reference template.
pub(super) fn key_reference(template: &[u8]) -> Result<[u8; 2]> {
    fields::mandatory(template, &[0xA6, 0x83])?.try_into().map_err(fields::malformed)
}

fn name(tag: u32) -> String {
    format!("object {tag:04X}")
}

fn stored(cx: &Context<'_>, tag: u32) -> Result<Option<Vec<u8>>> {
    Ok(cx.get::<Option<ByteBuf>>(&name(tag))?.map(ByteBuf::into_vec))
}

pub(super) fn store(cx: &mut Context<'_>, tag: u32, value: &[u8]) -> Result {
    cx.put(&name(tag), serde_bytes::Bytes::new(value))
}

/// The numbers of the domain's provider and of the domain: for the issuer's, the IIN and the CIN.
pub(super) fn identification(cx: &Context<'_>) -> Result<[Vec<u8>; 2]> {
    let number = |tag| stored(cx, tag).map(Option::unwrap_or_default);
    Ok([number(PROVIDER_NUMBER)?, number(IMAGE_NUMBER)?])
}

/// Unless it was stored: the end of the domain's AID, and the chip's date, serial and batch.
pub(super) fn diversification_data(cx: &Context<'_>) -> Result<Vec<u8>> {
    let end = cx.aid().as_bytes().last_chunk::<2>().copied().unwrap_or_default();
    let default = [&end[..], &[0; 2], &Cplc::of(cx.kernel.state())?.serial].concat();
    Ok(stored(cx, DIVERSIFICATION_DATA)?.unwrap_or(default))
}

/// The card recognition data (H.2), with its tag.
pub(super) fn recognition_data(cx: &Context<'_>) -> Result<Vec<u8>> {
    let oid = |arcs: &[u8]| object(0x06, [GLOBAL_PLATFORM, arcs].concat());
    let Settings { protocol, options, .. } = Settings::of(cx)?;
    let version: &[u8] = match protocol {
        Protocol::Scp01 => &[2, 2, 1, 1],
        Protocol::Scp02 => &[2, 2, 2, 1],
        Protocol::Scp03 => &[2, 2, 3],
    };
    let mut objects = vec![
        oid(&[1]),
        object(0x60, oid(version)),
        object(0x63, oid(&[3])),
        object(0x64, oid(&[4, protocol as u8, options])),
    ];
    if Keys::of(cx)?.all.iter().any(Key::is_for_scp11) {
        let s16 = u8::from(protocol == Protocol::Scp03 && options & 0x01 != 0) << 6;
        objects.push(object(0x64, oid(&[4, 0x11, SCP11_OPTIONS | s16])));
    }
    objects.extend([object(0x65, oid(&[2, 1, 3])), object(0x66, object(0x06, JAVA_CARD_3))]);
    Ok(object(0x73, objects.concat()))
}

/// The card capability information (H.4): the domain's protocol, the privileges that domains and
/// other applications can have, and the hashes of load files.
fn capabilities(Settings { protocol, options, .. }: Settings) -> Vec<u8> {
    let key_sizes = if protocol == Protocol::Scp03 { object(0x82, [0x07]) } else { Vec::new() };
    let channel = [object(0x80, [protocol as u8]), object(0x81, [options]), key_sizes];
    let privileges = [object(0x81, [0xFD, 0x5E, 0x00]), object(0x82, [0x1C, 0x02, 0x00])];
    let hashes = object(0x83, [0x01, 0x02, 0x03, 0x04]);
    [object(0xA0, channel.concat()), privileges.concat(), hashes].concat()
}

/// The extended card resources of ETSI TS 102 226: applications and free memory.
fn resources(state: &State) -> Vec<u8> {
    let count = u16::try_from(state.applications().len().saturating_sub(1)).unwrap_or(u16::MAX);
    let free = u32::try_from(state.free_space()).unwrap_or(u32::MAX).to_be_bytes();
    [object(0x81, count.to_be_bytes()), object(0x82, free), object(0x83, free)].concat()
}

fn authorities(keys: &Keys, is_wanted: fn(&Key) -> bool) -> Vec<u8> {
    (keys.all.iter().filter(|key| is_wanted(key) && !key.authority.is_empty()))
        .flat_map(|key| {
            [object(0x42, &key.authority), object(0x83, [key.id, key.version])].concat()
        })
        .collect()
}
