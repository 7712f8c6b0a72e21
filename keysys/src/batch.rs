//! The [PBOC diversification](crate::pboc) of many keys at once.
//!
//! The result is a batch of [`Keys`], which can go on to session keys and MACs as it is, or be
//! taken apart to be written to cards. The master key must be in memory.
//!
//! ```
//! use chipwire_crypto::batch::Backend;
//! use chipwire_crypto::{SecretKey, TripleDes};
//! use chipwire_keysys::batch::{self, Level};
//! use chipwire_keysys::pboc;
//!
//! let master = SecretKey::<TripleDes>::new(b"@ABCDEFGHIJKLMNO");
//! let city = *b"CITY0001";
//! let cards: Vec<_> = (0..10_000_u64).map(u64::to_be_bytes).collect();
//!
//! let keys = batch::diversify(&master, &[Level::Fixed(city)], &cards, Backend::AUTO)?;
//! assert_eq!(keys.to_vec()[7], pboc::diversify(&master, &[city, cards[7]])?.into_any());
//! # Ok::<(), chipwire_keysys::Error>(())
//! ```

use alloc::vec;
use alloc::vec::Vec;

use chipwire_crypto::batch::{Backend, Keys};
use chipwire_crypto::{Algorithm, SecretKey};

use crate::Error;
use crate::pboc::{self, Factor};

/// The factors of a level above the cards, such as that of regions or issuers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level<'a> {
    /// One factor for all cards.
    Fixed(Factor),
    /// A factor for each card.
    Each(&'a [Factor]),
}

/// The key of each card: `master` diversified by the `upper` levels, root first, then by `cards`.
pub fn diversify<A: Algorithm>(
    master: &SecretKey<A>,
    mut upper: &[Level<'_>],
    cards: &[Factor],
    backend: Backend,
) -> Result<Keys, Error> {
    // Until the first level that differs from card to card, one key stands for all.
    let mut fixed = Vec::new();
    while let [Level::Fixed(factor), rest @ ..] = upper {
        fixed.push(*factor);
        upper = rest;
    }
    let parent = pboc::diversify(master, &fixed)?;
    let mut keys = Keys::repeat(&parent, cards.len(), backend);
    for level in upper {
        keys = match level {
            Level::Fixed(factor) => diversify_each(&keys, &vec![*factor; cards.len()]),
            Level::Each(factors) => diversify_each(&keys, factors),
        }?;
    }
    diversify_each(&keys, cards)
}

/// One more level, for keys that are a batch already: each of `parents` by its own factor.
pub fn diversify_each(parents: &Keys, factors: &[Factor]) -> Result<Keys, Error> {
    pboc::check(parents.cipher())?;
    let inputs: Vec<_> = factors.iter().map(pboc::input).collect();
    Ok(parents.derive(parents.cipher(), &inputs)?)
}
