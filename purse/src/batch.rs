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
//! assert_eq!(tac_key.verify_tacs(&[Level::Shared(*b"CITY0001")], &day)?, [Verdict::Wrong]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod mac1;

use alloc::vec;
use alloc::vec::Vec;

use chipwire_crypto::batch::{Backend, Keys};
use chipwire_crypto::{Algorithm, AnyKey, Cipher, SecretKey};
pub use chipwire_keysys::batch::Level;
use chipwire_keysys::batch::{diversify, diversify_each, diversify_shared};
pub use mac1::Mac1Record;
use zeroize::Zeroizing;

use crate::{Error, Profile, Serial, Sm4Session, Sm4TacKey, Tac, Transaction, TransactionMac};

/// The number of records that are worked on together, which keeps them in the cache.
const CHUNK: usize = 1024;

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

/// What the check of one record found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// The cryptogram is that of the record.
    Valid,
    /// It is not.
    Wrong,
    /// The record has no such cryptogram: its type is unknown, it is a limit too high for its
    /// field, or it is an unload, which has no TAC.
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

    /// The MAC1 of each record that has one.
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
        self.run(upper, records, |record, mac| Verdict::of(mac, record.mac1.0))
    }

    /// Computes each record's cryptogram, and makes a result of the two.
    fn run<R: Record, T>(
        &self,
        upper: &[Level<'_>],
        records: &[R],
        result: impl Fn(&R, Option<[u8; 4]>) -> T,
    ) -> Result<Vec<T>, Error> {
        check_counts(upper, records.len())?;
        let (parent, upper) = diversify_shared(&self.key, upper)?;
        let mut results = Vec::with_capacity(records.len());
        for (records, start) in records.chunks(CHUNK).zip((0..).step_by(CHUNK)) {
            let upper: Vec<_> =
                upper.iter().map(|level| part(*level, start, records.len())).collect();
            let cards: Vec<_> = records.iter().map(|record| record.serial().factor()).collect();
            let card_keys = diversify(&parent, &upper, &cards, self.backend)?;
            let messages: Vec<_> = records.iter().map(|record| OrEmpty(record.message())).collect();
            let macs = R::keys(self, card_keys, records)?.cbc_mac(&messages)?;
            let macs =
                macs.into_iter().zip(&messages).map(|(mac, text)| text.0.as_ref().and(Some(mac)));
            results.extend(records.iter().zip(macs).map(|(record, mac)| result(record, mac)));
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
    type Message: AsRef<[u8]>;

    fn serial(&self) -> Serial;
    fn message(&self) -> Option<Self::Message>;
    fn keys(master: &MasterKey, card_keys: Keys, records: &[Self]) -> Result<Keys, Error>;
}

impl Record for Transaction {
    type Message = crate::TacMessage;

    fn serial(&self) -> Serial {
        self.serial
    }

    #[inline]
    fn message(&self) -> Option<Self::Message> {
        self.tac_message()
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
    type Message = mac1::Message;

    fn serial(&self) -> Serial {
        self.serial
    }

    #[inline]
    fn message(&self) -> Option<Self::Message> {
        self.mac1_message()
    }

    fn keys(master: &MasterKey, card_keys: Keys, records: &[Self]) -> Result<Keys, Error> {
        let inputs: Vec<_> = records.iter().map(Self::session_input).collect();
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

/// A record without a message still takes up its lane.
struct OrEmpty<M>(Option<M>);

impl<M: AsRef<[u8]>> AsRef<[u8]> for OrEmpty<M> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self.0.as_ref().map_or(&[], M::as_ref)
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
        Level::Shared(_) => level,
    }
}
