//! The commands of the user card's applets, which the station and the terminal share.

use chipwire_apdu::{Command, iso7816};
use chipwire_keysys::hierarchy::{CardNumber, KeyPurpose};
use chipwire_transport::Transport;

use crate::exchange::{self, Meanings};
use crate::{Application, Error, Scheme};

pub(crate) const WRITE_REFUSED: u16 = 0x6707;
pub(crate) const READ_REFUSED: u16 = 0x670F;

pub(crate) const MEANINGS: Meanings = &[
    (0x6704, "the card's master key is not the transport key, or was not proved"),
    (0x6706, "that is past the end of the file"),
    (WRITE_REFUSED, "writing this file needs its write key; open the application for writing"),
    (0x6708, "the card has no key to prove itself with; its issuing was not finished"),
    (0x6709, "the card has no initial PIN"),
    (0x670A, "the card does not accept the proof: it is of another key, or of an old challenge"),
    (0x670B, "wrong PIN"),
    (0x670C, "the new PIN is not six digits"),
    (0x670E, "the card has no challenge waiting: each is good for one proof"),
    (READ_REFUSED, "reading this file needs the read key, or the file's write key"),
    (0x6715, "the card lacks this key; its issuing was not finished"),
    (0x6722, "the card does not accept the proof of its master key"),
    (0x6983, "the PIN is locked after too many wrong ones; reload it"),
];

pub(crate) async fn send(card: &mut impl Transport, command: Command) -> Result<(), Error> {
    exchange::send(card, &command, MEANINGS).await.map(drop)
}

pub(crate) async fn select(card: &mut impl Transport, target: &Application) -> Result<(), Error> {
    let missing = &[(0x6A82, "the card does not have this application")];
    exchange::send(card, &iso7816::select(target.aid()).with_ne(0), missing).await.map(drop)
}

pub(crate) async fn select_file(card: &mut impl Transport, id: u16) -> Result<(), Error> {
    send(card, iso7816::select_file(id).with_ne(0)).await
}

/// The card's number, if it has one. Application 00 and its file stay selected.
pub(crate) async fn number(
    card: &mut impl Transport,
    scheme: &Scheme,
) -> Result<Option<CardNumber>, Error> {
    if !exchange::select(card, &scheme.identity().aid()).await? {
        return Ok(None);
    }
    select_file(card, 1).await?;
    let bytes = read(card, 0, 16).await?;
    if bytes.iter().all(|&byte| byte == 0) {
        return Ok(None);
    }
    CardNumber::parse(&bytes).map(Some).map_err(|_| Error::Malformed("reading the card number"))
}

/// Reads from the selected file, with as many commands as it takes.
pub(crate) async fn read(
    card: &mut impl Transport,
    offset: usize,
    length: usize,
) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    while bytes.len() < length {
        let ne = piece_len(card).min(length - bytes.len());
        let command = iso7816::read_binary(None, offset + bytes.len(), ne);
        bytes.extend(read_exactly(card, &command.map_err(Error::invalid)?).await?);
    }
    Ok(bytes)
}

pub(crate) async fn read_exactly(
    card: &mut impl Transport,
    command: &Command,
) -> Result<Vec<u8>, Error> {
    let bytes = exchange::send(card, command, MEANINGS).await?;
    if bytes.len() == command.ne() { Ok(bytes) } else { Err(exchange::malformed(command)) }
}

/// Writes to the selected file, with as many commands as it takes.
pub(crate) async fn write(
    card: &mut impl Transport,
    mut offset: usize,
    bytes: &[u8],
) -> Result<(), Error> {
    for piece in bytes.chunks(piece_len(card)) {
        send(card, iso7816::update_binary(None, offset, piece).map_err(Error::invalid)?).await?;
        offset += piece.len();
    }
    Ok(())
}

/// The most bytes that one command reads or writes.
pub(crate) fn piece_len(card: &impl Transport) -> usize {
    card.link().max_data.clamp(1, Command::MAX_SHORT_DATA)
}

/// P1 and P2 of the commands that prove and update a key.
pub(crate) fn key_slot(purpose: KeyPurpose) -> [u8; 2] {
    match purpose {
        KeyPurpose::Master => [0, 0],
        KeyPurpose::Read => [1, 0],
        KeyPurpose::SecondWrite => [2, 1],
        _ => [2, 0],
    }
}
