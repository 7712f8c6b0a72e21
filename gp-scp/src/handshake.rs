//! INITIALIZE UPDATE and EXTERNAL AUTHENTICATE, for SCP01, SCP02 and SCP03.

use alloc::format;
use alloc::vec::Vec;

use chipwire_apdu::{Command, Refused, Response, StatusWord};
use chipwire_crypto::{AnyKey, Cipher, Mac, TripleDes};
use chipwire_keysys::gp::{DiversificationData, scp03_derivation};
use chipwire_keysys::{Derivation, Method};

use crate::fields::Fields;
use crate::options::is_explicit;
use crate::session::{AesMessaging, DesMessaging, Messaging};
use crate::{Error, HostChallenge, KeyRole, Level, Options, Scp, Session, SessionKeys};

const INITIALIZE_UPDATE: &str = "INITIALIZE UPDATE";

/// A handshake that waits for the answer to INITIALIZE UPDATE.
///
/// Each step consumes the one before it, so none can be skipped or repeated.
///
/// ```
/// use chipwire_apdu::{Response, StatusWord, hex};
/// use chipwire_crypto::{SecretKey, TripleDes};
/// use chipwire_gp_scp::{Handshake, Level, Options, SessionKey, SessionKeys};
///
/// let options = Options::new().with_level(Level::AUTHENTICATED);
/// let random = hex::decode_array("112233445566778899AABBCCDDEEFF00")?;
/// let (handshake, command) = Handshake::begin(&options, random)?;
/// assert_eq!(command.to_string(), "8050000008112233445566778800");
///
/// let answer = hex::decode("000002650183039536622002000A72BB2775E0D3610D90424829CEB5")?;
/// let card = handshake.card_info(&Response::ok(answer))?;
/// let base = SecretKey::<TripleDes>::new(b"@ABCDEFGHIJKLMNO");
/// let keys = SessionKeys::new(
///     card.derivation(SessionKey::Enc, 16).apply(&base)?,
///     card.derivation(SessionKey::Mac, 16).apply(&base)?,
/// );
///
/// let (confirming, command) = card.authenticate(keys)?;
/// assert_eq!(command.to_string(), "84820000103CA4BC00FAD9D1434F4086C4959E26B5");
/// let session = confirming.finish(&StatusWord::SUCCESS.into())?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Handshake {
    options: Options,
    challenge: HostChallenge,
    command: Command,
}

impl Handshake {
    /// Starts a handshake, and returns INITIALIZE UPDATE.
    ///
    /// `random` must be fresh. The host challenge is all of it in S16 mode, and otherwise its first
    /// half, unless the options fix one.
    pub fn begin(options: &Options, random: [u8; 16]) -> Result<(Self, Command), Error> {
        options.check()?;
        let challenge = match (options.host_challenge, random.first_chunk()) {
            (Some(fixed), _) => fixed,
            (None, Some(&half)) if !options.is_s16() => HostChallenge::S8(half),
            (None, _) => HostChallenge::S16(random),
        };
        let command = crate::command::new(INITIALIZE_UPDATE, 0x50, options.key_version, 0)
            .with_data(challenge.as_bytes());
        Ok((Self { options: options.clone(), challenge, command: command.clone() }, command))
    }

    /// Takes the card's answer, which names the protocol and the keys.
    pub fn card_info(self, response: &Response) -> Result<NeedsKeys, Error> {
        let data = response.success(&self.command).map_err(|refused| self.explain(refused))?;
        let malformed = || Error::malformed(INITIALIZE_UPDATE, format!("{} bytes", data.len()));
        let mut fields = Fields(data);
        let diversification_data = fields.array().ok_or_else(malformed)?;
        let [key_version, protocol] = fields.array().ok_or_else(malformed)?;
        let protocol = Scp(protocol);

        let given = self.options.i.or(self.options.announced_i(protocol));
        let i = match protocol {
            Scp::SCP01 => given.unwrap_or(0x05),
            Scp::SCP02 => given.unwrap_or(0x15),
            Scp::SCP03 => fields.byte().ok_or_else(malformed)?,
            _ => return Err(Error::Unsupported(format!("the card's protocol, {protocol},"))),
        };
        if protocol != Scp::SCP03 && !is_explicit(i) {
            return Err(Error::Unsupported(format!("{protocol} with i={i:02X} (implicit mode)")));
        }
        let len = if protocol == Scp::SCP03 && i & 0x01 != 0 { 16 } else { 8 };
        let card_challenge = fields.take(len).ok_or_else(malformed)?.to_vec();
        let cryptogram = fields.take(len).ok_or_else(malformed)?.to_vec();
        let counter = fields.array().filter(|_| protocol == Scp::SCP03);
        if data.len()
            != 12 + usize::from(protocol == Scp::SCP03) + 2 * len + counter.map_or(0, |_| 3)
        {
            return Err(malformed());
        }
        if len != self.challenge.as_bytes().len() {
            let fault = format!("its challenge has {len} bytes, unlike the host's; check S16 mode");
            return Err(Error::malformed(INITIALIZE_UPDATE, fault));
        }
        Ok(NeedsKeys {
            options: self.options,
            host_challenge: self.challenge,
            diversification_data,
            key_version,
            protocol,
            i,
            card_challenge,
            cryptogram,
            counter,
        })
    }

    fn explain(&self, refused: Refused) -> Error {
        let meaning = match (refused.status(), self.challenge) {
            (StatusWord::WRONG_LENGTH, HostChallenge::S8(_)) => return Error::NeedsS16,
            (StatusWord::WRONG_LENGTH, _) => "the card does not use S16 mode",
            (StatusWord::DATA_NOT_FOUND, _) => "the card has no such key version",
            (StatusWord::SECURITY_NOT_SATISFIED | StatusWord::AUTHENTICATION_BLOCKED, _) => {
                "the card is possibly locked after too many failed authentications"
            }
            _ => return refused.into(),
        };
        refused.with_meaning(meaning).into()
    }
}

/// One of the keys that a session derives from the card's static keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SessionKey {
    /// S-ENC, from the static ENC key.
    Enc,
    /// The key of command MACs, from the static MAC key.
    Mac,
    /// The key of response MACs, from the static MAC key.
    ResponseMac,
}

/// A handshake that knows the card's challenge and waits for the session keys.
#[derive(Debug)]
pub struct NeedsKeys {
    options: Options,
    host_challenge: HostChallenge,
    diversification_data: DiversificationData,
    key_version: u8,
    protocol: Scp,
    i: u8,
    /// In SCP02 this starts with the sequence counter.
    card_challenge: Vec<u8>,
    cryptogram: Vec<u8>,
    /// The sequence counter of SCP03.
    counter: Option<[u8; 3]>,
}

impl NeedsKeys {
    /// The protocol that the card named.
    pub fn protocol(&self) -> Scp {
        self.protocol
    }

    /// The cipher of the card's static keys.
    pub fn cipher(&self) -> Cipher {
        if self.protocol == Scp::SCP03 { Cipher::Aes } else { Cipher::TripleDes }
    }

    /// The version of the key set that the card chose.
    pub fn key_version(&self) -> u8 {
        self.key_version
    }

    /// What sets this card's static keys apart from those of other cards.
    pub fn diversification_data(&self) -> &DiversificationData {
        &self.diversification_data
    }

    /// How to derive a session key from its static key, which has `static_len` bytes.
    pub fn derivation(&self, key: SessionKey, static_len: usize) -> Derivation {
        let (host, card) = (self.host_challenge.as_bytes(), self.card_challenge.as_slice());
        let (scp02, scp03) = match key {
            SessionKey::Enc => (0x82, 0x04),
            SessionKey::Mac => (0x01, 0x06),
            SessionKey::ResponseMac => (0x02, 0x07),
        };
        match self.protocol {
            Scp::SCP01 => {
                let quarters = card.chunks(4).rev().zip(host.chunks(4));
                let blocks = quarters.flat_map(|(card, host)| [card, host].concat()).collect();
                Derivation::new(Method::Ecb(blocks), Cipher::TripleDes, 16)
            }
            Scp::SCP02 => self.scp02_derivation(scp02),
            _ => scp03_derivation(scp03, &[host, card].concat(), static_len),
        }
    }

    /// How to derive the session's DEK from the static one. Only SCP02 has a DEK for each session.
    pub fn dek_derivation(&self) -> Option<Derivation> {
        (self.protocol == Scp::SCP02).then(|| self.scp02_derivation(0x81))
    }

    /// How to derive, from the static ENC key, the pseudo-random challenge that an SCP03 card should
    /// have sent. It is there if the card announces one and the domain's AID is known.
    pub fn challenge_derivation(&self) -> Option<Derivation> {
        let counter = self.counter.filter(|_| self.i & 0x10 != 0)?;
        let context = [&counter, self.options.domain.as_ref()?.aid().as_bytes()].concat();
        Some(scp03_derivation(0x02, &context, self.card_challenge.len()))
    }

    /// Whether the card's cryptogram was made with these keys. Asking costs the card nothing.
    pub fn fits(&self, keys: &SessionKeys) -> bool {
        self.cryptograms(keys).is_ok_and(|[card, _]| card.verify(&self.cryptogram))
    }

    /// Checks the card's cryptogram, and only then returns EXTERNAL AUTHENTICATE.
    pub fn authenticate(self, keys: SessionKeys) -> Result<(Confirming, Command), Error> {
        let Self { protocol, key_version, i, .. } = self;
        let [card, host] = self.cryptograms(&keys)?;
        if !card.verify(&self.cryptogram) {
            return Err(Error::WrongKey { protocol, key_version });
        }
        let challenge_matches = self.check_challenge(&keys)?;
        let level = self.options.level;
        if !self.has_level(level) {
            return Err(Error::Level { protocol, level });
        }

        let (enc, mac) = (keys.enc, keys.mac);
        let rmac = match keys.rmac {
            Some(rmac) => rmac,
            None if !level.includes(Level::R_MAC) => mac.clone(),
            None => return Err(Error::invalid("this security level needs an R-MAC session key")),
        };
        let messaging = if protocol == Scp::SCP03 {
            let messaging = AesMessaging::new([enc, mac, rmac], [0; 16], self.cryptogram.len())?;
            Messaging::Aes(messaging.counting_empty_commands(self.options.counts_empty_commands))
        } else {
            Messaging::Des(DesMessaging::new(protocol, i, [enc, mac, rmac])?)
        };
        let mut session = Session::new(protocol, key_version, level, messaging, keys.dek);
        session.i = Some(i);
        session.diversification_data = Some(self.diversification_data);
        session.challenge_matches = challenge_matches;
        session.domain = self.options.domain;

        let plain = Command::new(0x80, 0x82, level.0, 0).with_name("EXTERNAL AUTHENTICATE");
        let command = session.protect_first(&plain.with_data(host.as_bytes()))?;
        Ok((Confirming { session, command: command.clone() }, command))
    }

    fn scp02_derivation(&self, constant: u8) -> Derivation {
        let counter = self.card_challenge.iter().copied().take(2);
        let blocks = [0x01, constant].into_iter().chain(counter).chain([0; 12]).collect();
        Derivation::new(Method::Cbc(blocks), Cipher::TripleDes, 16)
    }

    /// The card's cryptogram and the host's.
    fn cryptograms(&self, keys: &SessionKeys) -> Result<[Mac; 2], Error> {
        if [&keys.enc, &keys.mac].iter().any(|key| key.cipher() != self.cipher()) {
            return Err(Error::WrongCipher(self.cipher()));
        }
        let (host, card) = (self.host_challenge.as_bytes(), self.card_challenge.as_slice());
        if self.protocol != Scp::SCP03 {
            return Ok([keys.enc.cbc_mac(&[host, card]), keys.enc.cbc_mac(&[card, host])]);
        }
        let bits = if card.len() == 16 { 0x80 } else { 0x40 };
        Ok([0x00, 0x01].map(|constant| {
            keys.mac.cmac(&[&[0; 11], &[constant, 0, 0, bits, 1], host, card]).truncate(card.len())
        }))
    }

    /// The cryptogram proves one static key, and a pseudo-random challenge proves the other.
    fn check_challenge(&self, keys: &SessionKeys) -> Result<Option<bool>, Error> {
        let (matches, suspect) = match self.protocol {
            Scp::SCP02 => (self.scp02_challenge_matches(&keys.mac), KeyRole::Mac),
            _ => {
                let expected = keys.challenge.as_ref().map(AnyKey::expose_secret);
                (expected.map(|expected| expected.starts_with(&self.card_challenge)), KeyRole::Enc)
            }
        };
        // With a wrong MAC key EXTERNAL AUTHENTICATE would fail, and the card would count that.
        let would_cost_a_try =
            suspect == KeyRole::Mac && keys.unrelated && self.options.i.is_none();
        if matches == Some(false) && (would_cost_a_try || self.options.strict_challenge) {
            return Err(Error::WrongChallenge { suspect });
        }
        Ok(matches)
    }

    fn scp02_challenge_matches(&self, mac: &AnyKey) -> Option<bool> {
        let aid = self.options.domain.as_ref().filter(|_| self.i & 0x40 != 0)?.aid();
        let expected = mac.clone().into_typed::<TripleDes>().ok()?.retail_mac(&[aid.as_bytes()]);
        Some(expected.truncate(6).verify(self.card_challenge.get(2..)?))
    }

    fn has_level(&self, level: Level) -> bool {
        match (self.protocol, level) {
            (_, Level::AUTHENTICATED | Level::C_MAC | Level::C_ENC) => true,
            (Scp::SCP02, Level::FULL) => false,
            // A card may count the refused EXTERNAL AUTHENTICATE, so its word is taken. Those of
            // version 2.1.1 have no way to announce R-MAC, so the caller's "i" overrules it.
            (Scp::SCP02, _) => {
                self.options.i.is_some()
                    || self.options.announced_i(Scp::SCP02).is_none_or(|i| i & 0x20 != 0)
            }
            (Scp::SCP03, Level::C_MAC_R_MAC | Level::C_ENC_R_MAC) => self.i & 0x20 != 0,
            (Scp::SCP03, Level::FULL) => self.i & 0x60 == 0x60,
            _ => false,
        }
    }
}

/// A handshake that waits for the answer to EXTERNAL AUTHENTICATE.
#[derive(Debug)]
pub struct Confirming {
    session: Session,
    command: Command,
}

impl Confirming {
    /// Takes the card's answer, and returns the open session.
    pub fn finish(self, response: &Response) -> Result<Session, Error> {
        let meaning = match response.status() {
            StatusWord::SUCCESS => return Ok(self.session),
            StatusWord::INCORRECT_P1_P2 | StatusWord::CONDITIONS_NOT_SATISFIED => {
                "the card does not allow this security level in its present state"
            }
            _ => {
                "the MAC key, the \"i\" parameter or the security level is wrong; the card may \
                 count this as a failed try, so do not guess"
            }
        };
        Err(Refused::new(&self.command, response.status()).with_meaning(meaning).into())
    }
}
