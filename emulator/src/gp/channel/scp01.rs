//! SCP01 (appendix D of the Card Specification 2.1.1).

use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_crypto::{Cipher, Padding, SecretKey, TripleDes};
use zeroize::Zeroizing;

use super::{Level, Messaging, Offer, Request, Session, covered_header};
use crate::gp::Result;
use crate::{Context, Reply, Secret};

const ICV_ENCRYPTION: u8 = 0x10;

struct Scp01 {
    enc: SecretKey<TripleDes>,
    mac: SecretKey<TripleDes>,
    encrypts_icv: bool,
    last_mac: Option<[u8; 8]>,
}

pub(super) fn offer(cx: &mut Context<'_>, request: &Request<'_>) -> Result<Offer> {
    let host: [u8; 8] = request.host_challenge.try_into().map_err(|_| StatusWord::WRONG_LENGTH)?;
    let card: [u8; 8] = cx.random();
    let ((host_left, host_right), (card_left, card_right)) = (host.split_at(4), card.split_at(4));
    let derive = |key: &Secret| {
        let mut data = Zeroizing::new([card_right, host_left, card_left, host_right].concat());
        key.key::<TripleDes>()?.encrypt_ecb(&mut data).map_err(|_| StatusWord::NO_DIAGNOSIS)?;
        Secret::new(data.as_slice()).key()
    };
    let scp = Scp01 {
        enc: derive(&request.keys.enc)?,
        mac: derive(&request.keys.mac)?,
        encrypts_icv: request.settings.options & ICV_ENCRYPTION != 0,
        last_mac: None,
    };
    Ok(Offer {
        answer: [&card, scp.enc.cbc_mac(&[&host, &card]).as_bytes()].concat(),
        host_cryptogram: scp.enc.cbc_mac(&[&card, &host]),
        session: Session::new(scp, request.keys.dek.key::<TripleDes>()?),
    })
}

impl Scp01 {
    /// The data travels after its length, and is padded only if the two do not fill their blocks.
    fn decrypt(&self, mut data: Vec<u8>) -> Option<Vec<u8>> {
        self.enc.decrypt_cbc(&[], &mut data).ok()?;
        let end = 1 + usize::from(*data.first()?);
        let is_padded = Padding::Method2
            .unpad(Cipher::TripleDes, &data)
            .is_ok_and(|unpadded| unpadded.len() == end);
        data.get(1..end).filter(|_| end == data.len() || is_padded).map(Vec::from)
    }
}

impl Messaging for Scp01 {
    fn has_level(&self, level: Level) -> bool {
        matches!(level.0, 0x00 | 0x01 | 0x03)
    }

    fn unwrap(&mut self, command: &Command, level: Level) -> Option<Vec<u8>> {
        let (body, received) = command.data().split_last_chunk::<8>()?;
        let data = match level.has_command_encryption() && !body.is_empty() {
            true => self.decrypt(body.to_vec())?,
            false => body.to_vec(),
        };
        let icv = match self.last_mac.replace(*received) {
            Some(mac) if self.encrypts_icv => self.mac.encrypt_block(mac),
            mac => mac.unwrap_or_default(),
        };
        let header = covered_header(command, true, data.len() + 8);
        let mac = self.mac.cbc_mac_with(&icv, Padding::Method2, &[&header, &data]).ok()?;
        mac.verify(received).then_some(data)
    }

    fn wrap(&mut self, _: &Command, response: Response, _: Level) -> Reply {
        Ok(response)
    }
}
