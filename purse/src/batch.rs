//! TACs and MAC1s in bulk, from a master key in memory.
//!
//! Each record is taken from the master key to its cryptogram in the kernels of
//! [`chipwire_crypto::batch`], hundreds at a time. Any number of records will do, of any mix of
//! types. A call runs on its own thread; to use more cores, share the [`MasterKey`] among threads
//! and give each a few thousand records.
//!
//! ```
//! use chipwire_crypto::{SecretKey, TripleDes};
//! use chipwire_purse::batch::{Level, MasterKey, Verdict};
//! use chipwire_purse::{Money, Profile, Transaction, TransactionType};
//!
//! let key = SecretKey::<TripleDes>::new(b"@ABCDEFGHIJKLMNO");
//! let tac_key = MasterKey::new(Profile::TRIPLE_DES, &key)?;
//! let day = [Transaction {
//!     serial: "00012001081700000001".parse()?,
//!     kind: TransactionType::PURCHASE,
//!     amount: Money::from_fen(4096),
//!     terminal: "001122334455".parse()?,
//!     terminal_seq: 1,
//!     counter: 0,
//!     balance: Money::from_fen(0),
//!     time: "2011-12-21 21:48:22".parse()?,
//!     tac: "00000000".parse()?,
//! }];
//! assert_eq!(tac_key.verify_tacs(&[Level::Fixed(*b"CITY0001")], &day)?, [Verdict::Wrong]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use alloc::vec;
use alloc::vec::Vec;

use chipwire_crypto::batch::{Backend, Keys};
use chipwire_crypto::{Algorithm, AnyKey, Cipher, SecretKey};
pub use chipwire_keysys::batch::Level;
use chipwire_keysys::batch::{diversify, diversify_each};
use zeroize::Zeroizing;

use crate::{
    Error, Profile, Proposal, Serial, Sm4Session, Sm4TacKey, Tac, TacMessage, Transaction,
    TransactionMac,
};

/// The number of records that are worked on together, which keeps them in the cache.
const CHUNK: usize = 2048;

/// A master key with its profile: the TAC key for TACs, and for MAC1s the key of their type.
///
/// Each method takes the `upper` levels of diversification, root first. The last level is always
/// the record's serial. A [`Level::Each`] needs a factor for each record.
#[derive(Clone, Debug)]
pub struct MasterKey {
    profile: Profile,
    key: AnyKey,
    backend: Backend,
}

/// A transaction as far as its MAC1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mac1Record {
    /// The card's application serial number.
    pub serial: Serial,
    /// The terminal's sequence number, which an online transaction ignores.
    pub terminal_seq: u32,
    /// The rest. Its `mac1` is the one to check, be it the card's or the terminal's.
    pub proposal: Proposal,
}

/// What the check of one record found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// The cryptogram is that of the record.
    Valid,
    /// It is not.
    Wrong,
    /// There is nothing to check: the type is unknown, a limit is too high for its field, a MAC1
    /// is missing, or the transaction is an unload, which has no TAC.
    Unverifiable,
}

impl MasterKey {
    /// Fails unless `key` suits `profile`.
    pub fn new<A: Algorithm>(profile: Profile, key: &SecretKey<A>) -> Result<Self, Error> {
        profile.check_key(key.cipher(), key.expose_secret().len())?;
        Ok(Self { profile, key: key.clone().into_any(), backend: Backend::AUTO })
    }

    /// Chooses the instructions to run on. The default is [`Backend::AUTO`].
    #[must_use]
    pub fn with_backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// The TAC of each transaction that [has one](Transaction::tac_message).
    pub fn compute_tacs(
        &self,
        upper: &[Level<'_>],
        transactions: &[Transaction],
    ) -> Result<Vec<Option<Tac>>, Error> {
        self.run(upper, transactions, |_, tac| tac.map(Tac))
    }

    /// Checks each transaction's TAC, in constant time.
    pub fn verify_tacs(
        &self,
        upper: &[Level<'_>],
        transactions: &[Transaction],
    ) -> Result<Vec<Verdict>, Error> {
        self.run(upper, transactions, |transaction, tac| Verdict::of(tac, transaction.tac.0))
    }

    /// The MAC1 of each record of a known type.
    pub fn compute_mac1s(
        &self,
        upper: &[Level<'_>],
        records: &[Mac1Record],
    ) -> Result<Vec<Option<TransactionMac>>, Error> {
        self.run(upper, records, |_, mac| mac.map(TransactionMac))
    }

    /// Checks each record's MAC1, in constant time.
    pub fn verify_mac1s(
        &self,
        upper: &[Level<'_>],
        records: &[Mac1Record],
    ) -> Result<Vec<Verdict>, Error> {
        self.run(upper, records, |record, mac| {
            record.proposal.mac1.map_or(Verdict::Unverifiable, |found| Verdict::of(mac, found.0))
        })
    }

    /// Computes each record's cryptogram, and makes a result of the two.
    fn run<R: Record, T>(
        &self,
        upper: &[Level<'_>],
        records: &[R],
        result: impl Fn(&R, Option<[u8; 4]>) -> T,
    ) -> Result<Vec<T>, Error> {
        check_counts(upper, records.len())?;
        let mut results = Vec::with_capacity(records.len());
        let (mut cards, mut messages) = (Vec::new(), Vec::new());
        for (records, start) in records.chunks(CHUNK).zip((0..).step_by(CHUNK)) {
            cards.resize(records.len(), [0; 8]);
            messages.resize(records.len(), TacMessage::EMPTY);
            for ((card, message), record) in cards.iter_mut().zip(&mut messages).zip(records) {
                *card = record.serial().factor();
                // A record that has no message still takes up its lane, with an empty one.
                *message = TacMessage::EMPTY;
                record.write_message(message);
            }
            let upper: Vec<_> =
                upper.iter().map(|level| part(*level, start, records.len())).collect();
            let card_keys = diversify(&self.key, &upper, &cards, self.backend)?;
            let macs = R::keys(self, card_keys, records)?.cbc_mac(&messages)?;
            results.extend(records.iter().zip(&messages).zip(&macs).map(
                |((record, message), mac)| {
                    result(record, (!message.as_bytes().is_empty()).then_some(*mac))
                },
            ));
        }
        Ok(results)
    }
}

impl Verdict {
    fn of(expected: Option<[u8; 4]>, found: [u8; 4]) -> Self {
        // One comparison of words, which cannot stop at the first byte that differs.
        match expected.map(|expected| u32::from_ne_bytes(expected) == u32::from_ne_bytes(found)) {
            Some(true) => Self::Valid,
            Some(false) => Self::Wrong,
            None => Self::Unverifiable,
        }
    }
}

/// A record whose cryptogram is a MAC under a key that comes from its card's key.
trait Record: Sized {
    fn serial(&self) -> Serial;
    fn write_message(&self, message: &mut TacMessage) -> Option<()>;
    fn keys(master: &MasterKey, card_keys: Keys, records: &[Self]) -> Result<Keys, Error>;
}

impl Record for Transaction {
    fn serial(&self) -> Serial {
        self.serial
    }

    #[inline(always)]
    fn write_message(&self, message: &mut TacMessage) -> Option<()> {
        self.write_tac_message(message)
    }

    fn keys(master: &MasterKey, card_keys: Keys, _: &[Self]) -> Result<Keys, Error> {
        match (master.profile.cipher(), master.profile.sm4_tac_key()) {
            (Cipher::Sm4, Sm4TacKey::Whole) => Ok(card_keys),
            (Cipher::Sm4, Sm4TacKey::FoldedTwice) => {
                let mut keys = Zeroizing::new(vec![[0; 16]; card_keys.len()]);
                card_keys.expose_secrets(&mut keys)?;
                for key in keys.iter_mut() {
                    let halves = u128::from_ne_bytes(*key);
                    *key = (halves ^ halves.rotate_left(64)).to_ne_bytes();
                }
                Ok(Keys::new(Cipher::Sm4, &keys, master.backend)?)
            }
            _ => Ok(card_keys.xor_halves()?),
        }
    }
}

impl Record for Mac1Record {
    fn serial(&self) -> Serial {
        self.serial
    }

    #[inline(always)]
    fn write_message(&self, message: &mut TacMessage) -> Option<()> {
        self.proposal.kind.direction().map(|_| self.proposal.write_mac1_message(message))
    }

    fn keys(master: &MasterKey, card_keys: Keys, records: &[Self]) -> Result<Keys, Error> {
        let input = |record: &Self| record.proposal.session_input(record.terminal_seq);
        let inputs: Vec<_> = records.iter().map(input).collect();
        match (master.profile.cipher(), master.profile.sm4_session()) {
            (Cipher::Sm4, Sm4Session::Complement) => Ok(diversify_each(&card_keys, &inputs)?),
            (Cipher::Sm4, Sm4Session::ZeroFilled) => {
                let fill = |input| u128::from(u64::from_le_bytes(input)).to_le_bytes();
                let blocks: Vec<_> = inputs.into_iter().map(fill).collect();
                Ok(card_keys.derive(Cipher::Sm4, &blocks)?)
            }
            _ => Ok(card_keys.derive(Cipher::Des, &inputs)?),
        }
    }
}

fn check_counts(levels: &[Level<'_>], expected: usize) -> Result<(), Error> {
    levels.iter().try_for_each(|level| match level {
        Level::Each(factors) if factors.len() != expected => {
            Err(chipwire_crypto::Error::Count { expected, found: factors.len() }.into())
        }
        _ => Ok(()),
    })
}

/// The level of `len` records from `start`.
fn part(level: Level<'_>, start: usize, len: usize) -> Level<'_> {
    match level {
        Level::Each(factors) => Level::Each(factors.get(start..start + len).unwrap_or_default()),
        _ => level,
    }
}
