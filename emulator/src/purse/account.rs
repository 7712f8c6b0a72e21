//! The purse and the deposit: two accounts with the same rules.

use chipwire_apdu::StatusWord;
use serde::{Deserialize, Serialize};

use super::request::require;
use crate::Context;

/// The top bit of a balance is a flag to many readers.
const DEFAULT_MAX_BALANCE: u32 = 0x7FFF_FFFF;

/// A limit travels in three bytes.
const MAX_OVERDRAFT_LIMIT: u32 = 0xFF_FFFF;

/// The money and the counters of a purse or deposit. Amounts are in fen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    pub(super) balance: u32,
    pub(super) max_balance: u32,
    pub(super) overdraft_limit: u32,
    pub(super) online_counter: u16,
    pub(super) offline_counter: u16,
}

impl Account {
    /// An empty account that has never been used.
    pub const fn new() -> Self {
        Self {
            balance: 0,
            max_balance: DEFAULT_MAX_BALANCE,
            overdraft_limit: 0,
            online_counter: 0,
            offline_counter: 0,
        }
    }

    /// Sets what can be spent, which includes the overdraft limit.
    #[must_use]
    pub const fn with_balance(self, balance: u32) -> Self {
        Self { balance, ..self }
    }

    /// Sets the balance that no load may exceed. It is `7FFFFFFF` by default.
    #[must_use]
    pub const fn with_max_balance(self, max_balance: u32) -> Self {
        Self { max_balance, ..self }
    }

    /// Sets how much of the balance is lent: at most `FFFFFF`.
    #[must_use]
    pub const fn with_overdraft_limit(self, overdraft_limit: u32) -> Self {
        Self { overdraft_limit, ..self }
    }

    /// Sets the counters. One that has reached `FFFF` allows no more transactions.
    #[must_use]
    pub const fn with_counters(self, online: u16, offline: u16) -> Self {
        Self { online_counter: online, offline_counter: offline, ..self }
    }

    pub(super) fn check(&self) -> Result<(), StatusWord> {
        let fits = self.balance <= self.max_balance && self.overdraft_limit <= MAX_OVERDRAFT_LIMIT;
        require(fits, StatusWord::WRONG_DATA)
    }

    /// The holder's own money.
    pub(super) fn own_funds(&self) -> u32 {
        self.balance.saturating_sub(self.overdraft_limit)
    }

    pub(super) fn overdrawn(&self) -> u32 {
        self.overdraft_limit.saturating_sub(self.balance)
    }

    pub(super) fn limit_bytes(&self) -> [u8; 3] {
        let [_, limit @ ..] = self.overdraft_limit.to_be_bytes();
        limit
    }
}

impl Default for Account {
    fn default() -> Self {
        Self::new()
    }
}

/// Which of the two accounts. The value is its file's identifier, and P2 of its commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Book {
    Deposit = 1,
    Purse = 2,
}

impl Book {
    pub(super) const BOTH: [Self; 2] = [Self::Deposit, Self::Purse];

    pub(super) fn parse(p2: u8) -> Result<Self, StatusWord> {
        Self::BOTH.into_iter().find(|&book| book as u8 == p2).ok_or(StatusWord::INCORRECT_P1_P2)
    }

    pub(super) fn find(self, cx: &Context<'_>) -> Result<Option<AccountFile>, StatusWord> {
        cx.get(self.name())
    }

    /// The account's file; 6A82 if it was never created.
    pub(super) fn load(self, cx: &Context<'_>) -> Result<AccountFile, StatusWord> {
        self.find(cx)?.ok_or(StatusWord::FILE_NOT_FOUND)
    }

    pub(super) fn store(self, cx: &mut Context<'_>, file: &AccountFile) -> Result<(), StatusWord> {
        cx.put(self.name(), file)
    }

    pub(super) fn erase(self, cx: &mut Context<'_>) -> Result<(), StatusWord> {
        cx.remove(self.name())
    }

    fn name(self) -> &'static str {
        match self {
            Self::Deposit => "deposit",
            Self::Purse => "purse",
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct AccountFile {
    pub(super) account: Account,
    pub(super) use_right: u8,
    /// The identifier of the file that logs its transactions.
    pub(super) log: Option<u16>,
    pub(super) last: Option<Proof>,
}

/// What GET TRANSACTION PROVE tells of a transaction.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Proof {
    pub(super) kind: u8,
    /// The counter as the transaction left it.
    pub(super) counter: u16,
    #[serde(with = "serde_bytes")]
    pub(super) mac: [u8; 4],
    #[serde(with = "serde_bytes")]
    pub(super) tac: [u8; 4],
}
