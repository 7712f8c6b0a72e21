use std::collections::VecDeque;

use rand_chacha::ChaCha12Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

/// The card's random numbers: first those that a test has queued, then a seeded generator's.
pub(crate) struct Random {
    queued: VecDeque<u8>,
    generator: ChaCha12Rng,
}

impl Random {
    pub(crate) fn from_system() -> Result<Self, chipwire_crypto::Error> {
        let generator = ChaCha12Rng::from_seed(chipwire_crypto::random()?);
        Ok(Self { queued: VecDeque::new(), generator })
    }

    pub(crate) fn seed(&mut self, seed: u64) {
        self.generator = ChaCha12Rng::seed_from_u64(seed);
    }

    pub(crate) fn queue(&mut self, bytes: &[u8]) {
        self.queued.extend(bytes);
    }

    pub(crate) fn fill(&mut self, bytes: &mut [u8]) {
        self.generator.fill_bytes(bytes);
        for byte in bytes {
            *byte = self.queued.pop_front().unwrap_or(*byte);
        }
    }
}
