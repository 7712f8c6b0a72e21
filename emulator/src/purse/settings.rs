//! What the install parameters choose.

use chipwire_apdu::{StatusWord, tlv};
use serde::{Deserialize, Serialize};

use crate::Context;

pub(super) const SM4_SESSION: u32 = 0x80;
pub(super) const SM4_TAC_KEY: u32 = 0x81;
pub(super) const LOG_COUNTER: u32 = 0x82;
pub(super) const TEST_RANDOMS: u32 = 0x83;
pub(super) const FIRST_SEQUENCE: u32 = 0x84;
pub(super) const MAC2_TRIES: u32 = 0x85;

/// How the 8 bytes that make a session key fill an SM4 block. **Unconfirmed:** no SM4 transaction
/// has been published with its keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Sm4Session {
    /// They are followed by their complement, as in one tool for highway toll cards.
    #[default]
    Complement = 0,
    /// They are followed by zeros.
    ZeroFilled = 1,
}

/// Which SM4 key makes a TAC, where 3DES takes the XOR of the key's halves. **Unconfirmed:** no
/// source gives the rule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Sm4TacKey {
    /// The card's key as it is.
    #[default]
    Whole = 0,
    /// The XOR of its halves, twice.
    FoldedTwice = 1,
}

/// Which value of a transaction's counter goes into the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum LogCounter {
    /// The one that INITIALIZE returned, as the FMCOS manual says.
    #[default]
    Before = 0,
    /// The next, as a real FMCOS card does.
    After = 1,
}

/// The choices that a purse is installed with, where cards differ or the rule is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
#[serde(default)]
pub struct Settings {
    pub(super) sm4_session: Sm4Session,
    pub(super) sm4_tac_key: Sm4TacKey,
    pub(super) log_counter: LogCounter,
}

impl Settings {
    const NAME: &str = "settings";

    /// The defaults, which empty install parameters stand for.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses how SM4 makes a session key.
    pub fn with_sm4_session(self, sm4_session: Sm4Session) -> Self {
        Self { sm4_session, ..self }
    }

    /// Chooses the SM4 key of TACs.
    pub fn with_sm4_tac_key(self, sm4_tac_key: Sm4TacKey) -> Self {
        Self { sm4_tac_key, ..self }
    }

    /// Chooses the counter that is logged.
    pub fn with_log_counter(self, log_counter: LogCounter) -> Self {
        Self { log_counter, ..self }
    }

    /// The install parameters for [`MODULE`](super::MODULE).
    pub fn encode(&self) -> Vec<u8> {
        let mut parameters = tlv::Writer::new();
        parameters
            .put(SM4_SESSION, [self.sm4_session as u8])
            .put(SM4_TAC_KEY, [self.sm4_tac_key as u8])
            .put(LOG_COUNTER, [self.log_counter as u8]);
        parameters.into_bytes()
    }

    pub(super) fn load(cx: &Context<'_>) -> Result<Self, StatusWord> {
        cx.get(Self::NAME)
    }

    /// Stores the settings among `parameters`, which may have the `allowed` tags only.
    pub(super) fn install(
        cx: &mut Context<'_>,
        parameters: &[u8],
        allowed: &[u32],
    ) -> Result<(), StatusWord> {
        let is_allowed = |tag: tlv::Tag| allowed.contains(&tag.0);
        if !tlv::Reader::new(parameters).all(|object| object.is_ok_and(|o| is_allowed(o.tag()))) {
            return Err(StatusWord::WRONG_DATA);
        }
        let settings = Self {
            sm4_session: choose(parameters, SM4_SESSION, Sm4Session::ZeroFilled)?,
            sm4_tac_key: choose(parameters, SM4_TAC_KEY, Sm4TacKey::FoldedTwice)?,
            log_counter: choose(parameters, LOG_COUNTER, LogCounter::After)?,
        };
        cx.put(Self::NAME, &settings)
    }
}

/// The value of the install parameter `tag`.
pub(super) fn parameter(parameters: &[u8], tag: u32) -> Result<Option<&[u8]>, StatusWord> {
    tlv::find(parameters, &[tag]).map_err(|_| StatusWord::WRONG_DATA)
}

fn choose<T: Default>(parameters: &[u8], tag: u32, other: T) -> Result<T, StatusWord> {
    match parameter(parameters, tag)? {
        None | Some([0]) => Ok(T::default()),
        Some([1]) => Ok(other),
        Some(_) => Err(StatusWord::WRONG_DATA),
    }
}
