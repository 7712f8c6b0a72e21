//! The session key and the MACs of a transaction.

use alloc::vec::Vec;

use chipwire_crypto::{AnyKey, Mac};
use chipwire_keysys::Derivation;

use crate::{
    Direction, Error, Money, Profile, Serial, Tac, TacMessage, TerminalId, Timestamp, Transaction,
    TransactionMac, TransactionType,
};

/// A transaction that a card is ready to make: the order, and the card's answer to INITIALIZE.
///
/// It is all that a PSAM or a host needs, and holds nothing secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Proposal {
    /// The type.
    pub kind: TransactionType,
    /// The amount; for a limit update, the new limit.
    pub amount: Money,
    /// The terminal.
    pub terminal: TerminalId,
    /// The time of the transaction.
    pub time: Timestamp,
    /// The balance before it.
    pub balance: Money,
    /// The card's online or offline counter before it.
    pub counter: u16,
    /// The overdraft limit before it. Loads and unloads are not told, and have zero.
    pub overdraft_limit: Money,
    /// The version of the card's key.
    pub key_version: u8,
    /// The algorithm identifier of the card's key. Cards do not agree on its values.
    pub algorithm: u8,
    /// The card's random number.
    pub random: [u8; 4],
    /// The card's MAC1, in an online transaction.
    pub mac1: Option<TransactionMac>,
}

impl Proposal {
    /// The order's part, for a host that got the fields over a network. Set the card's afterwards:
    /// they start as zeros.
    #[inline]
    pub const fn new(
        kind: TransactionType,
        amount: Money,
        terminal: TerminalId,
        time: Timestamp,
    ) -> Self {
        Self {
            kind,
            amount,
            terminal,
            time,
            balance: Money::ZERO,
            counter: 0,
            overdraft_limit: Money::ZERO,
            key_version: 0,
            algorithm: 0,
            random: [0; 4],
            mac1: None,
        }
    }

    /// How the card's key gives the session key. An online transaction ignores `terminal_seq`.
    pub fn session(&self, profile: Profile, terminal_seq: u32) -> Derivation {
        profile.session(self.session_input(terminal_seq))
    }

    /// MAC1: the terminal's in an offline transaction, and the card's in an online one.
    pub fn compute_mac1(&self, session: &AnyKey) -> TransactionMac {
        TransactionMac(self.mac1_of(session).first())
    }

    /// MAC2: the card's in an offline transaction, and the host's in an online one.
    pub fn compute_mac2(&self, session: &AnyKey) -> TransactionMac {
        TransactionMac(self.mac2_of(session).first())
    }

    /// Checks the MAC1 with which the card began an online transaction.
    pub fn verify_mac1(&self, session: &AnyKey) -> Result<(), Error> {
        let is_right = self.mac1.is_some_and(|mac1| starts(&self.mac1_of(session), mac1.0));
        is_right.then_some(()).ok_or(Error::WrongMac1)
    }

    /// Checks the MAC2 with which the card ended an offline transaction.
    pub fn verify_mac2(&self, session: &AnyKey, mac2: TransactionMac) -> Result<(), Error> {
        starts(&self.mac2_of(session), mac2.0).then_some(()).ok_or(Error::WrongMac2)
    }

    /// Checks the MAC3 with which the card ended an unload.
    pub fn verify_mac3(&self, session: &AnyKey, mac3: Tac) -> Result<(), Error> {
        let mut message = TacMessage::EMPTY;
        self.transaction(Serial::UNKNOWN, 0, mac3)?
            .write_online(self.amount.to_bytes(), &mut message);
        starts(&session.cbc_mac(&[message.as_bytes()]), mac3.0)
            .then_some(())
            .ok_or(Error::WrongMac3)
    }

    /// The balance that the transaction leaves.
    ///
    /// A deposit's balance includes its overdraft limit, and moves with it. A card that leaves the
    /// limit out, and pays from it, is left with zero.
    pub fn balance_after(&self) -> Result<Money, Error> {
        let [balance, amount, limit] =
            [self.balance, self.amount, self.overdraft_limit].map(|money| i64::from(money.fen()));
        let after = match self.kind {
            TransactionType::UPDATE_LIMIT => balance + amount - limit,
            kind if kind.is_credit() => balance + amount,
            _ if (-limit..0).contains(&(balance - amount)) => 0,
            _ => balance - amount,
        };
        u32::try_from(after).map(Money::from_fen).map_err(|_| match after {
            ..0 => Error::InsufficientFunds(None),
            _ => Error::BalanceOverflow(None),
        })
    }

    /// The record of this transaction, once the card `serial` has made it.
    pub fn transaction(
        &self,
        serial: Serial,
        terminal_seq: u32,
        tac: Tac,
    ) -> Result<Transaction, Error> {
        let Self { kind, amount, terminal, time, counter, .. } = *self;
        let balance = self.balance_after()?;
        Ok(Transaction {
            serial,
            kind,
            amount,
            terminal,
            terminal_seq,
            counter,
            balance,
            time,
            tac,
        })
    }

    #[inline]
    pub(crate) fn is_offline(&self) -> bool {
        self.kind.direction() == Some(Direction::Offline)
    }

    /// The amount as commands and MACs have it: a limit has three bytes.
    pub(crate) fn amount_field(&self) -> Vec<u8> {
        let unused = usize::from(self.kind == TransactionType::UPDATE_LIMIT);
        self.amount.to_bytes().into_iter().skip(unused).collect()
    }

    /// The card's random number and counter, and two bytes that depend on the direction.
    #[inline]
    pub(crate) fn session_input(&self, terminal_seq: u32) -> [u8; 8] {
        let last = if self.is_offline() { terminal_seq & 0xFFFF } else { 0x8000 };
        let random = u64::from(u32::from_be_bytes(self.random));
        (random << 32 | u64::from(self.counter) << 16 | u64::from(last)).to_be_bytes()
    }

    /// Adds the bytes that MAC1 covers to `message`.
    #[inline(always)]
    pub(crate) fn write_mac1_message(&self, message: &mut TacMessage) {
        let (amount, balance) = (self.amount.to_bytes(), self.balance.to_bytes());
        let (kind, terminal, time) = ([self.kind.0], self.terminal.0, self.time.to_bytes());
        let [_, limit @ ..] = self.overdraft_limit.to_bytes();
        match self.kind {
            _ if self.is_offline() => message.put(amount).put(kind).put(terminal).put(time),
            TransactionType::UPDATE_LIMIT => {
                message.put(balance).put(limit).put(kind).put(terminal)
            }
            _ => message.put(balance).put(amount).put(kind).put(terminal),
        };
    }

    fn mac1_of(&self, session: &AnyKey) -> Mac {
        let mut message = TacMessage::EMPTY;
        self.write_mac1_message(&mut message);
        session.cbc_mac(&[message.as_bytes()])
    }

    fn mac2_of(&self, session: &AnyKey) -> Mac {
        match self.is_offline() {
            true => session.cbc_mac(&[&self.amount.to_bytes()]),
            false => {
                let (amount, time) = (self.amount_field(), self.time.to_bytes());
                session.cbc_mac(&[&amount, &[self.kind.0], &self.terminal.0, &time])
            }
        }
    }
}

fn starts(mac: &Mac, received: [u8; 4]) -> bool {
    mac.truncate(4).verify(&received)
}
