//! The holder's PIN, and the issuer's commands that mend it.

use std::ops::RangeInclusive;

use chipwire_apdu::{Class, StatusWord};

use super::cryptogram::{folded, mac};
use super::directory::lock_after_failures;
use super::keys::{Key, KeyKind};
use super::request::{Request, require};
use super::settings::Settings;
use crate::{Context, Retries, Secret};

/// The PIN's type in the key file.
pub(super) const KIND: u8 = 0x3A;

const LEN: RangeInclusive<usize> = 2..=8;
const FILLER: u8 = 0xFF;

const UNBLOCK_TRIES: Retries = Retries::new("pin unblock tries", 3);
const RELOAD_TRIES: Retries = Retries::new("pin reload tries", 3);

pub(super) struct Pin(Key);

impl Pin {
    pub(super) fn exists(cx: &Context<'_>) -> Result<bool, StatusWord> {
        Ok(!Key::all(cx, KIND)?.is_empty())
    }

    /// Makes `key` the PIN, with all its tries.
    pub(super) fn store(cx: &mut Context<'_>, key: Key) -> Result<(), StatusWord> {
        require(key.index == 0 && key.algorithm >> 4 > 0, StatusWord::WRONG_DATA)?;
        let value = key.value.clone();
        Self(key).replace(cx, value.expose_secret())
    }

    /// VERIFY, which returns the security state that the PIN leads to.
    pub(super) fn verify(cx: &mut Context<'_>, request: &Request<'_>) -> Result<u8, StatusWord> {
        request.require_plain(Class::INTERINDUSTRY)?;
        request.require_parameters(0, 0)?;
        let pin = Self::load(cx)?;
        if request.data.is_empty() {
            return Err(match pin.tries().left(cx)? {
                0 => StatusWord::AUTHENTICATION_BLOCKED,
                left => StatusWord::from([0x63, 0xC0 | left]),
            });
        }
        pin.attempt(cx, request.data).map(|()| pin.0.version & 0x0F)
    }

    /// CHANGE PIN and RELOAD PIN.
    pub(super) fn change(cx: &mut Context<'_>, request: &Request<'_>) -> Result<(), StatusWord> {
        request.require_plain(Class::PROPRIETARY)?;
        let pin = Self::load(cx)?;
        match (request.p1, request.p2) {
            (0, 0) => {
                let (new, received) =
                    request.data.split_last_chunk::<4>().ok_or(StatusWord::WRONG_LENGTH)?;
                let key = Key::find(cx, KeyKind::PinReload, |_| true)?.cipher()?;
                let key = folded(key, Settings::load(cx)?.sm4_tac_key)?;
                let right = mac(&key, &[new]).verify(received);
                let verdict = require(right, StatusWord::SECURE_MESSAGING_INCORRECT);
                lock_after_failures(cx, RELOAD_TRIES, verdict)?;
                pin.replace(cx, new)
            }
            (1, 0) => {
                let mut parts = request.data.splitn(2, |&byte| byte == FILLER);
                let (old, new) = parts.next().zip(parts.next()).ok_or(StatusWord::WRONG_DATA)?;
                // A malformed new PIN costs no try.
                significant(new)?;
                pin.attempt(cx, old)?;
                pin.replace(cx, new)
            }
            _ => Err(StatusWord::INCORRECT_P1_P2),
        }
    }

    /// PIN UNBLOCK. It carries the PIN encrypted, or on T-Union cards a MAC alone.
    pub(super) fn unblock(cx: &mut Context<'_>, request: &Request<'_>) -> Result<(), StatusWord> {
        request.require_class(Class::PROPRIETARY)?;
        require(request.p1 <= 1 && request.p2 <= 1, StatusWord::INCORRECT_P1_P2)?;
        let pin = Self::load(cx)?;
        let key = Key::find(cx, KeyKind::PinUnblock, |key| request.p1 == 0 || key.is_sm4())?;
        let key = key.cipher()?;
        if !lock_after_failures(cx, UNBLOCK_TRIES, request.authenticated(&key))?.is_empty() {
            let right = pin.0.value.matches(significant(&request.decrypted(&key)?)?);
            require(right, StatusWord::WRONG_DATA)?;
        }
        pin.tries().reset(cx)
    }

    fn load(cx: &Context<'_>) -> Result<Self, StatusWord> {
        Key::all(cx, KIND)?.pop().map(Self).ok_or(StatusWord::DATA_NOT_FOUND)
    }

    fn tries(&self) -> Retries {
        Retries::new("pin tries", self.0.algorithm >> 4)
    }

    fn attempt(&self, cx: &mut Context<'_>, candidate: &[u8]) -> Result<(), StatusWord> {
        self.tries().attempt(cx, self.0.value.matches(significant(candidate)?))
    }

    fn replace(self, cx: &mut Context<'_>, new: &[u8]) -> Result<(), StatusWord> {
        self.tries().reset(cx)?;
        Key { value: Secret::new(significant(new)?), ..self.0 }.store(cx, KIND)
    }
}

/// `pin` without the bytes that fill it up.
fn significant(mut pin: &[u8]) -> Result<&[u8], StatusWord> {
    while let [rest @ .., FILLER] = pin {
        pin = rest;
    }
    require(LEN.contains(&pin.len()), StatusWord::WRONG_LENGTH).map(|()| pin)
}
