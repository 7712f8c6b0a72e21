use alloc::format;
use core::fmt;

/// An amount or a balance: a whole number of fen, as the card's four bytes hold it.
///
/// It has no operators, so that no sum can wrap unnoticed. `Display` shows yuan.
///
/// ```
/// # use chipwire_purse::Money;
/// let balance = Money::from_fen(4096);
/// assert_eq!(balance.to_string(), "40.96");
/// assert_eq!(balance.checked_sub(Money::from_fen(5000)), None);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Money(u32);

impl Money {
    /// No money. It is a legal amount: gates debit it on entry.
    pub const ZERO: Self = Self(0);
    /// The most that four bytes hold.
    pub const MAX: Self = Self(u32::MAX);
    /// The highest overdraft limit, which has three bytes.
    pub const MAX_LIMIT: Self = Self(0x00FF_FFFF);

    /// This many fen.
    pub const fn from_fen(fen: u32) -> Self {
        Self(fen)
    }

    /// The number of fen.
    pub const fn fen(self) -> u32 {
        self.0
    }

    /// The money that these bytes stand for on the wire.
    pub const fn from_bytes(bytes: [u8; 4]) -> Self {
        Self(u32::from_be_bytes(bytes))
    }

    /// The bytes on the wire.
    pub const fn to_bytes(self) -> [u8; 4] {
        self.0.to_be_bytes()
    }

    /// The sum, unless it is above [`MAX`](Self::MAX).
    pub fn checked_add(self, other: Self) -> Option<Self> {
        self.0.checked_add(other.0).map(Self)
    }

    /// The difference, unless it is negative.
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.0.checked_sub(other.0).map(Self)
    }

    pub(crate) fn from_limit([a, b, c]: [u8; 3]) -> Self {
        Self::from_bytes([0, a, b, c])
    }

    pub(crate) fn to_limit(self) -> Option<[u8; 3]> {
        let [high, limit @ ..] = self.to_bytes();
        (high == 0).then_some(limit)
    }
}

impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}.{:02}", self.0 / 100, self.0 % 100))
    }
}
