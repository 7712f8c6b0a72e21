//! What the purse and the PSAM have in common: a directory of files and keys, in the manner of
//! FMCOS, with its life cycle and security state.

mod files;

use chipwire_apdu::{Class, Command, Response, StatusWord};
use chipwire_crypto::AnyKey;
pub(super) use files::{Access, record_number};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::keys::Key;
use super::request::{Request, require};
use super::status::LOCKED;
use crate::files::Files;
use crate::{Context, Reply, Retries};

const UNBLOCK_TRIES: Retries = Retries::new("unblock tries", 3);

const CARD_BLOCK: u8 = 0x16;
pub(super) const APPLICATION_UNBLOCK: u8 = 0x18;
const APPLICATION_BLOCK: u8 = 0x1E;
const GET_CHALLENGE: u8 = 0x84;

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Life {
    /// Being personalised.
    #[default]
    Blank,
    Active,
    /// Until APPLICATION UNBLOCK.
    Blocked,
    /// For good.
    Locked,
    CardBlocked,
}

impl Life {
    const NAME: &str = "life";

    pub(super) fn load(cx: &Context<'_>) -> Result<Self, StatusWord> {
        cx.get(Self::NAME)
    }

    /// Fails with the status of a blocked application.
    pub(super) fn check(self) -> Result<(), StatusWord> {
        match self {
            Self::Blank | Self::Active => Ok(()),
            Self::Blocked | Self::CardBlocked => Err(StatusWord::FUNCTION_NOT_SUPPORTED),
            Self::Locked => Err(LOCKED),
        }
    }
}

/// The directory while it is selected.
pub(super) struct Directory {
    master_kind: u8,
    maintenance_kind: u8,
    /// As it was when the command at hand came.
    life: Life,
    challenge: Option<Vec<u8>>,
    current_file: Option<u16>,
    /// What rights are measured against: 0 to 15.
    pub(super) security_state: u8,
}

impl Directory {
    /// A directory whose master and maintenance keys are of these kinds.
    pub(super) fn new(master_kind: impl Into<u8>, maintenance_kind: impl Into<u8>) -> Self {
        Self {
            master_kind: master_kind.into(),
            maintenance_kind: maintenance_kind.into(),
            life: Life::Blank,
            challenge: None,
            current_file: None,
            security_state: 0,
        }
    }

    /// Lets `command` in, unless the application is blocked.
    pub(super) fn admit<'a>(
        &mut self,
        cx: &Context<'_>,
        command: &'a Command,
    ) -> Result<Request<'a>, StatusWord> {
        let request = Request::new(command, self.challenge.take());
        self.life = Life::load(cx)?;
        match (self.life, request.instruction) {
            (
                Life::Blocked,
                GET_CHALLENGE | CARD_BLOCK | APPLICATION_BLOCK | APPLICATION_UNBLOCK,
            ) => {}
            (life, _) => life.check()?,
        }
        Ok(request)
    }

    /// Handles the commands that are the same for every applet.
    pub(super) fn process(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        match request.instruction {
            GET_CHALLENGE => return self.get_challenge(cx, request),
            0xB0 => return self.read_binary(cx, request),
            0xB2 => return self.read_record(cx, request),
            0xA4 => self.select_file(cx, request)?,
            0xD6 => self.update_binary(cx, request)?,
            0xDC | 0xE2 => self.write_record(cx, request)?,
            0xE0 => self.create_file(cx, request)?,
            0x0E => self.erase(cx, request)?,
            CARD_BLOCK | APPLICATION_BLOCK | APPLICATION_UNBLOCK => self.block(cx, request)?,
            _ => return Err(StatusWord::INSTRUCTION_NOT_SUPPORTED),
        }
        Ok(Response::ok([]))
    }

    /// Demands that the security state is within `right`.
    pub(super) fn require_right(&self, right: u8) -> Result<(), StatusWord> {
        let states = right & 0x0F..=right >> 4;
        require(states.contains(&self.security_state), StatusWord::SECURITY_NOT_SATISFIED)
    }

    pub(super) fn is_blank(&self) -> bool {
        self.life == Life::Blank
    }

    pub(super) fn require_blank(&self) -> Result<(), StatusWord> {
        require(self.is_blank(), StatusWord::CONDITIONS_NOT_SATISFIED)
    }

    pub(super) fn require_personalised(&self) -> Result<(), StatusWord> {
        require(!self.is_blank(), StatusWord::CONDITIONS_NOT_SATISFIED)
    }

    /// ACTIVATE FILE, which ends personalisation if the applet finds itself `complete`.
    pub(super) fn activate(
        &self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
        complete: bool,
    ) -> Result<(), StatusWord> {
        request.require_plain(Class::INTERINDUSTRY)?;
        request.require_parameters(0, 0)?;
        request.exactly::<0>()?;
        require(self.is_blank() && complete, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        cx.put(Life::NAME, &Life::Active)
    }

    /// The record that WRITE KEY carries: encrypted under the master key, or during
    /// personalisation in the clear.
    pub(super) fn key_record(
        &self,
        cx: &Context<'_>,
        request: &Request<'_>,
    ) -> Result<Zeroizing<Vec<u8>>, StatusWord> {
        request.require_class(Class::PROPRIETARY)?;
        if request.is_secure() {
            return request.decrypted(&Key::find(cx, self.master_kind, |_| true)?.cipher()?);
        }
        require(self.is_blank(), StatusWord::SECURE_MESSAGING_MISSING)?;
        Ok(Zeroizing::new(request.data.to_vec()))
    }

    fn maintenance_key(&self, cx: &Context<'_>) -> Result<AnyKey, StatusWord> {
        Key::find(cx, self.maintenance_kind, |_| true)?.cipher()
    }

    fn get_challenge(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Reply {
        request.require_plain(Class::INTERINDUSTRY)?;
        request.require_parameters(0, 0)?;
        require(
            request.data.is_empty() && matches!(request.ne(), 4 | 8),
            StatusWord::WRONG_LENGTH,
        )?;
        let challenge = self.challenge.insert(vec![0; request.ne()]);
        cx.fill_random(challenge);
        Ok(Response::ok(challenge.as_slice()))
    }

    fn erase(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Result<(), StatusWord> {
        request.require_plain(Class::PROPRIETARY)?;
        request.require_parameters(0, 0)?;
        request.exactly::<0>()?;
        self.require_blank()?;
        (self.current_file, self.security_state) = (None, 0);
        *cx.files_mut()? = Files::default();
        Key::erase_all(cx)
    }

    fn block(&self, cx: &mut Context<'_>, request: &Request<'_>) -> Result<(), StatusWord> {
        request.require_class(Class::PROPRIETARY)?;
        self.require_personalised()?;
        let life = match (request.instruction, request.p1, request.p2) {
            (APPLICATION_UNBLOCK, 0 | 1, 0) => Life::Active,
            (APPLICATION_BLOCK, 0 | 1, 0) => Life::Blocked,
            (APPLICATION_BLOCK, 0 | 1, 1) => Life::Locked,
            (CARD_BLOCK, 0 | 1, 0) => Life::CardBlocked,
            _ => return Err(StatusWord::INCORRECT_P1_P2),
        };
        require(request.data.len() <= 4, StatusWord::WRONG_LENGTH)?;
        // T-Union asks for SM4 with P1.
        let key = Key::find(cx, self.maintenance_kind, |key| request.p1 == 0 || key.is_sm4())?;
        let verdict = request.authenticated(&key.cipher()?);
        match life {
            Life::Active => lock_after_failures(cx, UNBLOCK_TRIES, verdict)?,
            _ => verdict?,
        };
        if life == Life::CardBlocked {
            // Without the platform's consent, the block reaches this application alone.
            match cx.block_card() {
                Err(StatusWord::SECURITY_NOT_SATISFIED | StatusWord::CONDITIONS_NOT_SATISFIED) => {}
                outcome => outcome?,
            }
        }
        cx.put(Life::NAME, &life)
    }
}

/// Counts a wrong MAC in `verdict`, and locks the application for good when `tries` run out.
pub(super) fn lock_after_failures<T>(
    cx: &mut Context<'_>,
    tries: Retries,
    verdict: Result<T, StatusWord>,
) -> Result<T, StatusWord> {
    match verdict {
        Ok(_) => tries.attempt(cx, true)?,
        Err(StatusWord::SECURE_MESSAGING_INCORRECT) => {
            if tries.attempt(cx, false).is_err() && tries.left(cx)? == 0 {
                cx.put_now(Life::NAME, &Life::Locked)?;
                return Err(LOCKED);
            }
        }
        Err(_) => {}
    }
    verdict
}
