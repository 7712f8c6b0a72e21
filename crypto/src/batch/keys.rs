use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use zeroize::Zeroizing;

use super::Backend;
use super::cmac::{AesCmac, CHAINS};
use super::kernel::Mode;
use super::sliced::Sliced;
use crate::{Algorithm, AnyKey, Cipher, Error, Padding, SecretKey};

/// A sequence of keys of one cipher and length, which are used all at once.
///
/// Each operation takes one input for each key, and gives what [`SecretKey`] would give for that
/// pair. DES, 3DES and SM4 have kernels; AES keys are used one after another, except by
/// [`cmac`](Self::cmac). The keys are wiped on drop, and `Debug` does not show them.
pub struct Keys {
    cipher: Cipher,
    key_len: usize,
    len: usize,
    backend: Backend,
    store: Store,
}

enum Store {
    /// A key for each place, or one for all of them.
    Single(Vec<AnyKey>),
    Sliced(Sliced),
}

impl Keys {
    /// `count` times the same key, such as a master key. Keys derived from it keep its `backend`.
    pub fn repeat<A: Algorithm>(key: &SecretKey<A>, count: usize, backend: Backend) -> Self {
        let (cipher, bytes) = (key.cipher(), key.expose_secret());
        let store = match backend.kernels(cipher, count) {
            Some(kernels) => Store::Sliced(Sliced::repeat(kernels, cipher, bytes)),
            None => Store::Single(vec![key.clone().into_any()]),
        };
        Self { cipher, key_len: bytes.len(), len: count, backend, store }
    }

    /// The keys of `cipher` with these bytes. Keys derived from them keep their `backend`.
    pub fn new<const N: usize>(
        cipher: Cipher,
        keys: &[[u8; N]],
        backend: Backend,
    ) -> Result<Self, Error> {
        check_key_len(cipher, N)?;
        let store = match backend.kernels(cipher, keys.len()) {
            Some(kernels) => Store::Sliced(Sliced::new(kernels, cipher, keys.as_flattened(), N)),
            None => Store::Single(singles(cipher, keys.as_flattened(), N)?),
        };
        Ok(Self { cipher, key_len: N, len: keys.len(), backend, store })
    }

    /// The keys' cipher.
    pub fn cipher(&self) -> Cipher {
        self.cipher
    }

    /// The length of each key in bytes.
    pub fn key_len(&self) -> usize {
        self.key_len
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The keys of `cipher` whose bytes are the ECB encryption of each input under its key.
    pub fn derive<const N: usize>(
        &self,
        cipher: Cipher,
        inputs: &[[u8; N]],
    ) -> Result<Self, Error> {
        check_key_len(cipher, N)?;
        self.check_blocks(inputs)?;
        match &self.store {
            Store::Sliced(keys) if cipher != Cipher::Aes => {
                let store = Store::Sliced(keys.derive(cipher, inputs.as_flattened(), N));
                Ok(Self { cipher, key_len: N, store, ..*self })
            }
            _ => {
                let mut children = Zeroizing::new(inputs.to_vec());
                self.encrypt_ecb(&mut children)?;
                Self::new(cipher, &children, self.backend)
            }
        }
    }

    /// The DES keys that are the XOR of each key's two halves. The keys must have 16 bytes.
    pub fn xor_halves(&self) -> Result<Self, Error> {
        check_key_len(Cipher::Des, self.key_len / 2)?;
        if let Store::Sliced(keys) = &self.store {
            let store = Store::Sliced(keys.xor_halves());
            return Ok(Self { cipher: Cipher::Des, key_len: 8, store, ..*self });
        }
        let bytes = self.bytes();
        let fold = |[left, right]: &[[u8; 8]; 2]| {
            (u64::from_ne_bytes(*left) ^ u64::from_ne_bytes(*right)).to_ne_bytes()
        };
        let folded: Zeroizing<Vec<_>> =
            Zeroizing::new(bytes.as_chunks().0.as_chunks().0.iter().map(fold).collect());
        Self::new(Cipher::Des, &folded, self.backend)
    }

    /// Encrypts each item of `data`, a whole number of blocks, under its key in ECB mode.
    pub fn encrypt_ecb<const N: usize>(&self, data: &mut [[u8; N]]) -> Result<(), Error> {
        self.check_blocks(data).map(|()| self.ecb(Mode::Encrypt, data.as_flattened_mut(), N))
    }

    /// Decrypts each item of `data`, a whole number of blocks, under its key in ECB mode.
    pub fn decrypt_ecb<const N: usize>(&self, data: &mut [[u8; N]]) -> Result<(), Error> {
        self.check_blocks(data).map(|()| self.ecb(Mode::Decrypt, data.as_flattened_mut(), N))
    }

    /// The first `N` bytes, at most 8, of each message's [CBC-MAC](SecretKey::cbc_mac).
    ///
    /// Lengths may differ, but a message takes as long as the longest of the 512 around it.
    pub fn cbc_mac<const N: usize>(
        &self,
        messages: &[impl AsRef<[u8]>],
    ) -> Result<Vec<[u8; N]>, Error> {
        self.macs(messages, false)
    }

    /// The first `N` bytes, at most 8, of each message's [retail MAC](SecretKey::retail_mac).
    /// The keys must be for 3DES.
    pub fn retail_mac<const N: usize>(
        &self,
        messages: &[impl AsRef<[u8]>],
    ) -> Result<Vec<[u8; N]>, Error> {
        match self.cipher {
            Cipher::TripleDes => self.macs(messages, true),
            found => Err(Error::WrongCipher { expected: Cipher::TripleDes, found }),
        }
    }

    /// The first `N` bytes, at most 16, of each message's [CMAC](SecretKey::cmac). The keys must be
    /// for AES. Under a [repeated](Self::repeat) key, the messages are worked on side by side.
    pub fn cmac<const N: usize>(
        &self,
        messages: &[impl AsRef<[u8]>],
    ) -> Result<Vec<[u8; N]>, Error> {
        const { assert!(N <= 16, "a CMAC has 16 bytes") };
        self.check_count(messages.len())?;
        let (Cipher::Aes, Store::Single(keys)) = (self.cipher, &self.store) else {
            return Err(Error::WrongCipher { expected: Cipher::Aes, found: self.cipher });
        };
        let [key] = &keys[..] else {
            let cmac = |(key, message): (&AnyKey, &[u8])| start(key.cmac(&[message]).as_bytes());
            return Ok(keys.iter().zip(messages.iter().map(AsRef::as_ref)).map(cmac).collect());
        };
        let (cmac, mut blocks) = (AesCmac::new(key), Zeroizing::new([[0; 16]; CHAINS]));
        let mut macs = Vec::with_capacity(self.len);
        for messages in messages.chunks(CHAINS) {
            cmac.run(&messages.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &mut blocks);
            macs.extend(blocks.iter().take(messages.len()).map(|block| start(block)));
        }
        Ok(macs)
    }

    /// Writes each key's bytes to `output`, which the caller should wipe.
    pub fn expose_secrets<const N: usize>(&self, output: &mut [[u8; N]]) -> Result<(), Error> {
        self.check_count(output.len())?;
        if N != self.key_len {
            return Err(Error::OutputLength { expected: self.key_len, found: N });
        }
        self.expose(output.as_flattened_mut());
        Ok(())
    }

    /// Each key on its own.
    pub fn to_vec(&self) -> Vec<AnyKey> {
        // The length was checked when the batch was made.
        singles(self.cipher, &self.bytes(), self.key_len).unwrap_or_default()
    }

    fn bytes(&self) -> Zeroizing<Vec<u8>> {
        let mut bytes = Zeroizing::new(vec![0; self.len.saturating_mul(self.key_len)]);
        self.expose(&mut bytes);
        bytes
    }

    fn expose(&self, output: &mut [u8]) {
        match &self.store {
            Store::Sliced(keys) => keys.expose(output),
            Store::Single(keys) => {
                for (output, key) in output.chunks_mut(self.key_len).zip(keys.iter().cycle()) {
                    output.copy_from_slice(key.expose_secret());
                }
            }
        }
    }

    fn ecb(&self, mode: Mode, data: &mut [u8], len: usize) {
        match &self.store {
            _ if data.is_empty() => {}
            Store::Sliced(keys) => keys.ecb(mode, data, len),
            Store::Single(keys) => {
                let len = if keys.len() == 1 { data.len() } else { len };
                for (blocks, key) in data.chunks_mut(len).zip(keys) {
                    match mode {
                        Mode::Decrypt => key.decrypt_whole_blocks(blocks),
                        _ => key.encrypt_whole_blocks(blocks),
                    }
                }
            }
        }
    }

    fn macs<const N: usize>(
        &self,
        messages: &[impl AsRef<[u8]>],
        retail: bool,
    ) -> Result<Vec<[u8; N]>, Error> {
        const { assert!(N <= 8, "only 8 bytes are sure to be there") };
        self.check_count(messages.len())?;
        let mut macs = Vec::with_capacity(self.len);
        match &self.store {
            Store::Sliced(keys) => keys.macs(messages, retail, |words| {
                macs.extend(words.iter().map(|word| start(&word.to_le_bytes())));
            }),
            Store::Single(keys) => {
                macs.extend(keys.iter().cycle().zip(messages).map(|(key, message)| {
                    let parts = &[message.as_ref()];
                    match retail {
                        true => key.algorithm_3([0; 8], Padding::Method2, parts).first(),
                        false => key.cbc_mac(parts).first(),
                    }
                }));
            }
        }
        Ok(macs)
    }

    fn check_count(&self, found: usize) -> Result<(), Error> {
        if found == self.len { Ok(()) } else { Err(Error::Count { expected: self.len, found }) }
    }

    fn check_blocks<const N: usize>(&self, items: &[[u8; N]]) -> Result<(), Error> {
        if !N.is_multiple_of(self.cipher.block_len()) {
            return Err(Error::PartialBlock { cipher: self.cipher, found: N });
        }
        self.check_count(items.len())
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Keys({} for {}, {} bytes each)", self.len, self.cipher, self.key_len)
    }
}

fn check_key_len(cipher: Cipher, found: usize) -> Result<(), Error> {
    if cipher.key_lens().contains(&found) {
        Ok(())
    } else {
        Err(Error::KeyLength { cipher, found })
    }
}

fn singles(cipher: Cipher, keys: &[u8], key_len: usize) -> Result<Vec<AnyKey>, Error> {
    keys.chunks(key_len).map(|key| AnyKey::new(cipher, key)).collect()
}

/// The first `N` bytes of a block that has as many.
fn start<const N: usize>(block: &[u8]) -> [u8; N] {
    block.first_chunk().copied().unwrap_or([0; N])
}
