use core::fmt;

/// A block cipher, as a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cipher {
    /// Single DES, with a key of 8 bytes.
    Des,
    /// DES-EDE, with a key of 16 or 24 bytes.
    TripleDes,
    /// AES, with a key of 16, 24 or 32 bytes.
    Aes,
    /// SM4 (GB/T 32907), with a key of 16 bytes.
    Sm4,
}

impl Cipher {
    /// The length of a block in bytes.
    pub const fn block_len(self) -> usize {
        match self {
            Self::Des | Self::TripleDes => 8,
            Self::Aes | Self::Sm4 => 16,
        }
    }

    /// The lengths in bytes that a key can have.
    pub const fn key_lens(self) -> &'static [usize] {
        match self {
            Self::Des => &[8],
            Self::TripleDes => &[16, 24],
            Self::Aes => &[16, 24, 32],
            Self::Sm4 => &[16],
        }
    }
}

impl fmt::Display for Cipher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Des => "DES",
            Self::TripleDes => "3DES",
            Self::Aes => "AES",
            Self::Sm4 => "SM4",
        })
    }
}

/// What the type of a [`SecretKey`](crate::SecretKey) says about its cipher.
pub trait Algorithm: sealed::Sealed + Send + Sync + 'static {}

/// An [`Algorithm`] that names one cipher.
pub trait BlockAlgorithm: Algorithm {
    /// That cipher.
    const CIPHER: Cipher;
    /// One of its blocks.
    type Block: AsMut<[u8]>;
}

/// Marks a key whose cipher is known only at run time, as when the card names it.
#[derive(Clone, Copy, Debug)]
pub enum Any {}

impl sealed::Sealed for Any {}
impl Algorithm for Any {}

macro_rules! block_algorithms {
    ($($name:ident),*) => {$(
        #[doc = concat!("Marks a key of [`Cipher::", stringify!($name), "`].")]
        #[derive(Clone, Copy, Debug)]
        pub enum $name {}

        impl sealed::Sealed for $name {}
        impl Algorithm for $name {}
        impl BlockAlgorithm for $name {
            const CIPHER: Cipher = Cipher::$name;
            type Block = [u8; Cipher::$name.block_len()];
        }
    )*};
}

block_algorithms!(Des, TripleDes, Aes, Sm4);

mod sealed {
    #[expect(unnameable_types, reason = "it keeps other crates from adding algorithms")]
    pub trait Sealed {}
}
