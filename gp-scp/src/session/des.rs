//! The secure messaging of SCP01 and SCP02 (Card Specification, D.3 and E.4).

use alloc::vec::Vec;

use chipwire_apdu::{Command, Response};
use chipwire_crypto::{AnyKey, Cipher, Padding, SecretKey, TripleDes};

use super::{Chain, is_error, low_byte, mac_header};
use crate::{Error, Scp};

const MAC_ON_UNMODIFIED_COMMAND: u8 = 0x02;
const ICV_ENCRYPTION: u8 = 0x10;

pub(crate) struct DesMessaging {
    protocol: Scp,
    i: u8,
    enc: SecretKey<TripleDes>,
    mac: SecretKey<TripleDes>,
    rmac: SecretKey<TripleDes>,
    pub(super) chain: Chain,
    /// The last R-MAC, and at first the MAC of EXTERNAL AUTHENTICATE. `None` before that command.
    response_chain: Option<[u8; 8]>,
}

impl DesMessaging {
    pub(crate) fn new(protocol: Scp, i: u8, [enc, mac, rmac]: [AnyKey; 3]) -> Result<Self, Error> {
        Ok(Self {
            protocol,
            i,
            enc: enc.into_typed()?,
            mac: mac.into_typed()?,
            rmac: rmac.into_typed()?,
            chain: Chain::default(),
            response_chain: None,
        })
    }

    /// The protected data field. The MAC covers the plain data.
    pub(super) fn wrap(&mut self, plain: &Command, encrypt: bool) -> Result<Vec<u8>, Error> {
        let data = plain.data();
        let header = match self.i & MAC_ON_UNMODIFIED_COMMAND {
            0 => mac_header(plain, true, data.len() + 8),
            _ => mac_header(plain, false, data.len()),
        };
        let mac: [u8; 8] = match self.protocol {
            Scp::SCP01 => self.mac.cbc_mac_with(&self.icv(), Padding::Method2, &[&header, data])?,
            _ => self.mac.retail_mac_with(self.icv(), Padding::Method2, &[&header, data]),
        }
        .first();
        let body = if encrypt && !data.is_empty() { &self.encrypt(data)? } else { data };
        self.chain.mac = (u128::from(u64::from_be_bytes(mac)) << 64).to_be_bytes();
        self.response_chain.get_or_insert(mac);
        Ok([body, &mac].concat())
    }

    /// Checks an R-MAC, which covers the plain command and the whole response.
    pub(super) fn unwrap(&mut self, plain: &Command, wire: &Response) -> Result<Response, Error> {
        let status = wire.status();
        let (data, received) = match wire.data().split_last_chunk::<8>() {
            Some((data, received)) => (data, Some(received)),
            // The card's chain moves on after an error too, though it may not send the MAC.
            None if is_error(status) => (&[][..], None),
            None => return Err(Error::ResponseMac),
        };
        let header = mac_header(plain, false, plain.data().len());
        let parts = [&header, plain.data(), &[low_byte(data.len())], data, &status.to_bytes()];
        let icv = self.response_chain.unwrap_or_default();
        let mac = self.rmac.retail_mac_with(icv, Padding::Method2, &parts);
        if received.is_some_and(|received| !mac.verify(received)) {
            return Err(Error::ResponseMac);
        }
        self.response_chain = Some(mac.first());
        Ok(Response::new(data, status))
    }

    fn icv(&self) -> [u8; 8] {
        let last = self.chain.mac.first_chunk().copied().unwrap_or_default();
        match self.protocol {
            _ if self.i & ICV_ENCRYPTION == 0 || self.response_chain.is_none() => last,
            Scp::SCP01 => self.mac.encrypt_block(last),
            _ => self.mac.first_des_key().encrypt_block(last),
        }
    }

    fn encrypt(&self, data: &[u8]) -> Result<Vec<u8>, Error> {
        let mut blocks = if self.protocol == Scp::SCP01 {
            // The length goes first, and padding follows only if the last block is not full.
            let mut blocks = Vec::with_capacity(data.len() + 9);
            blocks.push(low_byte(data.len()));
            blocks.extend_from_slice(data);
            blocks.extend_from_slice(&[0x80, 0, 0, 0, 0, 0, 0]);
            blocks.truncate((data.len() + 1).next_multiple_of(8));
            blocks
        } else {
            Padding::Method2.pad(Cipher::TripleDes, data)
        };
        self.enc.encrypt_cbc(&[], &mut blocks)?;
        Ok(blocks)
    }
}
