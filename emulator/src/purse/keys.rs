//! The key file: for each kind of key, a list in the order of their indexes.

use chipwire_apdu::StatusWord;
use chipwire_crypto::{AnyKey, Cipher};
use serde::{Deserialize, Serialize};

use super::status::NO_SUCH_KEY;
use crate::{Context, Secret};

/// A kind has six bits. A purse's kinds are `34` and above, and a PSAM's are below `20`.
pub(super) const KIND_MASK: u8 = 0x3F;

const SM4: u8 = 0x04;

/// What a purse uses a key for. The value is the type byte of WRITE KEY.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyKind {
    /// TACs.
    Tac = 0x34,
    /// Updating files, blocking and unblocking.
    Maintenance = 0x36,
    /// PIN UNBLOCK.
    PinUnblock = 0x37,
    /// RELOAD PIN.
    PinReload = 0x38,
    /// Loading keys, and external authentication.
    Master = 0x39,
    /// Updating the overdraft limit.
    Update = 0x3C,
    /// Unloads.
    Unload = 0x3D,
    /// Purchases of every kind, and cash withdrawals.
    Purchase = 0x3E,
    /// Loads.
    Load = 0x3F,
}

impl From<KeyKind> for u8 {
    fn from(kind: KeyKind) -> Self {
        kind as Self
    }
}

/// A key or the PIN.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Key {
    pub(super) index: u8,
    pub(super) use_right: u8,
    pub(super) change_right: u8,
    /// For the PIN and the master key, the security state that they lead to.
    pub(super) version: u8,
    /// For the PIN and the master key, the tries are in the high half.
    pub(super) algorithm: u8,
    /// The levels of diversification between a PSAM's key and a card's.
    pub(super) levels: u8,
    pub(super) value: Secret,
}

impl Key {
    /// The keys of `kind`, lowest index first.
    pub(super) fn all(cx: &Context<'_>, kind: impl Into<u8>) -> Result<Vec<Self>, StatusWord> {
        cx.get(&name(kind.into()))
    }

    /// The first key of `kind` that `suits`; 9403 if there is none.
    pub(super) fn find(
        cx: &Context<'_>,
        kind: impl Into<u8>,
        suits: impl FnMut(&Self) -> bool,
    ) -> Result<Self, StatusWord> {
        Self::all(cx, kind)?.into_iter().find(suits).ok_or(NO_SUCH_KEY)
    }

    /// Adds the key, in place of any of `kind` with its index.
    pub(super) fn store(self, cx: &mut Context<'_>, kind: u8) -> Result<(), StatusWord> {
        let mut keys = Self::all(cx, kind)?;
        keys.retain(|key| key.index != self.index);
        keys.insert(keys.partition_point(|key| key.index < self.index), self);
        cx.put(&name(kind), &keys)
    }

    pub(super) fn erase_all(cx: &mut Context<'_>) -> Result<(), StatusWord> {
        (0..=KIND_MASK).try_for_each(|kind| cx.remove(&name(kind)))
    }

    /// Whether the key's cipher is the one that `algorithm` names.
    pub(super) fn has_algorithm(&self, algorithm: u8) -> bool {
        self.is_sm4() == (algorithm == SM4)
    }

    pub(super) fn is_sm4(&self) -> bool {
        self.algorithm == SM4
    }

    /// The key, ready for use; 6700 if its length does not suit its algorithm.
    ///
    /// The length tells DES from 3DES, since real cards report DES for 3DES keys.
    pub(super) fn cipher(&self) -> Result<AnyKey, StatusWord> {
        self.value.any_key(match (self.is_sm4(), self.value.expose_secret().len()) {
            (true, 16) => Cipher::Sm4,
            (false, 16) => Cipher::TripleDes,
            (false, 8) => Cipher::Des,
            _ => return Err(StatusWord::WRONG_LENGTH),
        })
    }
}

/// The algorithm byte for a key of `cipher`; 6A80 for a cipher that PBOC does not use.
pub(super) fn algorithm(cipher: Cipher) -> Result<u8, StatusWord> {
    match cipher {
        Cipher::TripleDes => Ok(0x00),
        Cipher::Des => Ok(0x01),
        Cipher::Sm4 => Ok(SM4),
        _ => Err(StatusWord::WRONG_DATA),
    }
}

fn name(kind: u8) -> String {
    format!("keys {kind:02X}")
}
