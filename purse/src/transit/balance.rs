use alloc::format;
use core::fmt;

use crate::{Error, Money};

/// Some cards set this bit of a balance or an amount as a flag.
const FLAG: u32 = 0x8000_0000;

/// What an account holds, with its overdraft apart. `Display` shows [`fen`](Self::fen) in yuan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Balance {
    /// The holder's money. Where the limit is not known, it may include what is lent.
    pub funds: Money,
    /// What the holder owes.
    pub overdrawn: Money,
    /// The most that the holder may owe, if the card tells.
    pub overdraft_limit: Option<Money>,
}

impl Balance {
    /// Decodes the answer to GET BALANCE.
    ///
    /// Where its top bit is set, the other 31 are a signed number: `8000164E` is 57.10, and
    /// `FFFFFF9C` is -1.00.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let length = Error::Length { what: "a balance", expected: 4, found: bytes.len() };
        let word = u32::from_be_bytes(bytes.try_into().or(Err(length))?);
        let signed =
            if word & FLAG == 0 { word.cast_signed() } else { word.cast_signed() << 1 >> 1 };
        Ok(Self::from_fen(signed.into()))
    }

    /// The funds less what is overdrawn.
    pub fn fen(&self) -> i64 {
        i64::from(self.funds.fen()) - i64::from(self.overdrawn.fen())
    }

    pub(super) fn from_fen(fen: i64) -> Self {
        let money = Money::from_fen(u32::try_from(fen.unsigned_abs()).unwrap_or(u32::MAX));
        match fen {
            0.. => Self { funds: money, ..Self::default() },
            _ => Self { overdrawn: money, ..Self::default() },
        }
    }

    /// The balance behind T-Union's four words: spendable, limit, overdrawn and actual.
    pub(super) fn from_words(words: &[u8]) -> Option<Self> {
        let (&[spendable, limit, overdrawn, funds], []) = words.as_chunks() else { return None };
        // A card that ignores P1 gives the same word each time.
        let is_echo = [limit, overdrawn, funds] == [spendable; 3];
        let [limit, overdrawn, funds] =
            [limit, overdrawn, funds].map(|word| unflagged(Money::from_bytes(word)));
        (!is_echo).then_some(Self { funds, overdrawn, overdraft_limit: Some(limit) })
    }

    /// What can be spent, if the limit is known.
    pub(super) fn spendable(&self) -> Option<i64> {
        Some(self.fen() + i64::from(self.overdraft_limit?.fen()))
    }
}

impl fmt::Display for Balance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { funds, overdrawn, .. } = Self::from_fen(self.fen());
        if overdrawn == Money::ZERO { funds.fmt(f) } else { f.pad(&format!("-{overdrawn}")) }
    }
}

pub(super) fn unflagged(amount: Money) -> Money {
    Money::from_fen(amount.fen() & !FLAG)
}
