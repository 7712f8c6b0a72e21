//! The device application: it checks a user card, and then answers that card's challenges.

use chipwire_apdu::{Command, Response, StatusWord};

use super::vault::{self, Code, Statuses, Vault};
use super::{cipher, data, ensure, expect_parameters, instruction};
use crate::{Applet, Context, Reply, Secret};

const COMMANDS: &[[u8; 2]] = &[
    vault::VERIFY,
    vault::CHANGE_PIN,
    vault::CHANGE_TRANSPORT_KEY,
    [0x84, 0xF2],
    [0x80, 0xF7],
    [0x00, 0x84],
    [0x00, 0x82],
    [0x80, 0xF9],
];

const STATUSES: &Statuses = &Statuses::new(0x6740, 0x674D);
const NO_CHALLENGE: StatusWord = StatusWord(0x6744);
const IMPORT_FAILED: StatusWord = StatusWord(0x6745);
const NO_ROOT: StatusWord = StatusWord(0x6746);
const NO_CARD_NUMBER: StatusWord = StatusWord(0x674B);
const CARD_NOT_GENUINE: StatusWord = StatusWord(0x674C);

#[derive(Default)]
pub(super) struct Device {
    vault: Vault,
    card_number: Option<[u8; 16]>,
    challenge: Option<[u8; 8]>,
    /// Whether the card with that number has passed its check.
    genuine: bool,
}

impl Applet for Device {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        Vault::install(cx, parameters)
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        match instruction(command, COMMANDS)? {
            0xF2 => self.vault.import_root(cx, command, STATUSES, IMPORT_FAILED)?,
            0xF7 => {
                self.vault.require_pin(STATUSES)?;
                expect_parameters(command, [0, 0])?;
                self.card_number = Some(*data(command)?);
                self.genuine = false;
            }
            0x84 => {
                self.vault.require_pin(STATUSES)?;
                ensure(command.ne() == 8, StatusWord::WRONG_LENGTH)?;
                return Ok(Response::ok(*self.challenge.insert(cx.random())));
            }
            0x82 => self.check_card(cx, command)?,
            0xF9 => {
                let code = self.vault.code(command, STATUSES)?;
                let block = data::<8>(command)?;
                let key = self.card_key(cx, code)?;
                ensure(self.genuine, CARD_NOT_GENUINE)?;
                return cipher::encrypt_ecb(&key, block).map(Response::ok);
            }
            _ => return self.vault.process(cx, command, STATUSES),
        }
        Ok(Response::ok([]))
    }
}

impl Device {
    fn check_card(&mut self, cx: &Context<'_>, command: &Command) -> Result<(), StatusWord> {
        self.vault.require_pin(STATUSES)?;
        expect_parameters(command, [1, 0])?;
        let cryptogram = data(command)?;
        ensure(self.card_number.is_some(), NO_CARD_NUMBER)?;
        let challenge = self.challenge.take().ok_or(NO_CHALLENGE)?;
        let key = self.card_key(cx, Code::CARD_CHECK)?;
        self.genuine = cipher::answers(&key, challenge, cryptogram)?;
        ensure(self.genuine, CARD_NOT_GENUINE)
    }

    fn card_key(&self, cx: &Context<'_>, code: Code) -> Result<Secret, StatusWord> {
        let number = self.card_number.ok_or(NO_CARD_NUMBER)?;
        cipher::diversify(&code.get(cx)?.ok_or(NO_ROOT)?, &number)
    }
}
