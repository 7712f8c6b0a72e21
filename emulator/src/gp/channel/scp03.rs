//! SCP03 (amendment D), whose secure messaging SCP11 uses too.

use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_crypto::{Aes, Cipher, Mac, Padding, SecretKey};
use zeroize::Zeroizing;

use super::{Level, Messaging, Offer, Request, Session, covered_header};
use crate::gp::keys::Keys;
use crate::gp::{Result, require};
use crate::{Context, Reply, Secret};

const S16: u8 = 0x01;
const PSEUDO_RANDOM: u8 = 0x10;
const R_MAC: u8 = 0x20;
pub(super) const R_ENCRYPTION: u8 = 0x40;

const CARD_CRYPTOGRAM: u8 = 0x00;
const HOST_CRYPTOGRAM: u8 = 0x01;
const CARD_CHALLENGE: u8 = 0x02;
const S_ENC: u8 = 0x04;
const S_MAC: u8 = 0x06;
const S_RMAC: u8 = 0x07;

const LAST_SEQUENCE_COUNTER: u32 = 0xFF_FFFF;

pub(super) struct Scp03 {
    pub(super) enc: SecretKey<Aes>,
    pub(super) mac: SecretKey<Aes>,
    pub(super) response_mac: SecretKey<Aes>,
    pub(super) options: u8,
    /// The whole of the last command's MAC.
    pub(super) chain: Vec<u8>,
    /// The number of commands with a MAC so far. EXTERNAL AUTHENTICATE is number 0.
    pub(super) commands: u128,
}

/// The length of challenges, cryptograms and MACs.
fn unit(options: u8) -> usize {
    if options & S16 == 0 { 8 } else { 16 }
}

pub(super) fn offer(cx: &mut Context<'_>, request: &Request<'_>) -> Result<Offer> {
    let &Request { host_challenge: host, ref keys, settings, aid } = request;
    let len = unit(settings.options);
    require(host.len() == len, StatusWord::WRONG_LENGTH)?;
    let (enc, mac) = (keys.enc.key()?, keys.mac.key()?);

    let mut counter = Vec::new();
    if settings.options & PSEUDO_RANDOM != 0 {
        require(keys.counter < LAST_SEQUENCE_COUNTER, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        let [_, digits @ ..] = Keys::count_session(cx, keys.version)?.to_be_bytes();
        counter.extend(digits);
    }
    let mut card = vec![0; len];
    if counter.is_empty() || settings.random_challenge {
        cx.fill_random(&mut card);
    } else {
        let context = [&counter, aid.as_bytes()].concat();
        card = block(&enc, CARD_CHALLENGE, len, 1, &context).truncate(len).as_bytes().to_vec();
    }

    let context = [host, &card].concat();
    let scp = Scp03 {
        enc: session_key(&enc, S_ENC, &context)?,
        mac: session_key(&mac, S_MAC, &context)?,
        response_mac: session_key(&mac, S_RMAC, &context)?,
        options: settings.options,
        chain: vec![0; 16],
        commands: 0,
    };
    let cryptogram = |purpose| block(&scp.mac, purpose, len, 1, &context).truncate(len);
    Ok(Offer {
        answer: [&[scp.options][..], &card, cryptogram(CARD_CRYPTOGRAM).as_bytes(), &counter]
            .concat(),
        host_cryptogram: cryptogram(HOST_CRYPTOGRAM),
        session: Session::new(scp, keys.dek.key::<Aes>()?),
    })
}

/// Block `number` of `len` derived bytes: the counter-mode KDF of NIST SP 800-108.
fn block(key: &SecretKey<Aes>, purpose: u8, len: usize, number: u8, context: &[u8]) -> Mac {
    let [.., high, low] = (len * 8).to_be_bytes();
    key.cmac(&[&[0; 11], &[purpose, 0, high, low, number], context])
}

fn session_key(key: &SecretKey<Aes>, purpose: u8, context: &[u8]) -> Result<SecretKey<Aes>> {
    let len = key.expose_secret().len();
    let [first, second] = [1, 2].map(|number| block(key, purpose, len, number, context));
    let bytes = Zeroizing::new([first.as_bytes(), second.as_bytes()].concat());
    Secret::new(bytes.get(..len).unwrap_or_default()).key()
}

impl Scp03 {
    /// The initial value for the command at hand, or with `marker` 80, for its response.
    fn icv(&self, marker: u8) -> [u8; 16] {
        let mut block = self.commands.saturating_sub(1).to_be_bytes();
        block[0] = marker;
        self.enc.encrypt_block(block)
    }
}

impl Messaging for Scp03 {
    fn has_level(&self, level: Level) -> bool {
        match level.0 {
            0x00 | 0x01 | 0x03 => true,
            0x11 | 0x13 => self.options & R_MAC != 0,
            0x33 => self.options & R_ENCRYPTION != 0,
            _ => false,
        }
    }

    fn unwrap(&mut self, command: &Command, level: Level) -> Option<Vec<u8>> {
        let (wire, len) = (command.data(), unit(self.options));
        let (body, received) = wire.split_at_checked(wire.len().checked_sub(len)?)?;
        let mac = self.mac.cmac(&[&self.chain, &covered_header(command, true, wire.len()), body]);
        if !mac.truncate(len).verify(received) {
            return None;
        }
        self.chain = mac.as_bytes().to_vec();
        self.commands += 1;

        let mut data = body.to_vec();
        if level.has_command_encryption() && !data.is_empty() {
            self.enc.decrypt_cbc(&self.icv(0x00), &mut data).ok()?;
            data.truncate(Padding::Method2.unpad(Cipher::Aes, &data).ok()?.len());
        }
        Some(data)
    }

    fn wrap(&mut self, _: &Command, response: Response, level: Level) -> Reply {
        let status = response.status();
        if !status.is_success() && !status.is_warning() {
            return Ok(status.into());
        }
        let mut data = response.into_data();
        if level.has_response_encryption() && !data.is_empty() {
            data = Padding::Method2.pad(Cipher::Aes, &data);
            let icv = self.icv(0x80);
            self.enc.encrypt_cbc(&icv, &mut data).map_err(|_| StatusWord::NO_DIAGNOSIS)?;
        }
        let mac = self.response_mac.cmac(&[&self.chain, &data, &status.to_bytes()]);
        data.extend(mac.truncate(unit(self.options)).as_bytes());
        Ok(Response::new(data, status))
    }
}
