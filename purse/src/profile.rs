//! What differs from one card scheme to the next.

use chipwire_apdu::Aid;
use chipwire_crypto::{Algorithm, Cipher, Des, Pin, SecretKey, Sm4};
use chipwire_keysys::{Derivation, Method};
use zeroize::Zeroizing;

use crate::{Error, Tac};

/// A scheme's cards: their purse's name and cipher, and its choices where no public text rules.
///
/// ```
/// # use chipwire_purse::{Profile, Sm4Session};
/// let profile = Profile::SM4.with_sm4_session(Sm4Session::ZeroFilled);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Profile {
    cipher: Cipher,
    sm4_session: Sm4Session,
    sm4_tac_key: Sm4TacKey,
    aid: Aid,
    dialect: Dialect,
}

/// Where a purse keeps its files. Transactions are the same in every dialect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// As JR/T 0025 has it.
    Standard,
    /// As in the report on a student's applet (github.com/Chonor/JavaCard_OS): the application
    /// file is `16`, the holder's is `17`, and P1 is the bare identifier.
    Report,
}

/// How the 8 bytes that make a session key fill an SM4 block. No real card confirms either rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sm4Session {
    /// They are followed by their complement, as in one tool for motorway toll (ETC) cards.
    Complement,
    /// They are followed by zeros.
    ZeroFilled,
}

/// Which SM4 key makes a TAC. No real card confirms either rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sm4TacKey {
    /// The card's TAC key as it is.
    Whole,
    /// The XOR of its halves, twice.
    FoldedTwice,
}

impl Profile {
    /// The name of the purse on bank, campus and City Union cards, and the default.
    pub const PBOC_AID: Aid = Aid::from_array(*b"\xA0\x00\x00\x00\x03\x86\x98\x07\x01");
    /// The name of the applet that speaks [`Dialect::Report`].
    pub const REPORT_AID: Aid = Aid::from_array([0x15, 0x35, 0x20, 0x08, 0x01, 0x01]);

    /// Two-key 3DES, with single-DES session keys.
    pub const TRIPLE_DES: Self = Self {
        cipher: Cipher::TripleDes,
        sm4_session: Sm4Session::Complement,
        sm4_tac_key: Sm4TacKey::Whole,
        aid: Self::PBOC_AID,
        dialect: Dialect::Standard,
    };

    /// SM4, with [`Sm4Session::Complement`] and [`Sm4TacKey::Whole`].
    pub const SM4: Self = Self { cipher: Cipher::Sm4, ..Self::TRIPLE_DES };

    /// [`TRIPLE_DES`](Self::TRIPLE_DES) or [`SM4`](Self::SM4), for a cipher known at run time.
    pub fn new(cipher: Cipher) -> Result<Self, Error> {
        match cipher {
            Cipher::TripleDes => Ok(Self::TRIPLE_DES),
            Cipher::Sm4 => Ok(Self::SM4),
            _ => Err(chipwire_keysys::Error::Unsupported { scheme: "the purse", cipher }.into()),
        }
    }

    /// Names the purse to select.
    #[must_use]
    pub const fn with_aid(self, aid: Aid) -> Self {
        Self { aid, ..self }
    }

    /// Chooses where the purse's files are.
    #[must_use]
    pub const fn with_dialect(self, dialect: Dialect) -> Self {
        Self { dialect, ..self }
    }

    /// Chooses how SM4 session keys are made.
    #[must_use]
    pub const fn with_sm4_session(self, sm4_session: Sm4Session) -> Self {
        Self { sm4_session, ..self }
    }

    /// Chooses which SM4 key makes a TAC.
    #[must_use]
    pub const fn with_sm4_tac_key(self, sm4_tac_key: Sm4TacKey) -> Self {
        Self { sm4_tac_key, ..self }
    }

    /// The name of the purse.
    pub const fn aid(self) -> Aid {
        self.aid
    }

    /// Where the purse's files are.
    pub const fn dialect(self) -> Dialect {
        self.dialect
    }

    /// The cipher of master keys and card keys: 3DES or SM4.
    pub const fn cipher(self) -> Cipher {
        self.cipher
    }

    /// How SM4 session keys are made.
    pub const fn sm4_session(self) -> Sm4Session {
        self.sm4_session
    }

    /// Which SM4 key makes a TAC.
    pub const fn sm4_tac_key(self) -> Sm4TacKey {
        self.sm4_tac_key
    }

    /// Fails unless a key of `cipher` with `len` bytes can be a master key or card key here.
    pub fn check_key(self, cipher: Cipher, len: usize) -> Result<(), Error> {
        if (cipher, len) == (self.cipher, 16) {
            Ok(())
        } else {
            Err(Error::UnsuitableKey { expected: self.cipher, cipher, len })
        }
    }

    /// The MAC of RELOAD PIN, under the card's PIN reload key. It is made as a TAC is.
    pub fn reload_mac<A: Algorithm>(self, key: &SecretKey<A>, pin: &Pin) -> Result<[u8; 4], Error> {
        self.tac(key, pin.expose_secret()).map(|mac| mac.0)
    }

    /// How a card's key gives the session key for `input`.
    pub(crate) fn session(self, input: [u8; 8]) -> Derivation {
        let second_half = match (self.cipher, self.sm4_session) {
            (Cipher::Sm4, Sm4Session::Complement) => input.map(|byte| !byte),
            (Cipher::Sm4, Sm4Session::ZeroFilled) => [0; 8],
            _ => return Derivation::new(Method::Ecb(input.to_vec()), Cipher::Des, 8),
        };
        Derivation::new(Method::Ecb([input, second_half].concat()), Cipher::Sm4, 16)
    }

    /// The MAC of `message` under the folded `key`, which is how a TAC is made.
    pub(crate) fn tac<A: Algorithm>(
        self,
        key: &SecretKey<A>,
        message: &[u8],
    ) -> Result<Tac, Error> {
        let bytes = key.expose_secret();
        self.check_key(key.cipher(), bytes.len())?;
        let mac = match (self.cipher, self.sm4_tac_key) {
            (Cipher::Sm4, Sm4TacKey::Whole) => key.cbc_mac(&[message]),
            (Cipher::Sm4, _) => SecretKey::<Sm4>::new(&fold(bytes)).cbc_mac(&[message]),
            _ => SecretKey::<Des>::new(&fold(bytes)).cbc_mac(&[message]),
        };
        Ok(Tac(mac.first()))
    }
}

/// The XOR of the halves of a key of 16 bytes, repeated to fill `N`.
fn fold<const N: usize>(key: &[u8]) -> Zeroizing<[u8; N]> {
    let mut folded = Zeroizing::new([0; N]);
    let halves = key.iter().zip(key.iter().skip(8)).cycle();
    folded.iter_mut().zip(halves).for_each(|(byte, (left, right))| *byte = left ^ right);
    folded
}
