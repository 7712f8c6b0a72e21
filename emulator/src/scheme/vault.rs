//! What the three key applications have in common: a PIN, a transport key and a table of keys.

use chipwire_apdu::{Aid, Command, Response, StatusWord};
use chipwire_crypto::TripleDes;
use zeroize::Zeroizing;

use super::cipher::{self, KEY_LEN};
use super::{ISSUER_BATCH, PIN_LEN, ROOT_BATCH, data, ensure, expect_parameters, parameters};
use crate::{Context, Reply, Retries, Secret};

pub(super) const VERIFY: [u8; 2] = [0x00, 0x20];
pub(super) const CHANGE_PIN: [u8; 2] = [0x80, 0x5E];
pub(super) const CHANGE_TRANSPORT_KEY: [u8; 2] = [0x84, 0xF1];

/// The requests of the shared interface. The second is followed by an encrypted key.
pub(super) const SHARE_CARD_MANAGER_ROOT: u8 = 0x01;
pub(super) const SHARE_DECRYPT: u8 = 0x02;

const PIN: &str = "pin";
const TRANSPORT_KEY: &str = "transport key";
const PIN_TRIES: Retries = Retries::new("pin tries", 3);

/// Each application has its own status words for the same refusals.
pub(super) struct Statuses {
    needs_pin: StatusWord,
    bad_transport_key: StatusWord,
    bad_key_code: StatusWord,
    no_transport_key: StatusWord,
}

impl Statuses {
    /// Three of them follow the `base` of the application's range in the same order.
    pub(super) const fn new(base: u16, no_transport_key: u16) -> Self {
        Self {
            needs_pin: StatusWord(base + 1),
            bad_transport_key: StatusWord(base + 2),
            bad_key_code: StatusWord(base + 3),
            no_transport_key: StatusWord(no_transport_key),
        }
    }
}

/// An application and a key number from 1 to 4.
#[derive(Clone, Copy)]
pub(super) struct Code(u8, u8);

impl Code {
    pub(super) const CARD_MANAGER: Self = Self(0, 1);
    pub(super) const CARD_CHECK: Self = Self(0, 2);

    /// What is stored for this key: its factor on a root card, and its root on the others.
    pub(super) fn get(self, cx: &Context<'_>) -> Result<Option<Secret>, StatusWord> {
        cx.get(&self.name())
    }

    pub(super) fn put(self, cx: &mut Context<'_>, value: &Secret) -> Result<(), StatusWord> {
        cx.put(&self.name(), value)
    }

    fn name(self) -> String {
        format!("key {:02X}{:02X}", self.0, self.1)
    }
}

/// Whether the last PIN since the card's reset was right. Unlike [`Vault`] it outlasts deselection.
#[derive(Default)]
struct Attended(bool);

/// The state of one selection.
#[derive(Default)]
pub(super) struct Vault {
    verified: bool,
}

impl Vault {
    pub(super) fn install(cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        let (pin, key) = parameters.split_at_checked(PIN_LEN).ok_or(StatusWord::WRONG_DATA)?;
        cx.put(PIN, &Secret::new(pin))?;
        match key.len() {
            0 => Ok(()),
            KEY_LEN => cx.put(TRANSPORT_KEY, &Secret::new(key)),
            _ => Err(StatusWord::WRONG_DATA),
        }
    }

    /// Runs one of the three commands that every key application has.
    pub(super) fn process(
        &mut self,
        cx: &mut Context<'_>,
        command: &Command,
        statuses: &Statuses,
    ) -> Reply {
        expect_parameters(command, [0, 0])?;
        match command.header().instruction.0 {
            0x20 => self.verify(cx, data::<PIN_LEN>(command)?)?,
            0x5E => {
                let (old, new) = data::<{ 2 * PIN_LEN }>(command)?.split_at(PIN_LEN);
                self.verify(cx, old)?;
                cx.put(PIN, &Secret::new(new))?;
            }
            _ => {
                self.require_pin(statuses)?;
                let key = cipher::unseal_key(&transport_key(cx, statuses)?, data(command)?);
                cx.put(TRANSPORT_KEY, &key.ok_or(statuses.bad_transport_key)?)?;
            }
        }
        Ok(Response::ok([]))
    }

    pub(super) fn require_pin(&self, statuses: &Statuses) -> Result<(), StatusWord> {
        ensure(self.verified, statuses.needs_pin)
    }

    /// The key that P1 and P2 name, once the PIN is verified.
    pub(super) fn code(&self, command: &Command, statuses: &Statuses) -> Result<Code, StatusWord> {
        self.require_pin(statuses)?;
        match parameters(command) {
            [application, key @ (0x01..=0x04 | 0x11..=0x14)] => Ok(Code(application, key & 0x0F)),
            _ => Err(statuses.bad_key_code),
        }
    }

    /// Stores an application root. One that is there never changes, but may be given again.
    pub(super) fn import_root(
        &self,
        cx: &mut Context<'_>,
        command: &Command,
        statuses: &Statuses,
        failure: StatusWord,
    ) -> Result<(), StatusWord> {
        let code = self.code(command, statuses)?;
        let root = cipher::unseal_key(&transport_key(cx, statuses)?, data(command)?);
        let root = root.ok_or(failure)?;
        match code.get(cx)? {
            Some(stored) => ensure(stored.matches(root.expose_secret()), failure),
            None => code.put(cx, &root),
        }
    }

    fn verify(&mut self, cx: &mut Context<'_>, pin: &[u8]) -> Result<(), StatusWord> {
        let right = cx.get::<Secret>(PIN)?.matches(pin);
        self.verified = PIN_TRIES.attempt(cx, right).is_ok();
        cx.transient::<Attended>()?.0 = self.verified;
        ensure(self.verified, StatusWord::from([0x68, PIN_TRIES.left(cx)?]))
    }
}

pub(super) fn transport_key(cx: &Context<'_>, statuses: &Statuses) -> Result<Secret, StatusWord> {
    cx.get::<Option<Secret>>(TRANSPORT_KEY)?.ok_or(statuses.no_transport_key)
}

/// Serves the batch application, and nobody else, for as long as the PIN is not locked.
pub(super) fn share(
    cx: &mut Context<'_>,
    client: Aid,
    request: &[u8],
    card_manager_root: fn(&Context<'_>) -> Result<Option<Secret>, StatusWord>,
) -> Result<Secret, StatusWord> {
    const REFUSAL: StatusWord = StatusWord::CONDITIONS_NOT_SATISFIED;
    ensure([ROOT_BATCH, ISSUER_BATCH].contains(&client), StatusWord::SECURITY_NOT_SATISFIED)?;
    ensure(PIN_TRIES.left(cx)? > 0, REFUSAL)?;
    match request {
        [SHARE_CARD_MANAGER_ROOT] => card_manager_root(cx)?.ok_or(REFUSAL),
        [SHARE_DECRYPT, encrypted @ ..] => {
            ensure(cx.transient::<Attended>()?.0, REFUSAL)?;
            let key = cx.get::<Option<Secret>>(TRANSPORT_KEY)?.ok_or(REFUSAL)?;
            let mut plain = Zeroizing::new(encrypted.to_vec());
            key.key::<TripleDes>()?.decrypt_ecb(&mut plain).map_err(|_| StatusWord::WRONG_DATA)?;
            Ok(Secret::new(plain.as_slice()))
        }
        _ => Err(StatusWord::FUNCTION_NOT_SUPPORTED),
    }
}
