//! The card system service (9.5, annex C).

use chipwire_apdu::{Aid, Command, Response, StatusWord};
use chipwire_crypto::Cipher;

use super::cryptograms::{self, Key, management_key, split_mac};
use super::download::Download;
use super::registry::{self, CardFramework, Framework, Kind, LifeCycle, Right, Volatile};
use super::{Fields, SYSTEM_SERVICE, parse_aid};
use crate::runtime::{Kernel, PlatformKind};
use crate::storage::State;
use crate::{Applet, Context, Reply, Secret};

const OUT_OF_ORDER: StatusWord = StatusWord::CONDITIONS_NOT_SATISFIED;

#[derive(Default)]
pub(super) struct SystemService {
    /// What the last command began. The next one uses it up, so each MAC gets one try.
    begun: Option<Begun>,
}

enum Begun {
    Challenge([u8; 4]),
    Token(Cipher, Token),
    Download(Cipher, Box<Download>),
}

struct Token {
    aid: Aid,
    session_key: Key,
}

impl Applet for SystemService {
    /// It reaches the whole card, so no module may bring a second one.
    fn install(&mut self, cx: &mut Context<'_>, _: &[u8]) -> Result<(), StatusWord> {
        match (cx.kernel.state().platform, cx.aid()) {
            (PlatformKind::Cmap, SYSTEM_SERVICE) => Ok(()),
            _ => Err(StatusWord::SECURITY_NOT_SATISFIED),
        }
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        let [class, instruction, p1, p2] = command.header().to_bytes();
        match (class, instruction) {
            (0x00, 0xB1 | 0xB2) => {}
            (0x00, _) => return Err(StatusWord::INSTRUCTION_NOT_SUPPORTED),
            _ => return Err(StatusWord::CLASS_NOT_SUPPORTED),
        }
        let begun = self.begun.take();
        let (cipher, data) = (cryptograms::cipher(p2)?, command.data());
        match (instruction, p1) {
            (0xB2, 0x01) if p2 == 0 => return self.challenge(cx, data),
            (0xB2, 0x02) => load_card_key(cx.kernel.state_mut(), begun, cipher, data)?,
            (0xB2, 0x03) => clear(cx.kernel, begun, cipher, data)?,
            (0xB1, 0x03) => load_framework(cx.kernel, cipher, data)?,
            (0xB1, 0x05) => {
                let (download, response) = Download::prepare(cx, cipher, data)?;
                self.begun = Some(Begun::Download(cipher, Box::new(download)));
                return Ok(response);
            }
            (0xB1, 0x06 | 0x07) => {
                let mut download = match begun {
                    Some(Begun::Download(agreed, download)) if agreed == cipher => download,
                    _ => return Err(OUT_OF_ORDER),
                };
                let mac2 = download.receive(data)?;
                match p1 {
                    0x06 => self.begun = Some(Begun::Download(cipher, download)),
                    _ => download.finish(cx.kernel)?,
                }
                return Ok(mac2);
            }
            (0xB1, 0x08) => return self.token(cx, cipher, data),
            (0xB1, 0x0A..=0x0C) => {
                CardFramework::secured(cx.kernel.state())?;
                let token = match begun {
                    Some(Begun::Token(agreed, token)) if agreed == cipher => token,
                    _ => return Err(OUT_OF_ORDER),
                };
                let state = cx.kernel.state_mut();
                match p1 {
                    0x0A => token.delete(state, data)?,
                    0x0B => token.promote(state, data)?,
                    _ => token.attach(state, cipher, data)?,
                }
            }
            _ => return Err(StatusWord::INCORRECT_P1_P2),
        }
        Ok(Response::ok([]))
    }
}

impl SystemService {
    /// Prepare for LoadCardManagementKey (C.2.1).
    fn challenge(&mut self, cx: &mut Context<'_>, data: &[u8]) -> Reply {
        if cx.is_card_blocked() {
            return Err(StatusWord::FUNCTION_NOT_SUPPORTED);
        }
        if !data.is_empty() {
            return Err(StatusWord::WRONG_LENGTH);
        }
        let random = cx.random();
        self.begun = Some(Begun::Challenge(random));
        Ok(Response::ok(random))
    }

    /// Get Application Access Token (C.2.5). It works on a new or blocked card too.
    fn token(&mut self, cx: &mut Context<'_>, cipher: Cipher, data: &[u8]) -> Reply {
        let mut fields = Fields(data);
        let len = fields.number()?;
        let aid = parse_aid(fields.0)?;
        if fields.0.len() != usize::from(len) {
            return Err(StatusWord::WRONG_DATA);
        }
        let state = cx.kernel.state();
        let key = Key::new(cipher, &registry::key(state, registry::find(state, &aid)?)?)?;
        let random = cx.random::<4>();
        let session_key = key.session_key(&[&random, &len.to_be_bytes()])?;
        let mac = session_key.mac(&[aid.as_bytes()]);
        self.begun = Some(Begun::Token(cipher, Token { aid, session_key }));
        Ok(Response::ok([random, mac].concat()))
    }
}

/// Checks that `data` ends in a MAC of the card's key and the challenge, which is the Boot right.
/// Returns that key, and the data before the MAC.
fn authenticate<'a>(
    card: &CardFramework,
    begun: Option<Begun>,
    cipher: Cipher,
    data: &'a [u8],
) -> Result<(Key, &'a [u8]), StatusWord> {
    if card.life_cycle == LifeCycle::Blocked {
        return Err(StatusWord::FUNCTION_NOT_SUPPORTED);
    }
    let Some(Begun::Challenge(random)) = begun else { return Err(OUT_OF_ORDER) };
    let (key, (message, mac)) = (Key::new(cipher, &card.key)?, split_mac(data)?);
    key.verify(&random, message, mac).map(|()| (key, message))
}

/// LoadCardManagementKey (C.2.1).
fn load_card_key(
    state: &mut State,
    begun: Option<Begun>,
    cipher: Cipher,
    data: &[u8],
) -> Result<(), StatusWord> {
    let (old_key, message) = authenticate(&CardFramework::load(state)?, begun, cipher, data)?;
    let (len, cryptogram) = message.split_first().ok_or(StatusWord::WRONG_LENGTH)?;
    let key = match old_key.decrypt(cryptogram)?.expose_secret() {
        [inner, key @ ..] if inner == len && key.len() == usize::from(*len) => management_key(key)?,
        _ => return Err(StatusWord::WRONG_DATA),
    };
    CardFramework { life_cycle: LifeCycle::Security, key }.store(state)
}

/// Card Frame Work Delete. The applications go too, since the default key is public.
fn clear(
    kernel: &mut Kernel,
    begun: Option<Begun>,
    cipher: Cipher,
    data: &[u8],
) -> Result<(), StatusWord> {
    let card = CardFramework::secured(kernel.state())?;
    let (_, []) = authenticate(&card, begun, cipher, data)? else {
        return Err(StatusWord::WRONG_LENGTH);
    };
    let state = kernel.state_mut();
    let others = state.applications().iter().filter(|other| other.aid() != SYSTEM_SERVICE);
    for id in others.map(|other| other.id).collect::<Vec<_>>() {
        state.delete(id);
    }
    CardFramework::new().store(state)?;
    *Volatile::of(kernel)? = Volatile { draft: None, is_deleted: true };
    Ok(())
}

/// Load Application Secure FrameWork (C.2.3).
fn load_framework(kernel: &mut Kernel, cipher: Cipher, data: &[u8]) -> Result<(), StatusWord> {
    let card_key = Key::new(cipher, &CardFramework::secured(kernel.state())?.key)?;
    let draft = Volatile::of(kernel)?.draft.as_mut().ok_or(OUT_OF_ORDER)?;
    let plain = card_key.load_key(&draft.aid)?.decrypt(data)?;
    // The command has no MAC, so every fault gets the one answer that a wrong key gets.
    let (kind, key) =
        parse_framework(&draft.aid, &plain).map_err(|_| StatusWord::SECURE_MESSAGING_INCORRECT)?;
    (draft.framework.kind, draft.framework.key) = (kind, Some(key));
    Ok(())
}

fn parse_framework(aid: &Aid, plain: &Secret) -> Result<(Kind, Secret), StatusWord> {
    let mut fields = Fields(plain.expose_secret());
    let is_ours = fields.counted()? == aid.as_bytes();
    match (fields.byte()?, management_key(fields.counted()?)?, fields.0) {
        (0, key, []) if is_ours => Ok((Kind::Bytecode, key)),
        (1, key, []) if is_ours => Ok((Kind::SecurityDomain, key)),
        _ => Err(StatusWord::WRONG_DATA),
    }
}

impl Token {
    /// Delete Application (C.2.6). Its security domains go with it, and in no other way (15.4).
    fn delete(self, state: &mut State, data: &[u8]) -> Result<(), StatusWord> {
        let ([], mac) = split_mac(data)? else { return Err(StatusWord::WRONG_LENGTH) };
        self.session_key.verify(&[], self.aid.as_bytes(), mac)?;
        let application = registry::find(state, &self.aid)?;
        // A security domain in its directory is no obstacle: that could never be deleted first.
        let directory = registry::directory(state, Some(application.id))?;
        if self.aid == SYSTEM_SERVICE
            || registry::host(state, application.id).is_some()
            || directory.iter().any(|child| child.kind != Kind::SecurityDomain)
        {
            return Err(StatusWord::CONDITIONS_NOT_SATISFIED);
        }
        for id in [&application.filters[..], &[application.id]].concat() {
            state.delete(id);
        }
        Ok(())
    }

    /// Promote Application Access Right (C.2.7). The system service's token is the Boot right.
    fn promote(self, state: &mut State, data: &[u8]) -> Result<(), StatusWord> {
        let (aid, mac) = split_mac(data)?;
        self.session_key.verify(&[], aid, mac)?;
        if self.aid != SYSTEM_SERVICE {
            return Err(StatusWord::SECURITY_NOT_SATISFIED);
        }
        let application = registry::find(state, &parse_aid(aid)?)?;
        let (id, framework) = (application.id, Framework::load(application)?);
        if application.aid() == SYSTEM_SERVICE || framework.kind == Kind::SecurityDomain {
            return Err(StatusWord::CONDITIONS_NOT_SATISFIED);
        }
        Framework { right: Right::System, ..framework }.store(state.application_mut(id)?)
    }

    /// Attaches a security domain to the token's application (C.2.9). It takes the keys of both.
    fn attach(self, state: &mut State, cipher: Cipher, data: &[u8]) -> Result<(), StatusWord> {
        let (signed, mac2) = split_mac(data)?;
        let (source, mac1) = split_mac(signed)?;
        self.session_key.verify(&[], signed, mac2)?;
        let domain = registry::find(state, &parse_aid(source)?)?;
        let key = Key::new(cipher, &registry::key(state, domain)?)?;
        key.session_key(&[self.aid.as_bytes(), source])?.verify(&[], source, mac1)?;

        let target = registry::find(state, &self.aid)?;
        if Framework::load(domain)?.kind != Kind::SecurityDomain
            || Framework::load(target)?.kind == Kind::SecurityDomain
            || registry::host(state, domain.id).is_some()
        {
            return Err(StatusWord::CONDITIONS_NOT_SATISFIED);
        }
        let (domain, target) = (domain.id, target.id);
        state.application_mut(target)?.filters.insert(0, domain);
        Ok(())
    }
}
