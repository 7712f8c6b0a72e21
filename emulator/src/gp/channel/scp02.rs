//! SCP02 with explicit initiation (appendix E).

use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_crypto::{Cipher, Padding, SecretKey, TripleDes};
use zeroize::Zeroizing;

use super::{Level, Messaging, Offer, Request, Session, covered_header};
use crate::gp::Result;
use crate::{Context, Reply, Secret};

const UNMODIFIED_COMMAND: u8 = 0x02;
pub(super) const EXPLICIT: u8 = 0x04;
const ICV_ENCRYPTION: u8 = 0x10;
const R_MAC: u8 = 0x20;
const PSEUDO_RANDOM: u8 = 0x40;

struct Scp02 {
    enc: SecretKey<TripleDes>,
    mac: SecretKey<TripleDes>,
    response_mac: SecretKey<TripleDes>,
    options: u8,
    last_mac: Option<[u8; 8]>,
    /// The last R-MAC, or before there is one, the MAC of EXTERNAL AUTHENTICATE.
    response_icv: [u8; 8],
}

pub(super) fn offer(cx: &mut Context<'_>, request: &Request<'_>) -> Result<Offer> {
    let Request { keys, settings, .. } = request;
    let host: [u8; 8] = request.host_challenge.try_into().map_err(|_| StatusWord::WRONG_LENGTH)?;
    // A counter that has reached its end would repeat its session keys.
    let counter = u16::try_from(keys.counter).ok().filter(|&counter| counter < u16::MAX);
    let counter = counter.ok_or(StatusWord::CONDITIONS_NOT_SATISFIED)?.to_be_bytes();
    let derive = |key: &Secret, purpose: u8| {
        let mut data = Zeroizing::new([&[0x01, purpose][..], &counter, &[0; 12]].concat());
        let key = key.key::<TripleDes>()?;
        key.encrypt_cbc(&[], &mut data).map_err(|_| StatusWord::NO_DIAGNOSIS)?;
        Secret::new(data.as_slice()).key::<TripleDes>()
    };
    let scp = Scp02 {
        enc: derive(&keys.enc, 0x82)?,
        mac: derive(&keys.mac, 0x01)?,
        response_mac: derive(&keys.mac, 0x02)?,
        options: settings.options,
        last_mac: None,
        response_icv: [0; 8],
    };
    let card: [u8; 6] = match scp.has(PSEUDO_RANDOM) && !settings.random_challenge {
        true => scp.mac.retail_mac(&[request.aid.as_bytes()]).first(),
        false => cx.random(),
    };
    Ok(Offer {
        answer: [&counter[..], &card, scp.enc.cbc_mac(&[&host, &counter, &card]).as_bytes()]
            .concat(),
        host_cryptogram: scp.enc.cbc_mac(&[&counter, &card, &host]),
        session: Session::new(scp, derive(&keys.dek, 0x81)?),
    })
}

impl Scp02 {
    fn has(&self, option: u8) -> bool {
        self.options & option != 0
    }
}

impl Messaging for Scp02 {
    fn has_level(&self, level: Level) -> bool {
        matches!(level.0 & !0x10, 0x00 | 0x01 | 0x03)
            && (self.has(R_MAC) || !level.has_response_mac())
    }

    fn unwrap(&mut self, command: &Command, level: Level) -> Option<Vec<u8>> {
        let (body, received) = command.data().split_last_chunk::<8>()?;
        let mut data = body.to_vec();
        if level.has_command_encryption() && !data.is_empty() {
            self.enc.decrypt_cbc(&[], &mut data).ok()?;
            data.truncate(Padding::Method2.unpad(Cipher::TripleDes, &data).ok()?.len());
        }
        let icv = match self.last_mac.replace(*received) {
            Some(mac) if self.has(ICV_ENCRYPTION) => self.mac.first_des_key().encrypt_block(mac),
            Some(mac) => mac,
            None => std::mem::replace(&mut self.response_icv, *received),
        };
        let header = match self.has(UNMODIFIED_COMMAND) {
            true => covered_header(command, false, data.len()),
            false => covered_header(command, true, data.len() + 8),
        };
        let mac = self.mac.retail_mac_with(icv, Padding::Method2, &[&header, &data]);
        mac.verify(received).then_some(data)
    }

    /// The MAC covers the plain command too, and also goes with an error.
    fn wrap(&mut self, command: &Command, response: Response, _: Level) -> Reply {
        let header = covered_header(command, false, command.data().len());
        let (data, status) = (response.data(), response.status());
        let [.., len] = data.len().to_be_bytes();
        let parts = [&header, command.data(), &[len], data, &status.to_bytes()];
        let mac = self.response_mac.retail_mac_with(self.response_icv, Padding::Method2, &parts);
        self.response_icv = mac.first();
        Ok(Response::new([data, mac.as_bytes()].concat(), status))
    }
}
