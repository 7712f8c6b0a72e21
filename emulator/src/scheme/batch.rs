//! The batch application: it makes the commands that manage another card, so that the keys of that
//! card's manager never reach the computer between them.

use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_crypto::TripleDes;

use super::channel::{Channel, KeySet};
use super::vault::{SHARE_CARD_MANAGER_ROOT, SHARE_DECRYPT};
use super::{ISSUER, ROOT, ROOT_BATCH};
use super::{cipher, data, ensure, expect_parameters, instruction, parameters};
use crate::{Applet, Context, Reply, Secret};

const COMMANDS: &[[u8; 2]] =
    &[[0x80, 0xD8], [0x80, 0x3A], [0x80, 0x36], [0x80, 0x38], [0x80, 0x3C], [0x80, 0x3E]];

const OUT_OF_ORDER: StatusWord = StatusWord::CONDITIONS_NOT_SATISFIED;
const ALGORITHM_NOT_SUPPORTED: StatusWord = StatusWord(0x9484);
const WRONG_CHECK_VALUE: StatusWord = StatusWord(0x9485);

const INITIAL_KEYS: &str = "initial keys";

/// Algorithm, length, key, length, check value.
const KEY_FIELD_LEN: usize = 22;

#[derive(Default)]
pub(super) struct Batch {
    selected: Option<Selected>,
    challenge: Option<[u8; 8]>,
    channel: Option<Channel>,
}

enum Selected {
    /// The keys that blank cards come with.
    Initial,
    /// The keys of the chip with this serial.
    Diversified([u8; 6]),
    /// Keys that stand in for a chip's diversified ones.
    Given(KeySet),
}

impl Applet for Batch {
    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        let answer = match instruction(command, COMMANDS)? {
            0xD8 => self.put_key(cx, command).map(|()| Vec::new()),
            0x3A => self.select_key(command).map(|()| Vec::new()),
            0x36 => self.get_initialize_update(cx, command),
            0x38 => self.get_external_authenticate(cx, command),
            0x3C => self.get_put_key(cx, command),
            _ => self.compute_mac(command),
        };
        answer.map(Response::ok)
    }
}

impl Batch {
    fn put_key(&mut self, cx: &mut Context<'_>, command: &Command) -> Result<(), StatusWord> {
        let [set @ (1 | 2), 0] = parameters(command) else {
            return Err(StatusWord::INCORRECT_P1_P2);
        };
        // With nothing to decrypt, this only asks whether the PIN was verified.
        ask_key_application(cx, &[SHARE_DECRYPT])?;
        let keys = match command.data().as_chunks() {
            ([only], []) => read_key(cx, only).map(|key| [key.clone(), key.clone(), key])?,
            ([enc, mac, kek], []) => [read_key(cx, enc)?, read_key(cx, mac)?, read_key(cx, kek)?],
            _ => return Err(StatusWord::WRONG_DATA),
        };
        match (set, &mut self.selected) {
            (1, _) => return cx.put(INITIAL_KEYS, &keys),
            (_, None | Some(Selected::Initial)) => return Err(StatusWord::DATA_NOT_FOUND),
            (_, Some(selected)) => *selected = Selected::Given(keys),
        }
        Ok(())
    }

    fn select_key(&mut self, command: &Command) -> Result<(), StatusWord> {
        self.selected = Some(match parameters(command) {
            [1, 0] => data::<0>(command).map(|_| Selected::Initial)?,
            [2, 0] => Selected::Diversified(*data(command)?),
            _ => return Err(StatusWord::INCORRECT_P1_P2),
        });
        Ok(())
    }

    fn get_initialize_update(
        &mut self,
        cx: &mut Context<'_>,
        command: &Command,
    ) -> Result<Vec<u8>, StatusWord> {
        let [version, 0] = parameters(command) else { return Err(StatusWord::INCORRECT_P1_P2) };
        expect_le(command, 0x0D)?;
        self.channel = None;
        let challenge = self.challenge.insert(cx.random());
        Ok([&[0x80, 0x50, version, 0x00, 0x08][..], challenge].concat())
    }

    fn get_external_authenticate(
        &mut self,
        cx: &mut Context<'_>,
        command: &Command,
    ) -> Result<Vec<u8>, StatusWord> {
        let [level @ (0 | 1 | 3), 0] = parameters(command) else {
            return Err(StatusWord::INCORRECT_P1_P2);
        };
        let answer = data(command)?;
        expect_le(command, 0x15)?;
        let keys = self.keys(cx)?;
        let challenge = self.challenge.take().ok_or(OUT_OF_ORDER)?;
        let (channel, authenticate) = Channel::open(keys, level, &challenge, answer)?;
        self.channel = Some(channel);
        Ok(authenticate)
    }

    fn get_put_key(&self, cx: &mut Context<'_>, command: &Command) -> Result<Vec<u8>, StatusWord> {
        let [old @ ..=0x7F, new @ ..=0x7F] = parameters(command) else {
            return Err(StatusWord::INCORRECT_P1_P2);
        };
        expect_le(command, 0x48)?;
        let channel = self.channel.as_ref().ok_or(OUT_OF_ORDER)?;
        // No key set has the version 00, so that stands for "as before".
        let new = if new == 0 { old.max(1) } else { new };
        channel.put_key(old, new, &self.keys(cx)?)
    }

    fn compute_mac(&mut self, command: &Command) -> Result<Vec<u8>, StatusWord> {
        expect_parameters(command, [0, 0])?;
        // A refusal must not move the chain of MACs on.
        let mut channel = self.channel.clone().ok_or(OUT_OF_ORDER)?;
        let wrapped = match command.data().split_first_chunk() {
            Some((header, [lc, data @ ..])) if usize::from(*lc) == data.len() => {
                channel.wrap(*header, data)?
            }
            _ => return Err(StatusWord::WRONG_LENGTH),
        };
        ensure(wrapped.len() <= Command::MAX_SHORT_NE, StatusWord::WRONG_LENGTH)?;
        expect_le(command, wrapped.len())?;
        self.channel = Some(channel);
        Ok(wrapped)
    }

    fn keys(&self, cx: &mut Context<'_>) -> Result<KeySet, StatusWord> {
        match self.selected.as_ref().ok_or(OUT_OF_ORDER)? {
            Selected::Initial => cx.get::<Option<KeySet>>(INITIAL_KEYS)?.ok_or(OUT_OF_ORDER),
            Selected::Given(keys) => Ok(keys.clone()),
            &Selected::Diversified([a, b, c, d, e, f]) => {
                let root = ask_key_application(cx, &[SHARE_CARD_MANAGER_ROOT])?;
                let key = |n| {
                    let factor = [a, b, c, d, e, f, 0xCC, n, a, b, c, d, e, f, 0x33, n];
                    cipher::diversify(&root, &factor)
                };
                Ok([key(1)?, key(2)?, key(3)?])
            }
        }
    }
}

fn ask_key_application(cx: &mut Context<'_>, request: &[u8]) -> Result<Secret, StatusWord> {
    let server = if cx.aid() == ROOT_BATCH { ROOT } else { ISSUER };
    cx.call(server, request)
}

fn read_key(cx: &mut Context<'_>, field: &[u8; KEY_FIELD_LEN]) -> Result<Secret, StatusWord> {
    let [algorithm, 0x10, encrypted @ .., 0x03, a, b, c] = *field else {
        return Err(StatusWord::WRONG_DATA);
    };
    ensure(algorithm == 0x81, ALGORITHM_NOT_SUPPORTED)?;
    let key = ask_key_application(cx, &[&[SHARE_DECRYPT][..], &encrypted].concat())?;
    ensure(key.key::<TripleDes>()?.check_value().0 == [a, b, c], WRONG_CHECK_VALUE)?;
    Ok(key)
}

/// Le is the answer's length, or `00`, or absent as on T=0.
fn expect_le(command: &Command, length: usize) -> Result<(), StatusWord> {
    let suits = [0, length, Command::MAX_SHORT_NE].contains(&command.ne());
    ensure(suits, StatusWord::from([0x6C, u8::try_from(length).unwrap_or(0)]))
}
