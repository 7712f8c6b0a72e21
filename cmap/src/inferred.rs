//! Every choice that the host makes where the draft is silent or its text is lost.
//!
//! No real card has confirmed any of them. `docs/cmap.md` lists them, and a card that differs
//! should need a change here alone.

use alloc::vec::Vec;

use chipwire_apdu::{Aid, Header, StatusWord};
use chipwire_crypto::{AnyKey, Cipher, Mac, Padding};
use zeroize::Zeroizing;

use crate::{Algorithm, Error, ManagementKey};

/// The name of the card system service. Its [`Token`](crate::Token) is made with the card's key.
pub const SYSTEM_SERVICE: Aid = Aid::from_array(*br"SCard:\Sys\Srv");

/// The draft's doubled backslashes are C escapes, so this has 14 bytes and is padded.
pub(crate) const INITIAL_KEY: &[u8] = br"SCard:\Sys\Key";

/// INS and P1 of the last packet. Table C.9 prints its INS as `0xh1`.
pub(crate) const LAST_PACKET: [u8; 2] = [0xB1, 0x07];

/// INS and P1 of Card Frame Work Delete, which is listed without an encoding.
pub(crate) const CLEAR: [u8; 2] = [0xB2, 0x03];

/// The number that prepares a download. Its packets count on from there.
pub(crate) const PREPARE_NUMBER: u16 = 0;

/// The most code in a packet. The card's packet size may or may not count the packet's number and
/// MAC, and this suits both readings.
pub(crate) fn code_per_packet(packet_size: usize) -> usize {
    packet_size.saturating_sub(6)
}

/// A length in a token's session key or a packet's MAC2: two bytes, as the token's command has it.
pub(crate) fn length(bytes: &[u8]) -> [u8; 2] {
    u16::try_from(bytes.len()).unwrap_or(u16::MAX).to_be_bytes()
}

/// IsAttach of the security framework.
pub(crate) fn attach_flag(is_security_domain: bool) -> u8 {
    is_security_domain.into()
}

/// Appends `80`, then zeros up to 16 bytes, and keeps the first 16.
fn sixteen(bytes: &[u8]) -> Zeroizing<[u8; 16]> {
    let mut padded = Zeroizing::new([0; 16]);
    padded.iter_mut().zip(bytes.iter().chain(&[0x80])).for_each(|(to, from)| *to = *from);
    padded
}

pub(crate) fn cipher_key(algorithm: Algorithm, key: &ManagementKey) -> Result<AnyKey, Error> {
    let cipher = match algorithm {
        Algorithm::TripleDes => Cipher::TripleDes,
        Algorithm::Sm4 => Cipher::Sm4,
    };
    Ok(AnyKey::new(cipher, &*sixteen(key.expose_secret()))?)
}

/// ECB, always after padding with `80` and zeros.
pub(crate) fn encrypt(key: &AnyKey, parts: &[&[u8]]) -> Result<Vec<u8>, Error> {
    let plain = Zeroizing::new(parts.concat());
    let mut blocks = Zeroizing::new(Padding::Method2.pad(key.cipher(), &plain));
    key.encrypt_ecb(&mut blocks)?;
    Ok(blocks.to_vec())
}

/// `mac_cbc`: the same padding, CBC, and the first four bytes of the last block.
///
/// A message never includes the command's header. A short `iv` is filled with zeros.
pub(crate) fn mac(key: &AnyKey, iv: &[u8], message: &[&[u8]]) -> Result<Mac, Error> {
    Ok(key.cbc_mac_with(iv, Padding::Method2, message)?.truncate(4))
}

/// ApplicationSecureLoadKey, whose definition in C.2.3 is lost.
pub(crate) fn load_key(card_key: &AnyKey, aid: &Aid) -> Result<AnyKey, Error> {
    let mut key = sixteen(aid.as_bytes());
    card_key.encrypt_ecb(&mut *key)?;
    Ok(card_key.sibling(&*key)?)
}

/// The encryption of the padded `seed`. Where two AIDs make that longer than a block (C.2.9), the
/// last block of its CBC encryption. A key of eight bytes is one of single DES.
pub(crate) fn session_key(key: &AnyKey, seed: &[&[u8]]) -> Result<AnyKey, Error> {
    let cipher = match key.cipher() {
        Cipher::TripleDes => Cipher::Des,
        other => other,
    };
    Ok(AnyKey::new(cipher, key.cbc_mac(seed).as_bytes())?)
}

/// What a refusal means. The draft names no status word but 9000.
pub(crate) fn meaning(command: Header, status: StatusWord) -> Option<&'static str> {
    let [_, instruction, p1, _] = command.to_bytes();
    Some(match (status.0, instruction, p1) {
        (0x6988, 0xB1, 0x03) | (0x6988, 0xB2, _) => {
            "the card has another key; check the card's key"
        }
        (0x6988, 0xB1, 0x0C) => "the security domain has another key; check its key",
        (0x6985, 0xB1, 0x01) | (0x6985, 0xE0, _) => "the card is new; set its key first",
        (0x6985, 0xB2, 0x03) => "the card is new or cleared already",
        (0x6985, 0xB1, 0x05) => "a native application has no module to update",
        (0x6985, 0xB1, 0x0A) => {
            "the system service, an attached security domain and an application with others in \
             its directory cannot be deleted"
        }
        (0x6985, 0xB1, 0x0B) => "only an ordinary application on a card with a key can be promoted",
        (0x6985, 0xB1, 0x0C) => {
            "only an unattached security domain can be attached, and not to another security domain"
        }
        (0x6A81, ..) => "the card is blocked, or was cleared and needs a reset",
        (0x6A88, 0xE0, _) => "the card has no native code for this AID",
        (0x6A89, ..) => "the file identifier is taken in this directory; choose another",
        (0x6A8A, ..) => "an application has this AID already; update or delete it",
        _ => return None,
    })
}
