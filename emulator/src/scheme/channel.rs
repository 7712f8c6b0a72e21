//! The terminal's end of SCP01, as the batch application computes it for another card.

use chipwire_apdu::StatusWord;
use chipwire_crypto::{Padding, TripleDes};

use super::{cipher, ensure};
use crate::Secret;

/// ENC, MAC and KEK.
pub(super) type KeySet = [Secret; 3];

const MAC_LEN: usize = 8;
const ENCRYPTED: u8 = 0x03;

#[derive(Clone)]
pub(super) struct Channel {
    enc: Secret,
    mac: Secret,
    /// SCP01 encrypts keys under the static key.
    kek: Secret,
    level: u8,
    last_mac: [u8; MAC_LEN],
}

impl Channel {
    /// Checks the card's answer to INITIALIZE UPDATE, and makes EXTERNAL AUTHENTICATE.
    pub(super) fn open(
        [enc, mac, kek]: KeySet,
        level: u8,
        host: &[u8; 8],
        answer: &[u8; 28],
    ) -> Result<(Self, Vec<u8>), StatusWord> {
        let (card, cryptogram) = answer[12..].split_at(8);
        let ((card_left, card_right), (host_left, host_right)) =
            (card.split_at(4), host.split_at(4));
        let seed = [card_right, host_left, card_left, host_right].concat();
        let session = |key| cipher::encrypt_ecb(key, &seed).map(Secret::new);
        let (enc, mac) = (session(&enc)?, session(&mac)?);

        let signer = enc.key::<TripleDes>()?;
        ensure(signer.cbc_mac(&[host, card]).verify(cryptogram), StatusWord::WRONG_DATA)?;
        let proof = signer.cbc_mac(&[card, host]);

        // EXTERNAL AUTHENTICATE has a MAC at every level, and is never encrypted.
        let mut channel = Self { enc, mac, kek, level: 0, last_mac: [0; MAC_LEN] };
        let command = channel.wrap([0x80, 0x82, level, 0x00], proof.as_bytes())?;
        Ok((Self { level, ..channel }, command))
    }

    /// The command with its MAC, and with its data encrypted if the level says so.
    pub(super) fn wrap(&mut self, header: [u8; 4], data: &[u8]) -> Result<Vec<u8>, StatusWord> {
        let [class, instruction, p1, p2] = header;
        let header = |data: &[u8]| {
            let lc = u8::try_from(data.len() + MAC_LEN).map_err(|_| StatusWord::WRONG_LENGTH)?;
            Ok::<_, StatusWord>([class | 0x04, instruction, p1, p2, lc])
        };
        let key = self.mac.key::<TripleDes>()?;
        let mac = key.cbc_mac_with(&self.last_mac, Padding::Method2, &[&header(data)?, data]);
        let mac = mac.map_err(|_| StatusWord::NO_DIAGNOSIS)?.first();

        let body = match self.level {
            ENCRYPTED if !data.is_empty() => cipher::seal(&self.enc, data)?,
            _ => data.to_vec(),
        };
        let command = [&header(&body)?[..], &body, &mac].concat();
        self.last_mac = mac;
        Ok(command)
    }

    /// The PUT KEY command, not yet wrapped, that replaces the version `old` with `keys`.
    pub(super) fn put_key(&self, old: u8, new: u8, keys: &KeySet) -> Result<Vec<u8>, StatusWord> {
        let mut command = vec![0x80, 0xD8, old, 0x81, 0x43, new];
        for key in keys {
            command.extend([0x81, 0x10]);
            command.extend(cipher::encrypt_ecb(&self.kek, key.expose_secret())?);
            command.push(0x03);
            command.extend(key.key::<TripleDes>()?.check_value().0);
        }
        Ok(command)
    }
}
