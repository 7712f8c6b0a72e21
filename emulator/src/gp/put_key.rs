//! PUT KEY (11.8), and DELETE for keys (11.2).

use std::collections::BTreeSet;

use chipwire_apdu::{Command, Header, Response, StatusWord};
use chipwire_crypto::{AnyKey, Cipher};
use zeroize::Zeroizing;

use super::channel::Session;
use super::curve::{Curve, PrivateKey, PublicKey};
use super::domain::Settings;
use super::fields::{self, Fields, malformed};
use super::keys::{self, INITIAL, Key, Keys, Material};
use super::registry::{Registry, Stage};
use super::{Result, require};
use crate::{Context, Reply};

const UNKNOWN_ALGORITHM: StatusWord = StatusWord(0x9484);
const WRONG_CHECK_VALUE: StatusWord = StatusWord(0x9485);

/// The bit of P1 that announces more commands, and of P2, more keys.
const MORE: u8 = 0x80;

pub(super) fn process(cx: &mut Context<'_>, command: &Command, session: &Session) -> Reply {
    let Header { p1, p2, .. } = command.header();
    let old_version = if p1 == INITIAL { INITIAL } else { p1 & !MORE };
    let mut fields = Fields(command.data());
    let version = fields.byte()?;
    require(matches!(version, 0x01..=0x7F), StatusWord::WRONG_DATA)?;

    let cipher = Settings::of(cx)?.protocol.cipher();
    let mut keys = Keys::of(cx)?;
    let mut answer = vec![version];
    let mut new = Vec::new();
    for id in p2 & !MORE..MORE {
        let (material, check_value) = read_key(&mut fields, &session.dek)?;
        let key = Key::new(version, id, material);
        let suits_channel = matches!(
            (&key.material, cipher),
            (Material::Des(_), Cipher::TripleDes) | (Material::Aes(_), Cipher::Aes)
        );
        require(suits_channel || !key.is_for_channel(), UNKNOWN_ALGORITHM)?;
        answer.extend(check_value);
        new.push(key);
        if fields.is_empty() || p2 & MORE == 0 {
            break;
        }
    }
    fields.end()?;

    if new.iter().any(Key::is_for_channel) {
        keys.counters.remove(&version);
    }
    match old_version {
        0 => add(&mut keys, new, Settings::of(cx)?),
        _ => replace(&mut keys, old_version, version, new),
    }?;
    save(cx, &keys).map(|()| Response::ok(answer))
}

fn add(keys: &mut Keys, new: Vec<Key>, settings: Settings) -> Result {
    for key in new {
        require(keys.get(key.version, key.id).is_none(), StatusWord::WRONG_DATA)?;
        let version = key.version;
        keys.all.push(key);
        if keys.channel_set(version, settings).is_some() {
            keys.all.retain(|key| key.version != INITIAL);
        }
    }
    Ok(())
}

fn replace(keys: &mut Keys, old_version: u8, version: u8, new: Vec<Key>) -> Result {
    // The keys of a set that are not replaced follow the others to the new version.
    let moves_set = new.iter().any(Key::is_for_channel);
    for key in new {
        let id = key.id;
        *keys.get_mut(old_version, id)? = key;
    }
    let rest = keys.all.iter_mut().filter(|key| key.version == old_version);
    rest.filter(|key| moves_set && key.is_for_channel()).for_each(|key| key.version = version);

    let places: BTreeSet<_> = keys.all.iter().map(|key| (key.version, key.id)).collect();
    require(places.len() == keys.all.len(), StatusWord::WRONG_DATA)
}

/// Deletes the keys that have the identifier in `D0` and the version in `D2`. One may be left out.
pub(super) fn delete(cx: &mut Context<'_>, criteria: &[u8]) -> Result {
    let (id, version) =
        (fields::optional(criteria, &[0xD0])?, fields::optional(criteria, &[0xD2])?);
    require(id.or(version).is_some(), StatusWord::WRONG_DATA)?;
    let mut keys = Keys::of(cx)?;
    let count = keys.all.len();
    keys.all.retain(|key| {
        id.is_some_and(|id| id != [key.id]) || version.is_some_and(|it| it != [key.version])
    });
    require(keys.all.len() < count, StatusWord::DATA_NOT_FOUND)?;
    save(cx, &keys)
}

/// Saves the keys, unless that would leave nobody able to authenticate.
fn save(cx: &mut Context<'_>, keys: &Keys) -> Result {
    let could_open = Keys::can_open_channel(cx)?;
    keys.save(cx)?;
    if Keys::can_open_channel(cx)? {
        return cx.kernel.state_mut().update(cx.id, |entry| entry.stage = Stage::Personalized);
    }
    require(!could_open, StatusWord::CONDITIONS_NOT_SATISFIED)
}

/// The next key of a command, and the check value that came with it.
fn read_key<'a>(fields: &mut Fields<'a>, dek: &AnyKey) -> Result<(Material, &'a [u8])> {
    let (kind, value) = (fields.byte()?, fields.long()?);
    let material = match kind {
        keys::DES | keys::DES_ECB | keys::AES => {
            let cipher = if kind == keys::AES { Cipher::Aes } else { Cipher::TripleDes };
            let key = AnyKey::new(cipher, &decrypt(value, dek)?).map_err(malformed)?;
            let check_value = fields.short()?;
            let is_right = check_value.is_empty() || check_value == key.check_value().0;
            require(is_right, WRONG_CHECK_VALUE)?;
            return Ok((Material::symmetric(&key), check_value));
        }
        keys::EC_PUBLIC => Material::EcPublic(PublicKey::new(read_curve(fields)?, value)?),
        keys::EC_PRIVATE => {
            Material::EcPrivate(PrivateKey::new(read_curve(fields)?, &decrypt(value, dek)?)?)
        }
        keys::RSA_MODULUS => {
            require(fields.byte()? == keys::RSA_EXPONENT, StatusWord::WRONG_DATA)?;
            let exponent = fields.long()?;
            let fits = matches!((value.len(), exponent.len()), (128..=256, 1..=8));
            require(fits, StatusWord::WRONG_DATA)?;
            Material::RsaPublic {
                modulus: value.to_vec().into(),
                exponent: exponent.to_vec().into(),
            }
        }
        _ => return Err(UNKNOWN_ALGORITHM),
    };
    // Asymmetric keys have no check value, and hosts differ on whether they say so.
    if !fields.is_empty() {
        fields.absent()?;
    }
    Ok((material, &[]))
}

fn read_curve(fields: &mut Fields<'_>) -> Result<Curve> {
    require(fields.byte()? == keys::EC_CURVE, StatusWord::WRONG_DATA)?;
    Curve::referenced(fields.long()?).ok_or(UNKNOWN_ALGORITHM)
}

/// A key comes as whole blocks, which hosts may or may not put after its length in the clear.
fn decrypt(value: &[u8], dek: &AnyKey) -> Result<Zeroizing<Vec<u8>>> {
    let (len, blocks) = match value {
        [len, blocks @ ..] if value.len() % dek.cipher().block_len() == 1 => {
            ((*len).into(), blocks)
        }
        _ => (value.len(), value),
    };
    let mut key = Zeroizing::new(blocks.to_vec());
    match dek.cipher() {
        Cipher::Aes => dek.decrypt_cbc(&[], &mut key),
        _ => dek.decrypt_ecb(&mut key),
    }
    .map_err(malformed)?;
    require(len <= key.len(), StatusWord::WRONG_DATA)?;
    key.truncate(len);
    Ok(key)
}
