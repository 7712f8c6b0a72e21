//! The commands of annex C.

use alloc::vec::Vec;

use chipwire_apdu::{Aid, Command, Refused, Response, StatusWord, iso7816};
use chipwire_crypto::AnyKey;

use crate::inferred::{self, SYSTEM_SERVICE, cipher_key, encrypt, mac};
use crate::{Algorithm, Error, Framework, ManagementKey, Module};

fn command(name: &'static str, [instruction, p1]: [u8; 2], algorithm: Algorithm) -> Command {
    let p2 = match algorithm {
        Algorithm::TripleDes => 0,
        Algorithm::Sm4 => 1,
    };
    Command::new(0x00, instruction, p1, p2).with_name(name)
}

/// `message` with its MAC behind it.
fn signed(key: &AnyKey, iv: &[u8], message: &[u8]) -> Result<Vec<u8>, Error> {
    Ok([message, mac(key, iv, &[message])?.as_bytes()].concat())
}

/// The length of a field that its type or its caller keeps below 256.
fn count(field: &[u8]) -> [u8; 1] {
    [u8::try_from(field.len()).unwrap_or(u8::MAX)]
}

pub(crate) fn select_system_service() -> Command {
    iso7816::select(SYSTEM_SERVICE)
}

/// Table C.3.
pub(crate) fn prepare_card_key() -> Command {
    Command::new(0x00, 0xB2, 0x01, 0x00).with_ne(4).with_name("PREPARE FOR CARD KEY")
}

/// Table C.4. On a new card the key travels under a public one, so it stays out of traces.
pub(crate) fn load_card_key(
    algorithm: Algorithm,
    current: &ManagementKey,
    new: &ManagementKey,
    random: &[u8],
) -> Result<Command, Error> {
    let (current, new) = (cipher_key(algorithm, current)?, new.expose_secret());
    let message = [&count(new)[..], &encrypt(&current, &[&count(new), new])?].concat();
    let data = signed(&current, random, &message)?;
    Ok(command("LOAD CARD KEY", [0xB2, 0x02], algorithm).with_data(data).with_sensitive_data())
}

pub(crate) fn clear(
    algorithm: Algorithm,
    card_key: &ManagementKey,
    random: &[u8],
) -> Result<Command, Error> {
    let data = signed(&cipher_key(algorithm, card_key)?, random, &[])?;
    Ok(command("DELETE CARD FRAMEWORK", inferred::CLEAR, algorithm).with_data(data))
}

/// Table C.5, or without a module table C.13. The parameters may hold an applet's PIN or keys.
pub(crate) fn create(
    framework: &Framework<'_>,
    module: Option<&Module<'_>>,
) -> Result<Command, Error> {
    let aid = framework.aid.as_bytes();
    let (command, name) = match module {
        Some(module) => (
            Command::new(0x00, 0xB1, 0x01, 0x00).with_name("CREATE BYTECODE FRAMEWORK"),
            [&count(module.name)[..], module.name].concat(),
        ),
        None => {
            (Command::new(0x00, 0xE0, 0x00, 0x00).with_name("CREATE NATIVE FRAMEWORK"), Vec::new())
        }
    };
    let fields =
        [&framework.file_id.to_be_bytes()[..], &count(aid), aid, &name, framework.parameters];
    let command = command.with_data(fields.concat());
    match command.data().len().saturating_sub(Command::MAX_SHORT_DATA) {
        0 if framework.parameters.is_empty() => Ok(command),
        0 => Ok(command.with_sensitive_data()),
        excess => Err(Error::FrameworkTooLong(excess)),
    }
}

/// Table C.6.
pub(crate) fn load_framework(
    algorithm: Algorithm,
    card_key: &ManagementKey,
    aid: &Aid,
    is_security_domain: bool,
    key: &ManagementKey,
) -> Result<Command, Error> {
    let load_key = inferred::load_key(&cipher_key(algorithm, card_key)?, aid)?;
    let (aid, key) = (aid.as_bytes(), key.expose_secret());
    let flag = [inferred::attach_flag(is_security_domain)];
    let data = encrypt(&load_key, &[&count(aid), aid, &flag, &count(key), key])?;
    let command = command("LOAD SECURITY FRAMEWORK", [0xB1, 0x03], algorithm);
    Ok(command.with_data(data).with_sensitive_data())
}

/// Table C.7.
pub(crate) fn prepare_download(algorithm: Algorithm, aid: &Aid) -> Command {
    let data = [&inferred::PREPARE_NUMBER.to_be_bytes(), aid.as_bytes()].concat();
    command("PREPARE FOR DOWNLOAD", [0xB1, 0x05], algorithm).with_data(data).with_ne(10)
}

/// Tables C.8 and C.9.
pub(crate) fn packet(
    algorithm: Algorithm,
    session_key: &AnyKey,
    number: u16,
    code: &[u8],
    is_last: bool,
) -> Result<Command, Error> {
    let command = match is_last {
        true => command("END DOWNLOAD", inferred::LAST_PACKET, algorithm),
        false => command("DOWNLOAD", [0xB1, 0x06], algorithm),
    };
    let data = signed(session_key, &[], &[&number.to_be_bytes(), code].concat())?;
    Ok(command.with_data(data).with_ne(4))
}

/// Table C.10.
pub(crate) fn get_token(algorithm: Algorithm, aid: &Aid) -> Command {
    let data = [&inferred::length(aid.as_bytes()), aid.as_bytes()].concat();
    command("GET ACCESS TOKEN", [0xB1, 0x08], algorithm).with_data(data).with_ne(8)
}

/// Table C.11.
pub(crate) fn delete(
    algorithm: Algorithm,
    session_key: &AnyKey,
    aid: &Aid,
) -> Result<Command, Error> {
    let mac = mac(session_key, &[], &[aid.as_bytes()])?;
    Ok(command("DELETE APPLICATION", [0xB1, 0x0A], algorithm).with_data(mac.as_bytes()))
}

/// Table C.12.
pub(crate) fn promote(
    algorithm: Algorithm,
    session_key: &AnyKey,
    aid: &Aid,
) -> Result<Command, Error> {
    let data = signed(session_key, &[], aid.as_bytes())?;
    Ok(command("PROMOTE APPLICATION", [0xB1, 0x0B], algorithm).with_data(data))
}

/// Table C.14. The session key is that of the target's token.
pub(crate) fn attach(
    algorithm: Algorithm,
    session_key: &AnyKey,
    target: &Aid,
    domain: &Aid,
    domain_key: &ManagementKey,
) -> Result<Command, Error> {
    let seed = [target.as_bytes(), domain.as_bytes()];
    let consent_key = inferred::session_key(&cipher_key(algorithm, domain_key)?, &seed)?;
    let data = signed(session_key, &[], &signed(&consent_key, &[], domain.as_bytes())?)?;
    Ok(command("ATTACH SECURITY DOMAIN", [0xB1, 0x0C], algorithm).with_data(data))
}

/// The data of a successful answer to `command`.
pub(crate) fn accepted<'a>(command: &Command, response: &'a Response) -> Result<&'a [u8], Refused> {
    response.success(command).map_err(|refused| {
        let meaning = match refused.status() {
            StatusWord::FILE_NOT_FOUND if *command == select_system_service() => {
                Some("this card does not have the GM/T multi-application platform")
            }
            status => inferred::meaning(command.header(), status),
        };
        meaning.map_or(refused, |meaning| refused.with_meaning(meaning))
    })
}

/// The `N` bytes of a successful answer to `command`.
pub(crate) fn answer<const N: usize>(
    command: &Command,
    response: &Response,
) -> Result<[u8; N], Error> {
    let data = accepted(command, response)?;
    data.try_into().map_err(|_| Error::Malformed {
        command: command.name().unwrap_or("the command"),
        expected: N,
        found: data.len(),
    })
}
