//! A transaction, from INITIALIZE to the command that commits it.

use chipwire_apdu::{Response, StatusWord};
use chipwire_crypto::AnyKey;

use super::account::{Account, AccountFile, Book, Proof};
use super::cryptogram::{folded, mac, session_key};
use super::keys::{Key, KeyKind};
use super::request::{Fields, Request, require};
use super::settings::{LogCounter, Settings};
use super::status::{
    BALANCE_OVERFLOW, COUNTER_EXHAUSTED, NOT_ENOUGH_FUNDS, WRONG_MAC, WRONG_STATE,
};
use crate::{Context, Reply};

/// What ends the input of an online transaction's session key.
const ONLINE: [u8; 2] = [0x80, 0x00];

/// Stands in a proof for the half that a transaction does not have.
const ABSENT: [u8; 4] = [0; 4];

pub(super) const LOG_RECORD_LEN: u8 = 23;

/// The value is the type that enters cryptograms and the log.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    DepositLoad = 0x01,
    PurseLoad = 0x02,
    Unload = 0x03,
    Withdrawal = 0x04,
    DepositPurchase = 0x05,
    PursePurchase = 0x06,
    Update = 0x07,
    Compound = 0x09,
}

impl Kind {
    /// What INITIALIZE asks for with `p1`.
    pub(super) fn parse(p1: u8, book: Book) -> Result<Self, StatusWord> {
        Ok(match (p1, book) {
            (0, Book::Deposit) => Self::DepositLoad,
            (0, Book::Purse) => Self::PurseLoad,
            (1, Book::Deposit) => Self::DepositPurchase,
            (1, Book::Purse) => Self::PursePurchase,
            (2, Book::Deposit) => Self::Withdrawal,
            (3, Book::Purse) => Self::Compound,
            (4, Book::Deposit) => Self::Update,
            // T-Union unloads the purse.
            (5, _) => Self::Unload,
            _ => return Err(StatusWord::INCORRECT_P1_P2),
        })
    }

    pub(super) fn needs_pin(self) -> bool {
        !matches!(self, Self::PursePurchase | Self::Compound)
    }

    fn key(self) -> KeyKind {
        match self {
            Self::DepositLoad | Self::PurseLoad => KeyKind::Load,
            Self::Unload => KeyKind::Unload,
            Self::Update => KeyKind::Update,
            _ => KeyKind::Purchase,
        }
    }

    fn is_offline(self) -> bool {
        self.key() == KeyKind::Purchase
    }
}

/// A transaction that is initialised. Nothing of it is in persistent memory.
pub(super) struct Transaction {
    pub(super) kind: Kind,
    book: Book,
    /// The account as it was.
    file: AccountFile,
    settings: Settings,
    key: Key,
    amount: u32,
    terminal: [u8; 6],
    counter: u16,
    random: [u8; 4],
}

impl Transaction {
    /// INITIALIZE, with its answer. `random` is drawn only once the card agrees.
    pub(super) fn begin(
        cx: &mut Context<'_>,
        (kind, book, file): (Kind, Book, AccountFile),
        data: &[u8],
        random: impl FnOnce(&mut Context<'_>) -> Result<[u8; 4], StatusWord>,
    ) -> Result<(Self, Response), StatusWord> {
        let mut fields = Fields(data);
        let [index] = fields.take()?;
        let amount = if kind == Kind::Update { 0 } else { u32::from_be_bytes(fields.take()?) };
        let terminal = fields.last()?;

        let key = Key::find(cx, kind.key(), |key| key.index == index)?;
        let Account { online_counter, offline_counter, .. } = file.account;
        let counter = if kind.is_offline() { offline_counter } else { online_counter };
        let settings = Settings::load(cx)?;
        let mut transaction =
            Self { kind, book, file, settings, key, amount, terminal, counter, random: [0; 4] };
        transaction.outcome(file.account.overdraft_limit)?;
        transaction.random = random(cx)?;
        let answer = transaction.announce()?;
        Ok((transaction, Response::ok(answer)))
    }

    pub(super) fn key_right(&self) -> u8 {
        self.key.use_right
    }

    /// The command that commits the transaction. It is refused if it belongs to another kind.
    pub(super) fn finish(self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        let expected = match (request.instruction, request.p1, request.p2) {
            (0x52, 0, 0) => KeyKind::Load,
            (0x54, 1, 0) => KeyKind::Purchase,
            (0x54, 3, 0) => KeyKind::Unload,
            (0x58, 0, 0) => KeyKind::Update,
            _ => return Err(StatusWord::INCORRECT_P1_P2),
        };
        require(self.kind.key() == expected, WRONG_STATE)?;
        let fields = Fields(request.data);
        if self.kind.is_offline() { self.debit(cx, fields) } else { self.settle_online(cx, fields) }
    }

    fn announce(&self) -> Result<Vec<u8>, StatusWord> {
        let account = &self.file.account;
        let (balance, limit) = (account.balance.to_be_bytes(), account.limit_bytes());
        let mut answer = [&balance[..], &self.counter.to_be_bytes()].concat();
        if self.kind.is_offline() || self.kind == Kind::Update {
            answer.extend(limit);
        }
        answer.extend([self.key.version, self.key.algorithm]);
        answer.extend(self.random);
        if !self.kind.is_offline() {
            let amount = self.amount.to_be_bytes();
            let sum: &[u8] = if self.kind == Kind::Update { &limit } else { &amount };
            let fields = [&balance, sum, &[self.kind as u8], &self.terminal];
            answer.extend(mac(&self.session_key(ONLINE)?, &fields).as_bytes());
        }
        Ok(answer)
    }

    /// A purchase of any kind, or a cash withdrawal.
    fn debit(self, cx: &mut Context<'_>, mut fields: Fields<'_>) -> Reply {
        let (sequence, time) = (fields.take::<4>()?, fields.take::<7>()?);
        let mac1 = fields.last::<4>()?;
        let (amount, kind) = (self.amount.to_be_bytes(), [self.kind as u8]);

        let [_, _, tail @ ..] = sequence;
        let session = self.session_key(tail)?;
        require(mac(&session, &[&amount, &kind, &self.terminal, &time]).verify(&mac1), WRONG_MAC)?;

        let mac2 = mac(&session, &[&amount]).first();
        let tac = mac(&self.tac_key(cx)?, &[&amount, &kind, &self.terminal, &sequence, &time]);
        let account = self.outcome(self.file.account.overdraft_limit)?;
        self.commit(cx, account, &time, mac2, tac.first())?;
        Ok(Response::ok([tac.first(), mac2].concat()))
    }

    /// A load, an unload or a new overdraft limit, on the word of the issuer's host.
    fn settle_online(self, cx: &mut Context<'_>, mut fields: Fields<'_>) -> Reply {
        let is_update = self.kind == Kind::Update;
        let limit = if is_update { fields.take()? } else { self.file.account.limit_bytes() };
        let (time, mac2) = (fields.take::<7>()?, fields.last::<4>()?);
        let amount = self.amount.to_be_bytes();
        let sum: &[u8] = if is_update { &limit } else { &amount };
        let terms = [sum, &[self.kind as u8], &self.terminal, &time].concat();

        let session = self.session_key(ONLINE)?;
        require(mac(&session, &[&terms]).verify(&mac2), WRONG_MAC)?;

        let [high, middle, low] = limit;
        let account = self.outcome(u32::from_be_bytes([0, high, middle, low]))?;
        let is_unload = self.kind == Kind::Unload;
        let key = if is_unload { session } else { self.tac_key(cx)? };
        let fields = [&account.balance.to_be_bytes()[..], &self.counter.to_be_bytes(), &terms];
        let proof = mac(&key, &fields).first();
        let (mac3, tac) = if is_unload { (proof, ABSENT) } else { (ABSENT, proof) };
        self.commit(cx, account, &time, mac3, tac)?;
        Ok(Response::ok(proof))
    }

    /// The account as the transaction leaves it, with `limit` as its overdraft limit.
    fn outcome(&self, limit: u32) -> Result<Account, StatusWord> {
        let old = self.file.account;
        let counter = self.counter.checked_add(1).ok_or(COUNTER_EXHAUSTED)?;
        let (credit, debit) = match self.kind.key() {
            KeyKind::Load => (self.amount, 0),
            KeyKind::Update => (limit, old.overdraft_limit),
            // What is lent can be spent, but not moved to a bank account.
            KeyKind::Unload if self.amount > old.own_funds() => return Err(NOT_ENOUGH_FUNDS),
            _ => (0, self.amount),
        };
        let balance = (u64::from(old.balance) + u64::from(credit)).checked_sub(debit.into());
        let balance = u32::try_from(balance.ok_or(NOT_ENOUGH_FUNDS)?).ok();
        let balance = balance.filter(|&new| new <= old.max_balance).ok_or(BALANCE_OVERFLOW)?;
        let new = Account { balance, overdraft_limit: limit, ..old };
        Ok(match self.kind.is_offline() {
            true => Account { offline_counter: counter, ..new },
            false => Account { online_counter: counter, ..new },
        })
    }

    fn commit(
        &self,
        cx: &mut Context<'_>,
        account: Account,
        time: &[u8],
        mac: [u8; 4],
        tac: [u8; 4],
    ) -> Result<(), StatusWord> {
        let kind = self.kind as u8;
        let next = self.counter.saturating_add(1);
        if let Some(log) = self.file.log {
            let counter = match self.settings.log_counter {
                LogCounter::Before => self.counter.to_be_bytes(),
                LogCounter::After => next.to_be_bytes(),
            };
            let (limit, amount) = (account.limit_bytes(), self.amount.to_be_bytes());
            let record = [&counter[..], &limit, &amount, &[kind], &self.terminal, time].concat();
            cx.files_mut()?.get_mut(log)?.append_record(&record)?;
        }
        let last = Some(Proof { kind, counter: next, mac, tac });
        self.book.store(cx, &AccountFile { account, last, ..self.file })
    }

    fn session_key(&self, tail: [u8; 2]) -> Result<AnyKey, StatusWord> {
        let counter = self.counter.to_be_bytes();
        session_key(&self.key.cipher()?, self.settings.sm4_session, self.random, counter, tail)
    }

    fn tac_key(&self, cx: &Context<'_>) -> Result<AnyKey, StatusWord> {
        let key = Key::find(cx, KeyKind::Tac, |key| key.has_algorithm(self.key.algorithm))?;
        folded(key.cipher()?, self.settings.sm4_tac_key)
    }
}
