use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use chipwire_apdu::tlv::{Reader, Writer};
use chipwire_apdu::{Class, Command, Response, StatusWord, iso7816};
use chipwire_crypto::{AnyKey, Cipher};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::{
    AUTHORITY_KEY_ID, Certificate, KeyAgreement, Options, PrivateKey, PublicKey, Trust, Variant,
};
use crate::card_data::KeyType;
use crate::session::{AesMessaging, Messaging};
use crate::{Error, Level, Scp, Session, command};

const CERTIFICATE_STORE: u16 = 0xBF21;
const EPHEMERAL_KEY: u32 = 0x5F49;

/// An SCP11 handshake that trusts the card's key, and has not yet agreed on session keys.
///
/// The steps are [`certificate_request`](Self::certificate_request), [`begin`](Self::begin),
/// [`host_certificates`](Self::host_certificates), [`agree`](Self::agree) and [`Agreement::finish`].
#[derive(Debug)]
pub struct Handshake {
    options: Options,
    card_key: PublicKey,
}

impl Handshake {
    /// GET DATA for the card's certificates. There is none if the options know the card's key.
    pub fn certificate_request(options: &Options) -> Option<Command> {
        let key = [0xA6, 0x04, 0x83, 0x02, options.key_id(), options.key_version];
        let needed = !matches!(options.trust, Trust::CardKey(_));
        needed.then(|| iso7816::get_data(CERTIFICATE_STORE).with_data(key))
    }

    /// Takes the answer to that request, and verifies the chain at `now`, a time since 1970.
    pub fn begin(
        options: &Options,
        answer: Option<&Response>,
        now: Duration,
    ) -> Result<Self, Error> {
        options.check()?;
        let card_key = match (&options.trust, Self::certificate_request(options).zip(answer)) {
            (Trust::CardKey(key), _) => key.clone(),
            (_, None) => return Err(Error::invalid("the card's certificates are needed")),
            (trust, Some((request, answer))) => {
                let data = answer.success(&request).map_err(|refused| {
                    refused.with_meaning(
                        "the card has no certificate for this SCP11 variant and key version",
                    )
                })?;
                // In the interindustry class a card may leave the store's own tag out.
                let store = Reader::new(data).get(CERTIFICATE_STORE.into()).ok().flatten();
                let chain = Certificate::parse_objects(store.map_or(data, |store| store.value()));
                trust.verify(&chain.map_err(|error| Error::malformed("GET DATA", error))?, now)?
            }
        };
        let host_curve = options.host().map(|host| host.key.public_key().curve());
        if let Some(host) = host_curve.filter(|&host| host != card_key.curve()) {
            let card = card_key.curve();
            return Err(Error::invalid(format_args!(
                "the host's key is of {host}, and the card's of {card}"
            )));
        }
        Ok(Self { options: options.clone(), card_key })
    }

    /// The card's static key.
    pub fn card_key(&self) -> &PublicKey {
        &self.card_key
    }

    /// The PERFORM SECURITY OPERATION commands that present the host's chain. Each must get 9000.
    ///
    /// A certificate longer than `max_data` bytes goes in parts, which both the class and P1 mark.
    pub fn host_certificates(&self, max_data: usize) -> Vec<Command> {
        let chain = self.options.host().map_or(&[][..], |host| &host.chain);
        let default = (AUTHORITY_KEY_ID, self.options.key_version);
        let (id, version) = self.options.authority.unwrap_or(default);
        let more = |follows: bool| u8::from(follows) << 7;
        let mut commands = Vec::new();
        for (later, certificate) in (0..chain.len()).rev().zip(chain) {
            let parts = certificate.as_bytes().chunks(max_data.clamp(1, Command::MAX_SHORT_DATA));
            for (later_parts, part) in (0..parts.len()).rev().zip(parts) {
                let (p1, p2) = (version | more(later_parts > 0), id | more(later > 0));
                let class = Class::PROPRIETARY.with_chaining(later_parts > 0);
                let command = command::new("PERFORM SECURITY OPERATION", 0x2A, p1, p2);
                commands.push(command.with_class(class).with_data(part));
            }
        }
        commands
    }

    /// Returns the command that agrees on session keys.
    ///
    /// `ephemeral` must be fresh and on the card's curve. A key that the options fix is used in its
    /// place.
    pub fn agree(self, ephemeral: PrivateKey) -> (Agreement, Command) {
        let options = &self.options;
        let ephemeral = options.ephemeral.clone().unwrap_or(ephemeral);
        let (name, instruction, parameters) = match options.variant {
            Variant::A(_) => ("MUTUAL AUTHENTICATE", 0x82, 0x01),
            Variant::B => ("INTERNAL AUTHENTICATE", 0x88, 0x00),
            Variant::C(_) => ("MUTUAL AUTHENTICATE", 0x82, 0x03),
        };
        let [usage, key_type, key_len] = self.key_description();
        let mut data = Writer::new();
        data.nest(0xA6, |template| {
            template.put(0x90, [Scp::SCP11.0, parameters]).put(0x95, [usage]);
            template.put(0x80, [key_type]).put(0x81, [key_len]);
        });
        data.put(EPHEMERAL_KEY, ephemeral.public_key().as_bytes());
        let command = command::new(name, instruction, options.key_version, options.key_id())
            .with_data(data.into_bytes());
        (Agreement { handshake: self, ephemeral, command: command.clone() }, command)
    }

    /// The usage, type and length of the session keys, which their derivation covers.
    fn key_description(&self) -> [u8; 3] {
        let usage = if self.options.level == Level::FULL { 0x3C } else { 0x34 };
        [usage, KeyType::AES.0, self.options.key_len]
    }
}

/// An SCP11 handshake that waits for the card's receipt.
#[derive(Debug)]
pub struct Agreement {
    handshake: Handshake,
    ephemeral: PrivateKey,
    command: Command,
}

impl Agreement {
    /// Checks the card's receipt, and returns the open session.
    ///
    /// In variants a and c, `static_secret` is what the host's key [agrees](KeyAgreement::agree) on
    /// with [`Handshake::card_key`].
    pub fn finish(
        self,
        response: &Response,
        static_secret: Option<&[u8]>,
    ) -> Result<Session, Error> {
        let Handshake { options, card_key } = &self.handshake;
        let data = response.success(&self.command).map_err(|refused| match refused.status() {
            StatusWord::DATA_NOT_FOUND => refused.with_meaning("the card has no such SCP11 key"),
            _ => refused,
        })?;
        let malformed = |fault| Error::malformed(self.command.name().unwrap_or_default(), fault);
        let object = |tag| Reader::new(data).get(tag).ok().flatten();
        let (point, receipt) = object(EPHEMERAL_KEY)
            .zip(object(0x86))
            .ok_or_else(|| malformed("it lacks the key or the receipt"))?;

        let card_ephemeral = match options.variant {
            Variant::C(_) => card_key.clone(),
            _ => PublicKey::new(card_key.curve(), point.value())
                .map_err(|_| malformed("its key is not a point of the curve"))?,
        };
        let first = self.ephemeral.shared_secret(&card_ephemeral)?;
        let second = match (&options.variant, static_secret) {
            (Variant::B, _) => self.ephemeral.shared_secret(card_key)?,
            (_, Some(secret)) => Zeroizing::new(secret.to_vec()),
            (_, None) => return Err(Error::invalid("SCP11a and SCP11c need the static secret")),
        };
        let [receipt_key, enc, mac, rmac, dek] = self.session_keys(&first, &second)?;

        let expected = receipt_key.cmac(&[self.command.data(), point.encoded()]);
        let chaining_value =
            receipt.value().try_into().ok().filter(|_| expected.verify(receipt.value()));
        let messaging = AesMessaging::new(
            [enc, mac, rmac],
            chaining_value.ok_or(Error::KeyAgreement)?,
            options.mac_len(),
        )?;
        let (messaging, dek) = (Messaging::Aes(messaging), Arc::new(dek));
        let mut session =
            Session::new(Scp::SCP11, options.key_version, options.level, messaging, Some(dek));
        session.domain.clone_from(&options.domain);
        Ok(session)
    }

    /// The key derivation of ANSI X9.63, with SHA-256.
    fn session_keys(&self, first: &[u8], second: &[u8]) -> Result<[AnyKey; 5], Error> {
        let mut stream = Zeroizing::new([[0; 32]; 5]);
        for (counter, block) in (1_u32..).zip(stream.iter_mut()) {
            let hash = Sha256::new().chain_update(first).chain_update(second);
            let hash = hash.chain_update(counter.to_be_bytes());
            hash.chain_update(self.handshake.key_description()).finalize_into(block.into());
        }
        let len = usize::from(self.handshake.options.key_len);
        let key = |index: usize| {
            let bytes = stream.as_flattened().get(index * len..(index + 1) * len);
            AnyKey::new(Cipher::Aes, bytes.unwrap_or_default())
        };
        Ok([key(0)?, key(1)?, key(2)?, key(3)?, key(4)?])
    }
}
