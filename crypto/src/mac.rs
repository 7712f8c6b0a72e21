//! MAC algorithms 1 and 3 of ISO/IEC 9797-1, and CMAC.
//!
//! Each takes its message as parts, which spares callers from joining the fields of a cryptogram.

use core::fmt;

use cipher::common::InnerInit;
use cipher::{Block, BlockCipherEncrypt};
use cmac::digest::Mac as _;
use subtle::ConstantTimeEq;
use zeroize::Zeroize;

use crate::modes::zero_filled;
use crate::schedule::with_cipher;
use crate::{Algorithm, Error, Padding, SecretKey, TripleDes};

/// A MAC of one block, or the start of one. It is wiped on drop, since keys are derived as MACs.
#[derive(Clone)]
pub struct Mac {
    bytes: [u8; 16],
    len: usize,
}

impl Mac {
    fn of(block: &mut [u8]) -> Self {
        let mut mac = Self { bytes: [0; 16], len: block.len() };
        mac.bytes.iter_mut().zip(&*block).for_each(|(byte, value)| *byte = *value);
        block.zeroize();
        mac
    }

    /// The MAC's bytes. Compare them with [`verify`](Self::verify), not with `==`.
    pub fn as_bytes(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }

    /// The first `N` bytes, at most 8.
    pub fn first<const N: usize>(&self) -> [u8; N] {
        const { assert!(N <= 8, "only 8 bytes are sure to be there") };
        self.bytes.first_chunk().copied().unwrap_or([0; N])
    }

    /// The MAC cut to its first `len` bytes.
    #[must_use]
    pub fn truncate(&self, len: usize) -> Self {
        Self { bytes: self.bytes, len: self.len.min(len) }
    }

    /// Whether `received` is this MAC, in constant time.
    ///
    /// The lengths must agree, so a peer cannot pass by sending fewer bytes; an empty MAC never
    /// verifies.
    #[must_use]
    pub fn verify(&self, received: &[u8]) -> bool {
        self.len > 0 && self.as_bytes().ct_eq(received).into()
    }
}

impl fmt::Debug for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Mac({} bytes)", self.len)
    }
}

impl Drop for Mac {
    fn drop(&mut self) {
        self.bytes.zeroize();
    }
}

impl<A: Algorithm> SecretKey<A> {
    /// MAC algorithm 1, the CBC-MAC, with a zero initial value and padding method 2.
    pub fn cbc_mac(&self, parts: &[&[u8]]) -> Mac {
        self.algorithm_1(&[], Padding::Method2, parts)
    }

    /// MAC algorithm 1 with any padding and initial value. A short `iv` is filled with zeros.
    pub fn cbc_mac_with(&self, iv: &[u8], padding: Padding, parts: &[&[u8]]) -> Result<Mac, Error> {
        self.check_iv(iv).map(|()| self.algorithm_1(iv, padding, parts))
    }

    /// CMAC (NIST SP 800-38B).
    pub fn cmac(&self, parts: &[&[u8]]) -> Mac {
        with_cipher!(self.material, |cipher| {
            let mut cmac = cmac::Cmac::inner_init(cipher);
            parts.iter().for_each(|part| cmac.update(part));
            Mac::of(&mut cmac.finalize().into_bytes())
        })
    }

    fn algorithm_1(&self, iv: &[u8], padding: Padding, parts: &[&[u8]]) -> Mac {
        with_cipher!(self.material, |cipher| {
            let mut last = chain(cipher, iv, padding, parts);
            cipher.encrypt_block(&mut last);
            Mac::of(&mut last)
        })
    }

    /// The key must be for 3DES.
    pub(crate) fn algorithm_3(&self, iv: [u8; 8], padding: Padding, parts: &[&[u8]]) -> Mac {
        let mut last = chain(self.material.first_des(), &iv, padding, parts);
        self.encrypt_whole_blocks(&mut last);
        Mac::of(&mut last)
    }
}

impl SecretKey<TripleDes> {
    /// MAC algorithm 3, the retail MAC, with a zero initial value and padding method 2.
    ///
    /// It chains with single DES under the key's first 8 bytes, and uses 3DES for the last block.
    pub fn retail_mac(&self, parts: &[&[u8]]) -> Mac {
        self.retail_mac_with([0; 8], Padding::Method2, parts)
    }

    /// MAC algorithm 3 with any padding and initial value.
    pub fn retail_mac_with(&self, iv: [u8; 8], padding: Padding, parts: &[&[u8]]) -> Mac {
        self.algorithm_3(iv, padding, parts)
    }
}

/// Runs CBC over the padded message, all but the encryption of its last block.
fn chain<C: BlockCipherEncrypt>(
    cipher: &C,
    iv: &[u8],
    padding: Padding,
    parts: &[&[u8]],
) -> Block<C> {
    let mut state = zero_filled(cipher, iv);
    let mut filled = 0;
    for mut part in parts.iter().copied().chain([padding.marker()]) {
        while !part.is_empty() {
            if filled == state.len() {
                cipher.encrypt_block(&mut state);
                filled = 0;
            }
            // A whole block has a length that the compiler knows, and takes one instruction.
            if let (0, Some((block, later))) = (filled, part.split_at_checked(state.len())) {
                state.iter_mut().zip(block).for_each(|(state, byte)| *state ^= byte);
                (filled, part) = (state.len(), later);
                continue;
            }
            let (now, later) = part.split_at(part.len().min(state.len() - filled));
            state.iter_mut().skip(filled).zip(now).for_each(|(state, byte)| *state ^= byte);
            filled += now.len();
            part = later;
        }
    }
    state
}
