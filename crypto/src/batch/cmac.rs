//! CMAC (NIST SP 800-38B) of many messages under one AES key.
//!
//! One chain must wait for each block before it starts the next. Many chains in step keep the
//! processor's AES units busy.

use zeroize::Zeroizing;

use super::sliced::padded_words;
use crate::AnyKey;

/// The number of chains in step: a multiple of the blocks that the cipher takes at once.
pub(super) const CHAINS: usize = 64;

pub(super) struct AesCmac<'a> {
    key: &'a AnyKey,
    /// What is XORed into a last block that is whole, and into one that is padded.
    subkeys: Zeroizing<[u128; 2]>,
}

impl<'a> AesCmac<'a> {
    pub(super) fn new(key: &'a AnyKey) -> Self {
        let double = |value: u128| value << 1 ^ (value >> 127).wrapping_neg() & 0x87;
        let mut block = Zeroizing::new([0; 16]);
        key.encrypt_whole_blocks(&mut *block);
        let first = double(u128::from_be_bytes(*block));
        Self { key, subkeys: Zeroizing::new([first, double(first)].map(u128::swap_bytes)) }
    }

    /// The MACs of up to [`CHAINS`] messages.
    pub(super) fn run(&self, messages: &[&[u8]], macs: &mut [[u8; 16]; CHAINS]) {
        let last_offset = |message: &&[u8]| message.len().saturating_sub(1) / 16 * 16;
        let first_end = messages.iter().map(last_offset).min().unwrap_or(0);
        let last_end = messages.iter().map(last_offset).max().unwrap_or(0);
        let mut states = Zeroizing::new([[0; 16]; CHAINS]);
        let (states, _) = states.split_at_mut(messages.len().min(CHAINS));
        for offset in (0..=last_end).step_by(16) {
            for (state, message) in states.iter_mut().zip(messages) {
                *state = (u128::from_le_bytes(*state) ^ self.block(message, offset)).to_le_bytes();
            }
            self.key.encrypt_whole_blocks(states.as_flattened_mut());
            if offset >= first_end {
                for ((mac, state), message) in macs.iter_mut().zip(&*states).zip(messages) {
                    if offset == last_offset(message) {
                        *mac = *state;
                    }
                }
            }
        }
    }

    #[inline]
    fn block(&self, message: &[u8], offset: usize) -> u128 {
        let [whole, padded] = &*self.subkeys;
        match message.get(offset..).and_then(<[u8]>::split_first_chunk) {
            Some((block, [])) => u128::from_le_bytes(*block) ^ whole,
            Some((block, _)) => u128::from_le_bytes(*block),
            None => {
                let [low, high] = padded_words(message, offset).map(u128::from);
                (low | high << 64) ^ padded
            }
        }
    }
}
