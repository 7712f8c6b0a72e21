use alloc::vec::Vec;
use core::fmt;

use crate::hex::Hex;
use crate::{Command, Header, StatusWord};

/// A response APDU: data and a status word. Cards send both, as with warnings.
///
/// `Display` shows the data and then the status word, as one hex string. A response does not know
/// that it is secret: ask [`Command::has_sensitive_response`] before logging one.
#[derive(Clone, PartialEq, Eq)]
pub struct Response {
    data: Vec<u8>,
    status: StatusWord,
}

impl Response {
    /// A response with this data and status.
    pub fn new(data: impl Into<Vec<u8>>, status: StatusWord) -> Self {
        Self { data: data.into(), status }
    }

    /// A response with this data and the status 9000.
    pub fn ok(data: impl Into<Vec<u8>>) -> Self {
        Self::new(data, StatusWord::SUCCESS)
    }

    /// Decodes a response. [`ResponseRef::parse`] does so without allocating.
    pub fn parse(bytes: &[u8]) -> Result<Self, ShortResponse> {
        ResponseRef::parse(bytes).map(Self::from)
    }

    /// The data, whatever the status.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// Takes the data, whatever the status.
    pub fn into_data(self) -> Vec<u8> {
        self.data
    }

    /// SW1 and SW2.
    pub fn status(&self) -> StatusWord {
        self.status
    }

    /// The data if the status is 9000, and otherwise a refusal of `command`.
    pub fn success(&self, command: &Command) -> Result<&[u8], Refused> {
        match self.status {
            StatusWord::SUCCESS => Ok(&self.data),
            status => Err(Refused::new(command, status)),
        }
    }

    /// The data followed by the status word.
    pub fn encode(&self) -> Vec<u8> {
        [self.data.as_slice(), &self.status.to_bytes()].concat()
    }
}

impl From<StatusWord> for Response {
    fn from(status: StatusWord) -> Self {
        Self::new([], status)
    }
}

impl From<ResponseRef<'_>> for Response {
    fn from(response: ResponseRef<'_>) -> Self {
        Self::new(response.data, response.status)
    }
}

impl fmt::Display for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", Hex(&self.data), self.status)
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Response({self})")
    }
}

/// A response decoded in place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResponseRef<'a> {
    data: &'a [u8],
    status: StatusWord,
}

impl<'a> ResponseRef<'a> {
    /// Splits the status word from the data.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, ShortResponse> {
        let (data, status) = bytes.split_last_chunk().ok_or(ShortResponse(bytes.len()))?;
        Ok(Self { data, status: StatusWord::from(*status) })
    }

    /// The data, whatever the status.
    pub fn data(&self) -> &'a [u8] {
        self.data
    }

    /// SW1 and SW2.
    pub fn status(&self) -> StatusWord {
        self.status
    }
}

/// A response too short to hold a status word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the response is too short for a status word: {0} of 2 bytes")]
pub struct ShortResponse(usize);

/// The card answered a command with a status other than success.
///
/// It keeps the command's header only, since the data may hold a PIN or a key.
///
/// ```
/// # use chipwire_apdu::{Refused, StatusWord, iso7816};
/// let refused = Refused::new(&iso7816::verify(0, *b"1234"), StatusWord(0x63C2));
/// assert_eq!(
///     refused.to_string(),
///     "VERIFY (00 20 00 00) refused with 63C2: verification failed, tries left: 2",
/// );
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refused {
    name: Option<&'static str>,
    header: Header,
    status: StatusWord,
    meaning: Option<&'static str>,
}

impl Refused {
    /// The refusal of `command` with `status`.
    pub fn new(command: &Command, status: StatusWord) -> Self {
        Self { name: command.name(), header: command.header(), status, meaning: None }
    }

    /// Gives the status the meaning that it has in one application, in place of the usual one.
    #[must_use]
    pub fn with_meaning(self, meaning: &'static str) -> Self {
        Self { meaning: Some(meaning), ..self }
    }

    /// The header of the command that was refused.
    pub fn command(&self) -> Header {
        self.header
    }

    /// The card's answer.
    pub fn status(&self) -> StatusWord {
        self.status
    }
}

impl fmt::Display for Refused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name.unwrap_or("command");
        write!(f, "{name} ({}) refused with {}", self.header, self.status)?;
        match (self.meaning, self.status.meaning()) {
            (Some(meaning), _) => write!(f, ": {meaning}"),
            (None, Some(meaning)) => write!(f, ": {meaning}"),
            (None, None) => Ok(()),
        }
    }
}

impl core::error::Error for Refused {}
