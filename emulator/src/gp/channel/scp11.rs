//! SCP11a, b and c (amendment F).

use chipwire_apdu::tlv::Writer;
use chipwire_apdu::{Command, Header, Response, StatusWord};
use chipwire_crypto::Aes;
use serde_bytes::ByteBuf;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::scp03::Scp03;
use super::{AUTHENTICATE, Level, Phase, Protocol, Rights, Session, may_begin};
use crate::gp::certificate::Certificate;
use crate::gp::curve::PublicKey;
use crate::gp::domain::Settings;
use crate::gp::fields::{self, mandatory};
use crate::gp::keys::{AES, Key, Keys, Material, SCP11A, SCP11B, SCP11C};
use crate::gp::{Result, get_data, require};
use crate::{Context, Secret};

const BAD_CERTIFICATE: StatusWord = StatusWord(0x6600);
const NOT_ON_ALLOW_LIST: StatusWord = StatusWord(0x6640);

/// The bit of P1 that announces more of the certificate, and of P2, more certificates.
const MORE: u8 = 0x80;
/// The bit of the protocol's parameters that puts the parties' names into the session keys.
const WITH_IDENTITIES: u8 = 0x04;

/// How far the card has followed the host's certificates.
pub(super) enum Host {
    Partial(Chain),
    Verified(PublicKey),
}

pub(super) struct Chain {
    /// That of the authority at which the chain began, whichever later commands name.
    allow_list: ByteBuf,
    /// The signer of the next certificate.
    signer: PublicKey,
    /// What has come of that certificate.
    received: Vec<u8>,
}

impl Chain {
    fn begin(cx: &Context<'_>, version: u8, id: u8) -> Result<Self> {
        match Keys::of(cx)?.authority(version, id).cloned() {
            Some(Key { material: Material::EcPublic(signer), allow_list, .. }) => {
                Ok(Self { allow_list, signer, received: Vec::new() })
            }
            _ => Err(StatusWord::DATA_NOT_FOUND),
        }
    }

    /// Checks the certificate that has come.
    fn follow(self, is_last: bool) -> Result<Host> {
        let certificate = Certificate::parse(&self.received)?;
        let suits_its_place = if is_last { certificate.may_agree } else { certificate.may_certify };
        require(suits_its_place && certificate.is_signed_by(&self.signer), BAD_CERTIFICATE)?;
        if !is_last {
            return Ok(Host::Partial(Self {
                signer: certificate.key,
                received: Vec::new(),
                ..self
            }));
        }
        let list = fields::objects(&self.allow_list)?;
        let is_listed = list.iter().any(|it| digits(it.value()).eq(digits(&certificate.serial)));
        require(list.is_empty() || is_listed, NOT_ON_ALLOW_LIST)?;
        Ok(Host::Verified(certificate.key))
    }
}

/// A number without its leading zeros.
fn digits(number: &[u8]) -> impl Iterator<Item = &u8> {
    number.iter().skip_while(|&&digit| digit == 0)
}

/// PERFORM SECURITY OPERATION, which brings the host's certificates, its own last.
pub(super) fn verify_certificate(
    cx: &Context<'_>,
    command: &Command,
    phase: Phase,
) -> Result<(Response, Phase)> {
    let Header { class, p1, p2, .. } = command.header();
    may_begin(cx, class)?;
    let mut chain = match phase {
        Phase::Certified(Host::Partial(chain)) => chain,
        _ => Chain::begin(cx, p1 & !MORE, p2 & !MORE)?,
    };
    chain.received.extend_from_slice(command.data());
    require(chain.received.len() <= Command::MAX_EXTENDED_DATA, StatusWord::WRONG_LENGTH)?;
    let is_whole = p1 & MORE == 0 && !class.is_chained();
    let host = if is_whole { chain.follow(p2 & MORE == 0)? } else { Host::Partial(chain) };
    Ok((Response::ok([]), Phase::Certified(host)))
}

/// MUTUAL AUTHENTICATE for SCP11a and c, and INTERNAL AUTHENTICATE for SCP11b.
pub(super) fn agree(
    cx: &mut Context<'_>,
    command: &Command,
    phase: Phase,
) -> Result<(Response, Phase)> {
    let Header { class, instruction, p1: version, p2: id } = command.header();
    may_begin(cx, class)?;
    let (variant, rights) = match (instruction.0 == AUTHENTICATE, id) {
        (true, SCP11A) => (0b01, Rights::All),
        (false, SCP11B) => (0b00, Rights::Anonymous),
        (true, SCP11C) => (0b11, Rights::Script),
        // This is an EXTERNAL AUTHENTICATE that lacks its MAC.
        (true, 0x00) => return Err(StatusWord::SECURITY_NOT_SATISFIED),
        _ => return Err(StatusWord::DATA_NOT_FOUND),
    };
    let keys = Keys::of(cx)?;
    let Some(Material::EcPrivate(own)) = keys.first(version, id).map(|key| &key.material) else {
        return Err(StatusWord::DATA_NOT_FOUND);
    };
    let terms = Terms::parse(cx, command.data(), variant)?;
    let host_ephemeral = PublicKey::new(own.curve, mandatory(command.data(), &[0x5F49])?)?;
    let host_static = match phase {
        _ if id == SCP11B => host_ephemeral.clone(),
        Phase::Certified(Host::Verified(key)) => key,
        _ => return Err(StatusWord::CONDITIONS_NOT_SATISFIED),
    };
    // An SCP11c script is made before the card is at hand, so the card adds nothing random.
    let ephemeral = match id {
        SCP11C => own.clone(),
        _ => own.curve.generate(|bytes| cx.fill_random(bytes)),
    };
    let secrets = [ephemeral.agree(&host_ephemeral)?, own.agree(&host_static)?];
    let (response, session) = terms.establish(&secrets, &ephemeral.public_key()?.point)?;
    Ok((response, Phase::Open(Session { rights, ..session })))
}

/// What the host asks for in the control reference template of its command.
pub(super) struct Terms<'a> {
    request: &'a [u8],
    level: Level,
    key_len: usize,
    shared_info: Vec<u8>,
    /// Those of SCP03, which choose between S8 and S16.
    options: u8,
}

impl<'a> Terms<'a> {
    pub(super) fn parse(cx: &mut Context<'_>, request: &'a [u8], variant: u8) -> Result<Self> {
        let field = |tag| mandatory(request, &[0xA6, tag]);
        let (&[0x11, parameters], &[usage], [AES], &[key_len @ (16 | 24 | 32)]) =
            (field(0x90)?, field(0x95)?, field(0x80)?, field(0x81)?)
        else {
            return Err(StatusWord::WRONG_DATA);
        };
        require(parameters & !WITH_IDENTITIES == variant, StatusWord::WRONG_DATA)?;
        let level = match usage {
            0x34 => Level(0x11),
            0x3C => Level(0x33),
            _ => return Err(StatusWord::WRONG_DATA),
        };
        let mut shared_info = Writer::new();
        shared_info.put_raw([usage, AES, key_len]);
        if parameters & WITH_IDENTITIES != 0 {
            // SCP11c would need a card group identifier, which this card does not have.
            require(variant != 0b11, StatusWord::WRONG_DATA)?;
            shared_info.put_untagged(field(0x84)?);
            for number in get_data::identification(cx)? {
                shared_info.put_untagged(number);
            }
        }
        let settings = Settings::of(cx)?;
        let options = if settings.protocol == Protocol::Scp03 { settings.options } else { 0 };
        let (key_len, shared_info) = (key_len.into(), shared_info.into_bytes());
        Ok(Self { request, level, key_len, shared_info, options })
    }

    /// The card's answer and the session that follow from the two shared secrets.
    pub(super) fn establish(
        &self,
        secrets: &[Secret; 2],
        card_point: &[u8],
    ) -> Result<(Response, Session)> {
        // The KDF of ANSI X9.63, for five keys of up to one digest each.
        let mut stream = Zeroizing::new(Vec::with_capacity(5 * 32));
        for counter in 1..=5_u32 {
            let mut digest = Sha256::new();
            secrets.iter().for_each(|secret| digest.update(secret.expose_secret()));
            digest.update(counter.to_be_bytes());
            stream.extend(digest.chain_update(&self.shared_info).finalize());
        }
        let mut keys = stream.chunks(self.key_len);
        let mut next = || Secret::new(keys.next().unwrap_or_default()).key::<Aes>();

        let mut answer = Writer::new();
        answer.put(0x5F49, card_point);
        let receipt = next()?.cmac(&[self.request, answer.as_bytes()]);
        answer.put(0x86, receipt.as_bytes());
        let scp = Scp03 {
            enc: next()?,
            mac: next()?,
            response_mac: next()?,
            options: self.options,
            chain: receipt.as_bytes().to_vec(),
            commands: 1,
        };
        let session = Session { level: self.level, ..Session::new(scp, next()?) };
        Ok((Response::ok(answer.into_bytes()), session))
    }
}
