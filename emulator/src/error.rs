use std::io;

use chipwire_apdu::StatusWord;

use crate::storage::image::{MAX_LEN, VERSION};

/// A card cannot be made, opened or saved. The message leaves the file's name to the caller.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The image file cannot be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// Another card, in this process or another, has the image open.
    #[error("the card image is in use; stop the program that has it open")]
    InUse,
    /// The bytes are some other kind of file.
    #[error("this is not a chipwire card image")]
    NotAnImage,
    /// The image has this format version, which only a later release reads.
    #[error("the card image has format version {0}, and this release reads {VERSION}; upgrade")]
    NewerVersion(u16),
    /// The image was cut short or changed.
    #[error("the card image is damaged: it was cut short or changed; restore a copy")]
    Damaged,
    /// The image is larger than 64 MiB.
    #[error("the card image is larger than the limit of {} MiB", MAX_LEN >> 20)]
    TooLarge,
    /// No applet is bound to the AID or name that was to be installed.
    #[error("no applet is bound to this AID or name; call `Card::bind` first")]
    Unbound,
    /// The card or an applet refused to be set up like this.
    #[error("the card refused with {0}: {meaning}", meaning = .0.meaning().unwrap_or("no reason".into()))]
    Refused(StatusWord),
    /// A profile asks for a card that cannot exist.
    #[error("{0}")]
    Profile(&'static str),
    /// A key does not suit its use, or the system gave no random bytes.
    #[error(transparent)]
    Crypto(#[from] chipwire_crypto::Error),
}
