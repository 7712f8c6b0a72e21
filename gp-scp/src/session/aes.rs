//! The secure messaging of SCP03, which SCP11 shares (Amendment D, 6.2).

use alloc::vec::Vec;

use chipwire_apdu::{Command, Response};
use chipwire_crypto::{Aes, AnyKey, Cipher, Padding, SecretKey};
use zeroize::Zeroizing;

use super::{Chain, is_error, mac_header};
use crate::{Error, Level};

pub(crate) struct AesMessaging {
    enc: SecretKey<Aes>,
    mac: SecretKey<Aes>,
    rmac: SecretKey<Aes>,
    pub(super) mac_len: usize,
    counts_empty_commands: bool,
    pub(super) chain: Chain,
}

impl AesMessaging {
    pub(crate) fn new(
        [enc, mac, rmac]: [AnyKey; 3],
        chaining_value: [u8; 16],
        mac_len: usize,
    ) -> Result<Self, Error> {
        Ok(Self {
            enc: enc.into_typed()?,
            mac: mac.into_typed()?,
            rmac: rmac.into_typed()?,
            mac_len,
            counts_empty_commands: true,
            chain: Chain { mac: chaining_value, counter: 0 },
        })
    }

    pub(crate) fn counting_empty_commands(self, counts_empty_commands: bool) -> Self {
        Self { counts_empty_commands, ..self }
    }

    /// The protected data field. The MAC covers the encrypted data.
    pub(super) fn wrap(&mut self, plain: &Command, encrypt: bool) -> Result<Vec<u8>, Error> {
        let mut body = plain.data();
        if encrypt && (self.counts_empty_commands || !body.is_empty()) {
            self.chain.counter += 1;
        }
        let mut blocks;
        if encrypt && !body.is_empty() {
            blocks = Padding::Method2.pad(Cipher::Aes, body);
            self.enc.encrypt_cbc(&self.iv(0x00), &mut blocks)?;
            body = &blocks;
        }
        let header = mac_header(plain, true, body.len() + self.mac_len);
        let mac = self.mac.cmac(&[&self.chain.mac, &header, body]);
        self.chain.mac = mac.as_bytes().try_into().unwrap_or_default();
        Ok([body, mac.truncate(self.mac_len).as_bytes()].concat())
    }

    pub(super) fn unwrap(&self, wire: &Response, level: Level) -> Result<Response, Error> {
        let status = wire.status();
        if is_error(status) {
            return Ok(status.into());
        }
        let len = wire.data().len().checked_sub(self.mac_len).ok_or(Error::ResponseMac)?;
        let (body, received) = wire.data().split_at(len);
        let mac = self.rmac.cmac(&[&self.chain.mac, body, &status.to_bytes()]);
        if !mac.truncate(self.mac_len).verify(received) {
            return Err(Error::ResponseMac);
        }
        if level != Level::FULL || body.is_empty() {
            return Ok(Response::new(body, status));
        }
        let mut blocks = Zeroizing::new(body.to_vec());
        let decrypted = self.enc.decrypt_cbc(&self.iv(0x80), &mut blocks);
        // Some cards pad with more than a block. The MAC has vouched for it, so that is harmless.
        let end = blocks.iter().rposition(|&byte| byte != 0).filter(|_| decrypted.is_ok());
        let Some([data @ .., 0x80]) = end.and_then(|end| blocks.get(..=end)) else {
            let fault = "it does not decrypt; check the ENC key and the counting of empty commands";
            return Err(Error::malformed("a protected command", fault));
        };
        Ok(Response::new(data, status))
    }

    /// The encrypted counter. Its first byte tells a command from a response.
    fn iv(&self, direction: u8) -> [u8; 16] {
        let block = u128::from(direction) << 120 | u128::from(self.chain.counter);
        self.enc.encrypt_block(block.to_be_bytes())
    }
}
