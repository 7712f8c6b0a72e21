//! Sends a command, and gives a refusal the meaning that it has in the applet.

use chipwire_apdu::{Aid, Command, Refused, StatusWord, iso7816};
use chipwire_crypto::Pin;
use chipwire_transport::Transport;

use crate::Error;

/// The status words that are private to an applet.
pub(crate) type Meanings = &'static [(u16, &'static str)];

pub(crate) async fn send(
    card: &mut impl Transport,
    command: &Command,
    meanings: Meanings,
) -> Result<Vec<u8>, Error> {
    let response = card.exchange(command).await?;
    let status = response.status();
    if status.is_success() {
        return Ok(response.into_data());
    }
    let refused = Refused::new(command, status);
    let meaning = meanings.iter().find(|(code, _)| *code == status.0);
    Err(meaning.map_or(refused, |(_, meaning)| refused.with_meaning(meaning)).into())
}

/// Like [`send`], for an answer of exactly `N` bytes.
pub(crate) async fn fetch<const N: usize>(
    card: &mut impl Transport,
    command: Command,
    meanings: Meanings,
) -> Result<[u8; N], Error> {
    let command = command.with_ne(N);
    send(card, &command, meanings).await?.try_into().map_err(|_| malformed(&command))
}

/// Selects an application, and says whether the card has it.
pub(crate) async fn select(card: &mut impl Transport, aid: &Aid) -> Result<bool, Error> {
    match send(card, &iso7816::select(*aid).with_ne(0), &[]).await {
        Err(error) if status(&error) == Some(StatusWord::FILE_NOT_FOUND.0) => Ok(false),
        selected => selected.map(|_| true),
    }
}

pub(crate) fn malformed(command: &Command) -> Error {
    Error::Malformed(command.name().unwrap_or("a command"))
}

/// The status word, if the error is a refusal.
pub(crate) fn status(error: &Error) -> Option<u16> {
    match error {
        Error::Refused(refused) => Some(refused.status().0),
        _ => None,
    }
}

/// The PIN's bytes. Every PIN of the scheme has six, and a card must not count any other.
pub(crate) fn pin_bytes(pin: &Pin) -> Result<&[u8], Error> {
    Some(pin.expose_secret())
        .filter(|bytes| bytes.len() == 6)
        .ok_or_else(|| Error::invalid("a PIN has six digits"))
}

pub(crate) fn verify_pin(pin: &Pin) -> Result<Command, Error> {
    Ok(iso7816::verify(0, pin_bytes(pin)?))
}

pub(crate) fn change_pin(old: &Pin, new: &Pin) -> Result<Command, Error> {
    let command = Command::new(0x80, 0x5E, 0, 0).with_name("CHANGE PIN").with_sensitive_data();
    Ok(command.with_data([pin_bytes(old)?, pin_bytes(new)?].concat()))
}
