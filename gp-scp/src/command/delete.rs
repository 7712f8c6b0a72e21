use alloc::vec::Vec;

use chipwire_apdu::tlv::Writer;
use chipwire_apdu::{Aid, Command};

/// DELETE of an application, a package or a key set.
#[derive(Clone, Debug)]
pub struct Delete {
    target: Target,
    related: bool,
    token: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Debug)]
enum Target {
    Content(Aid),
    KeySet(u8),
}

impl Delete {
    /// Deletes the application or the package with this AID.
    pub fn new(aid: Aid) -> Self {
        Self { target: Target::Content(aid), related: false, token: None }
    }

    /// Deletes every key of one version.
    pub fn key_set(version: u8) -> Self {
        Self { target: Target::KeySet(version), related: false, token: None }
    }

    /// Chooses whether a package's applications are deleted with it.
    #[must_use]
    pub fn with_related(self, related: bool) -> Self {
        Self { related, ..self }
    }

    /// Adds the issuer's signature over [`token_message`](Self::token_message).
    #[must_use]
    pub fn with_token(self, token: impl Into<Vec<u8>>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// What the issuer signs to let a domain with delegated management send this command.
    pub fn token_message(&self) -> Vec<u8> {
        super::token_message(0, self.p2(), self.fields().as_bytes())
    }

    /// What the card's receipt for this command covers.
    pub fn receipt_subject(&self) -> Vec<u8> {
        let mut subject = Writer::new();
        if let Target::Content(aid) = self.target {
            subject.put_untagged(aid);
        }
        subject.into_bytes()
    }

    /// The command.
    pub fn command(&self) -> Command {
        let mut data = self.fields();
        if let Some(token) = &self.token {
            data.put(0x9E, token);
        }
        super::new("DELETE", 0xE4, 0, self.p2()).with_data(data.into_bytes())
    }

    fn p2(&self) -> u8 {
        if self.related { 0x80 } else { 0 }
    }

    fn fields(&self) -> Writer {
        let mut fields = Writer::new();
        match self.target {
            Target::Content(aid) => fields.put(0x4F, aid),
            Target::KeySet(version) => fields.put(0xD2, [version]),
        };
        fields
    }
}
