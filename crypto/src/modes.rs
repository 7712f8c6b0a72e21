//! ECB and CBC, in place and without padding.

use cipher::{
    Array, Block, BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt, BlockModeEncrypt,
    BlockSizeUser, InnerIvInit,
};

use crate::schedule::with_cipher;
use crate::{Algorithm, BlockAlgorithm, Error, SecretKey};

impl<A: BlockAlgorithm> SecretKey<A> {
    /// Encrypts one block.
    pub fn encrypt_block(&self, mut block: A::Block) -> A::Block {
        self.encrypt_whole_blocks(block.as_mut());
        block
    }

    /// Decrypts one block.
    pub fn decrypt_block(&self, mut block: A::Block) -> A::Block {
        self.decrypt_whole_blocks(block.as_mut());
        block
    }
}

impl<A: Algorithm> SecretKey<A> {
    /// Encrypts whole blocks in ECB mode.
    pub fn encrypt_ecb(&self, data: &mut [u8]) -> Result<(), Error> {
        self.check_blocks(data).map(|()| self.encrypt_whole_blocks(data))
    }

    /// Decrypts whole blocks in ECB mode.
    pub fn decrypt_ecb(&self, data: &mut [u8]) -> Result<(), Error> {
        self.check_blocks(data).map(|()| self.decrypt_whole_blocks(data))
    }

    /// Encrypts whole blocks in CBC mode. A short `iv` is filled with zeros, so `&[]` is zero.
    pub fn encrypt_cbc(&self, iv: &[u8], data: &mut [u8]) -> Result<(), Error> {
        self.check_iv(iv).and(self.check_blocks(data))?;
        with_cipher!(self.material, |cipher| {
            cbc::Encryptor::inner_iv_init(cipher, &zero_filled(cipher, iv))
                .encrypt_blocks(blocks(data));
        });
        Ok(())
    }

    /// Decrypts whole blocks in CBC mode. A short `iv` is filled with zeros, so `&[]` is zero.
    pub fn decrypt_cbc(&self, iv: &[u8], data: &mut [u8]) -> Result<(), Error> {
        self.check_iv(iv).and(self.check_blocks(data))?;
        with_cipher!(self.material, |cipher| {
            cbc::Decryptor::inner_iv_init(cipher, &zero_filled(cipher, iv))
                .decrypt_blocks(blocks(data));
        });
        Ok(())
    }

    pub(crate) fn encrypt_whole_blocks(&self, data: &mut [u8]) {
        with_cipher!(self.material, |cipher| cipher.encrypt_blocks(blocks(data)));
    }

    pub(crate) fn decrypt_whole_blocks(&self, data: &mut [u8]) {
        with_cipher!(self.material, |cipher| cipher.decrypt_blocks(blocks(data)));
    }

    fn check_blocks(&self, data: &[u8]) -> Result<(), Error> {
        let (cipher, found) = (self.cipher(), data.len());
        if found % cipher.block_len() == 0 {
            Ok(())
        } else {
            Err(Error::PartialBlock { cipher, found })
        }
    }

    pub(crate) fn check_iv(&self, iv: &[u8]) -> Result<(), Error> {
        let (cipher, found) = (self.cipher(), iv.len());
        if found <= cipher.block_len() { Ok(()) } else { Err(Error::IvLength { cipher, found }) }
    }
}

fn blocks<N: cipher::array::ArraySize>(data: &mut [u8]) -> &mut [Array<u8, N>] {
    Array::slice_as_chunks_mut(data).0
}

/// A block of `_cipher` that starts with `start`.
pub(crate) fn zero_filled<C: BlockSizeUser>(_cipher: &C, start: &[u8]) -> Block<C> {
    let mut block = Block::<C>::default();
    block.iter_mut().zip(start).for_each(|(byte, start)| *byte = *start);
    block
}
