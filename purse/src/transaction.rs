//! A completed transaction, and its TAC.

use core::fmt;

use chipwire_crypto::{Algorithm, SecretKey};

use crate::{Error, KeyUsage, Money, Profile, Serial, Tac, TerminalId, Timestamp};

/// One of the two balances of an application.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Account {
    /// The electronic deposit (ED), which needs the PIN for everything.
    Deposit,
    /// The electronic purse (EP), which pays without a PIN.
    Purse,
}

impl Account {
    /// Its P2 in commands, and its file's identifier.
    pub(crate) const fn code(self) -> u8 {
        match self {
            Self::Deposit => 0x01,
            Self::Purse => 0x02,
        }
    }
}

/// Who the card's counterpart is. The card counts the two kinds of transaction apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Direction {
    /// The issuer's host: loads, unloads and updates of the overdraft limit.
    Online,
    /// The terminal alone: purchases and cash withdrawals.
    Offline,
}

/// The type of a transaction, as cryptograms and the log have it. `Display` shows two hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransactionType(pub u8);

impl TransactionType {
    /// `01`: money goes from the bank account to the deposit.
    pub const DEPOSIT_LOAD: Self = Self(0x01);
    /// `02`: money goes from the bank account to the purse.
    pub const LOAD: Self = Self(0x02);
    /// `03`: money goes from the deposit back to the bank account.
    pub const UNLOAD: Self = Self(0x03);
    /// `04`: cash is paid out of the deposit.
    pub const CASH_WITHDRAWAL: Self = Self(0x04);
    /// `05`: a purchase from the deposit.
    pub const DEPOSIT_PURCHASE: Self = Self(0x05);
    /// `06`: a purchase from the purse.
    pub const PURCHASE: Self = Self(0x06);
    /// `07`: the deposit's overdraft limit changes.
    pub const UPDATE_LIMIT: Self = Self(0x07);
    /// `09`: a compound (CAPP) purchase from the purse, which writes records as it debits.
    pub const CAPP_PURCHASE: Self = Self(0x09);

    /// Which of the card's counters a known type advances.
    pub const fn direction(self) -> Option<Direction> {
        match self.0 {
            0x01..=0x03 | 0x07 => Some(Direction::Online),
            0x04..=0x06 | 0x09 => Some(Direction::Offline),
            _ => None,
        }
    }

    /// Which balance a known type changes.
    pub const fn account(self) -> Option<Account> {
        match self.0 {
            0x01 | 0x03..=0x05 | 0x07 => Some(Account::Deposit),
            0x02 | 0x06 | 0x09 => Some(Account::Purse),
            _ => None,
        }
    }

    /// Which of the card's keys a known type is made under.
    pub const fn key_usage(self) -> Option<KeyUsage> {
        match self.0 {
            0x01 | 0x02 => Some(KeyUsage::Load),
            0x03 => Some(KeyUsage::Unload),
            0x04..=0x06 | 0x09 => Some(KeyUsage::Purchase),
            0x07 => Some(KeyUsage::Update),
            _ => None,
        }
    }

    /// Each account has an online and an offline counter.
    pub(crate) fn shares_counter(self, other: Self) -> bool {
        (self.account(), self.direction()) == (other.account(), other.direction())
    }

    /// Whether the amount is added to the balance.
    pub const fn is_credit(self) -> bool {
        matches!(self, Self::DEPOSIT_LOAD | Self::LOAD)
    }

    /// Whether the amount is taken from the balance.
    pub const fn is_debit(self) -> bool {
        matches!(self.0, 0x03..=0x06 | 0x09)
    }

    /// What a known type is called.
    pub const fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::DEPOSIT_LOAD => "deposit load",
            Self::LOAD => "load",
            Self::UNLOAD => "unload",
            Self::CASH_WITHDRAWAL => "cash withdrawal",
            Self::DEPOSIT_PURCHASE => "deposit purchase",
            Self::PURCHASE => "purchase",
            Self::UPDATE_LIMIT => "limit update",
            Self::CAPP_PURCHASE => "compound purchase",
            _ => return None,
        })
    }
}

impl fmt::Display for TransactionType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.0)
    }
}

impl fmt::Debug for TransactionType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TransactionType({self})")
    }
}

/// A transaction that a card has made: a receipt, and a row of a clearing file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Transaction {
    /// The card's application serial number.
    pub serial: Serial,
    /// The type.
    pub kind: TransactionType,
    /// The amount; for a limit update, the new limit.
    pub amount: Money,
    /// The terminal that made it.
    pub terminal: TerminalId,
    /// The terminal's sequence number. It enters the TAC of offline transactions only.
    pub terminal_seq: u32,
    /// The card's counter before the transaction. It enters the TAC of online transactions only.
    pub counter: u16,
    /// The balance afterwards. It enters the TAC of online transactions only.
    pub balance: Money,
    /// The time that the terminal or host gave.
    pub time: Timestamp,
    /// The card's proof. An unload has its MAC3 here, which only its session key can check.
    pub tac: Tac,
}

impl Transaction {
    /// The bytes that the TAC covers.
    ///
    /// There are none for an unload, a type that is not known, or a limit that is too high.
    pub fn tac_message(&self) -> Option<TacMessage> {
        let mut message = TacMessage::EMPTY;
        self.write_tac_message(&mut message).map(|()| message)
    }

    /// Adds the bytes that the TAC covers to `message`, or leaves it alone if there are none.
    ///
    /// A batch writes each message where it stays. Moving one that was just written stalls the
    /// processor for a fifth of the time that the whole TAC takes.
    #[inline(always)]
    pub(crate) fn write_tac_message(&self, message: &mut TacMessage) -> Option<()> {
        match self.kind {
            TransactionType::UNLOAD => return None,
            TransactionType::UPDATE_LIMIT => self.write_online(self.amount.to_limit()?, message),
            kind if kind.direction()? == Direction::Online => {
                self.write_online(self.amount.to_bytes(), message);
            }
            kind => {
                message
                    .put(self.amount.to_bytes())
                    .put([kind.0])
                    .put(self.terminal.0)
                    .put(self.terminal_seq.to_be_bytes())
                    .put(self.time.to_bytes());
            }
        }
        Some(())
    }

    /// The TAC that a card with the TAC key `card_key` gives this transaction.
    pub fn compute_tac<A: Algorithm>(
        &self,
        profile: Profile,
        card_key: &SecretKey<A>,
    ) -> Result<Tac, Error> {
        let Some(message) = self.tac_message() else { return Err(Error::NoTac(self.kind)) };
        profile.tac(card_key, message.as_bytes())
    }

    /// Checks the TAC, in constant time. A wrong one is [`Error::WrongTac`].
    pub fn verify_tac<A: Algorithm>(
        &self,
        profile: Profile,
        card_key: &SecretKey<A>,
    ) -> Result<(), Error> {
        let expected = self.compute_tac(profile, card_key)?;
        // One comparison of words, which cannot stop at the first byte that differs.
        let equal = u32::from_ne_bytes(expected.0) == u32::from_ne_bytes(self.tac.0);
        if equal { Ok(()) } else { Err(Error::WrongTac) }
    }

    #[inline(always)]
    pub(crate) fn write_online<const N: usize>(&self, amount: [u8; N], message: &mut TacMessage) {
        message
            .put(self.balance.to_bytes())
            .put(self.counter.to_be_bytes())
            .put(amount)
            .put([self.kind.0])
            .put(self.terminal.0)
            .put(self.time.to_bytes());
    }
}

/// The 22 to 24 bytes that a TAC covers, before padding.
// Within the crate it also holds the shorter message of a MAC1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TacMessage {
    bytes: [u8; 24],
    len: usize,
}

impl TacMessage {
    pub(crate) const EMPTY: Self = Self { bytes: [0; 24], len: 0 };

    /// The bytes.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }

    #[inline(always)]
    pub(crate) fn put<const N: usize>(&mut self, field: [u8; N]) -> &mut Self {
        if let Some(room) = self.bytes.get_mut(self.len..).and_then(<[u8]>::first_chunk_mut) {
            *room = field;
            self.len += N;
        }
        self
    }
}

impl AsRef<[u8]> for TacMessage {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
    }
}
