//! The user card's applets: binary files behind keys, which are open until personalisation ends.

use chipwire_apdu::{Command, Response, StatusWord};

use super::cipher::{self, KEY_LEN};
use super::{PIN_LEN, data, ensure, expect_parameters, instruction, parameters};
use crate::files::Structure;
use crate::{Applet, Context, Reply, Retries, Secret};

const COMMON: [[u8; 2]; 7] =
    [[0x80, 0xEF], [0, 0x84], [0, 0x82], [0x84, 0xD4], [0, 0xA4], [0, 0xB0], [0, 0xD6]];
const IDENTITY_ONLY: &[[u8; 2]] = &[[0, 0x88], [0, 0x20], [0x80, 0x5E]];
const RECORDS: &[[u8; 2]] = &[[0, 0xB2], [0, 0xDC]];

const KEY_UPDATE_FAILED: StatusWord = StatusWord(0x6704);
const PAST_END: StatusWord = StatusWord(0x6706);
const WRITE_FAILED: StatusWord = StatusWord(0x6707);
const NO_CHECK_KEY: StatusWord = StatusWord(0x6708);
const NO_PIN: StatusWord = StatusWord(0x6709);
const WRONG_CRYPTOGRAM: StatusWord = StatusWord(0x670A);
const WRONG_PIN: StatusWord = StatusWord(0x670B);
const PIN_CHANGE_FAILED: StatusWord = StatusWord(0x670C);
const NO_CHALLENGE: StatusWord = StatusWord(0x670E);
const READ_FAILED: StatusWord = StatusWord(0x670F);
const NO_KEY: StatusWord = StatusWord(0x6715);
const WRONG_MASTER_KEY: StatusWord = StatusWord(0x6722);

const PERSONALIZED: &str = "personalised";
const FIRST_MASTER_KEY: &str = "first master key";
const PIN: &str = "pin";
const INITIAL_PIN: &str = "initial pin";
const PIN_TRIES: Retries = Retries::new("pin tries", 3);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// APP00. Its read key proves the card genuine, and its write key resets the PIN.
    Identity,
    /// APP01.
    OneWriteKey,
    /// APP02. The second write key guards the first file.
    TwoWriteKeys,
}

impl Kind {
    /// The sizes of the files 0001, 0002 and so on.
    fn files(self) -> &'static [u16] {
        match self {
            Self::Identity => &[16],
            Self::OneWriteKey => &[256, 128, 1024, 1024],
            Self::TwoWriteKeys => &[300, 200, 400, 4000],
        }
    }

    fn key(self, command: &Command) -> Result<Key, StatusWord> {
        match parameters(command) {
            [0, 0] => Ok(Key::Master),
            [1, 0] => Ok(Key::Read),
            [2, 0] => Ok(Key::Write),
            [2, 1] if self == Self::TwoWriteKeys => Ok(Key::SecondWrite),
            _ => Err(StatusWord::INCORRECT_P1_P2),
        }
    }

    fn write_key(self, file: u16) -> Key {
        match (self, file) {
            (Self::Identity, _) => Key::Master,
            (Self::TwoWriteKeys, 1) => Key::SecondWrite,
            _ => Key::Write,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Key {
    Master,
    Read,
    Write,
    SecondWrite,
}

impl Key {
    fn name(self) -> &'static str {
        match self {
            Self::Master => "master key",
            Self::Read => "read key",
            Self::Write => "write key",
            Self::SecondWrite => "second write key",
        }
    }

    fn get(self, cx: &Context<'_>) -> Result<Option<Secret>, StatusWord> {
        cx.get(self.name())
    }
}

pub(super) struct User {
    kind: Kind,
    file: Option<u16>,
    challenge: Option<[u8; 8]>,
    /// The keys that the terminal has proved since selection, or since its last wrong proof.
    proved: Vec<Key>,
}

impl Applet for User {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        for (id, &size) in (1..).zip(self.kind.files()) {
            cx.files_mut()?.create(id, None, Structure::Binary { size })?;
        }
        if parameters.is_empty() {
            return Ok(());
        }
        let (key, pin) = parameters.split_at_checked(KEY_LEN).ok_or(StatusWord::WRONG_DATA)?;
        cx.put(FIRST_MASTER_KEY, &Secret::new(key))?;
        cx.put(Key::Master.name(), &Secret::new(key))?;
        if pin.is_empty() {
            return Ok(());
        }
        ensure(self.kind == Kind::Identity && pin.len() == PIN_LEN, StatusWord::WRONG_DATA)?;
        cx.put(INITIAL_PIN, &Secret::new(pin))?;
        cx.put(PIN, &Secret::new(pin))
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        let own = if self.kind == Kind::Identity { IDENTITY_ONLY } else { RECORDS };
        let offset = usize::from(u16::from_be_bytes(parameters(command)));
        match instruction(command, &[&COMMON, own].concat())? {
            0xEF => {
                expect_parameters(command, [0, 0])?;
                cx.remove(FIRST_MASTER_KEY)?;
                cx.put(PERSONALIZED, &true)?;
            }
            0x84 => {
                ensure(command.ne() == 8, StatusWord::WRONG_LENGTH)?;
                return Ok(Response::ok(*self.challenge.insert(cx.random())));
            }
            0x88 => {
                expect_parameters(command, [1, 0])?;
                let key = Key::Read.get(cx)?.ok_or(NO_CHECK_KEY)?;
                return cipher::encrypt_ecb(&key, data::<8>(command)?).map(Response::ok);
            }
            0x82 => self.authenticate(cx, command)?,
            0xD4 => self.update_key(cx, command)?,
            0xA4 => {
                expect_parameters(command, [0, 0])?;
                self.file = None;
                self.file = Some(cx.files()?.get(u16::from_be_bytes(*data(command)?))?.id());
            }
            0xB0 => return self.read(cx, offset, command.ne()),
            0xB2 => return self.read(cx, record_offset(command, command.ne())?, command.ne()),
            0xD6 => self.write(cx, offset, command.data())?,
            0xDC => {
                self.write(cx, record_offset(command, command.data().len())?, command.data())?
            }
            0x20 => verify_pin(cx, command, data::<PIN_LEN>(command)?)?,
            _ => {
                let (old, new) = data::<{ 2 * PIN_LEN }>(command)?.split_at(PIN_LEN);
                verify_pin(cx, command, old)?;
                ensure(new.iter().all(u8::is_ascii_digit), PIN_CHANGE_FAILED)?;
                cx.put(PIN, &Secret::new(new))?;
            }
        }
        Ok(Response::ok([]))
    }
}

impl User {
    pub(super) fn new(kind: Kind) -> Self {
        Self { kind, file: None, challenge: None, proved: Vec::new() }
    }

    fn authenticate(&mut self, cx: &mut Context<'_>, command: &Command) -> Result<(), StatusWord> {
        let (key, is_identity) = (self.kind.key(command)?, self.kind == Kind::Identity);
        // INTERNAL AUTHENTICATE computes this proof for anyone.
        ensure(!(is_identity && key == Key::Read), StatusWord::INCORRECT_P1_P2)?;
        let cryptogram = data(command)?;
        let challenge = self.challenge.take().ok_or(NO_CHALLENGE)?;
        if !cipher::answers(&key.get(cx)?.ok_or(NO_KEY)?, challenge, cryptogram)? {
            self.proved.clear();
            let is_master = is_identity && key == Key::Master;
            return Err(if is_master { WRONG_MASTER_KEY } else { WRONG_CRYPTOGRAM });
        }
        if is_identity && key == Key::Write {
            let initial = cx.get::<Option<Secret>>(INITIAL_PIN)?.ok_or(NO_PIN)?;
            cx.put(PIN, &initial)?;
            PIN_TRIES.reset(cx)?;
        }
        if !self.proved.contains(&key) {
            self.proved.push(key);
        }
        Ok(())
    }

    /// Keys come encrypted under the master key. The first one serves until personalisation ends,
    /// so that keys can come in any order, and come again after a tear.
    fn update_key(&self, cx: &mut Context<'_>, command: &Command) -> Result<(), StatusWord> {
        let (key, field) = (self.kind.key(command)?, data(command)?);
        ensure(self.allows(cx, &[Key::Master])?, KEY_UPDATE_FAILED)?;
        let masters = [Key::Master.get(cx)?, cx.get(FIRST_MASTER_KEY)?];
        let value = masters.iter().flatten().find_map(|master| cipher::unseal_key(master, field));
        cx.put(key.name(), &value.ok_or(KEY_UPDATE_FAILED)?)
    }

    fn read(&self, cx: &Context<'_>, offset: usize, length: usize) -> Reply {
        let file = self.file.ok_or(READ_FAILED)?;
        let keys = [Key::Read, self.kind.write_key(file)];
        ensure(self.kind == Kind::Identity || self.allows(cx, &keys)?, READ_FAILED)?;
        ensure(length > 0, StatusWord::WRONG_LENGTH)?;
        let bytes = cx.files()?.get(file)?.read(offset, length).ok();
        bytes.filter(|bytes| bytes.len() == length).map(Response::ok).ok_or(PAST_END)
    }

    fn write(&self, cx: &mut Context<'_>, offset: usize, bytes: &[u8]) -> Result<(), StatusWord> {
        let file = self.file.ok_or(WRITE_FAILED)?;
        ensure(self.allows(cx, &[self.kind.write_key(file)])?, WRITE_FAILED)?;
        ensure(!bytes.is_empty(), StatusWord::WRONG_LENGTH)?;
        cx.files_mut()?.get_mut(file)?.write(offset, bytes).map_err(|_| PAST_END)
    }

    fn allows(&self, cx: &Context<'_>, any_of: &[Key]) -> Result<bool, StatusWord> {
        Ok(!cx.get::<bool>(PERSONALIZED)? || any_of.iter().any(|key| self.proved.contains(key)))
    }
}

/// The terminal says how long records are, by the length that it reads or writes.
fn record_offset(command: &Command, length: usize) -> Result<usize, StatusWord> {
    let [number, 0] = parameters(command) else { return Err(StatusWord::INCORRECT_P1_P2) };
    Ok(usize::from(number.checked_sub(1).ok_or(PAST_END)?) * length)
}

fn verify_pin(cx: &mut Context<'_>, command: &Command, pin: &[u8]) -> Result<(), StatusWord> {
    expect_parameters(command, [0, 0])?;
    let right = cx.get::<Secret>(PIN)?.matches(pin);
    PIN_TRIES.attempt(cx, right).map_err(|status| status.tries_left().map_or(status, |_| WRONG_PIN))
}
