//! The issuer application: it holds application roots, and exports the keys of one card at a time.

use chipwire_apdu::{Aid, Command, Response, StatusWord};

use super::vault::{self, Code, Statuses, Vault};
use super::{cipher, data, ensure, expect_parameters, instruction};
use crate::{Applet, Context, Reply, Secret};

const COMMANDS: &[[u8; 2]] = &[
    vault::VERIFY,
    vault::CHANGE_PIN,
    vault::CHANGE_TRANSPORT_KEY,
    [0x84, 0xF2],
    [0x80, 0xF3],
    [0x80, 0xF4],
];

const STATUSES: &Statuses = &Statuses::new(0x6720, 0x672A);
const IMPORT_FAILED: StatusWord = StatusWord(0x6724);
const NO_ROOT: StatusWord = StatusWord(0x6725);
const NO_CARD_NUMBER: StatusWord = StatusWord(0x6726);

const HAS_ROOTS: &str = "has roots";

#[derive(Default)]
pub(super) struct Issuer {
    vault: Vault,
    card_number: Option<[u8; 16]>,
}

impl Applet for Issuer {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        Vault::install(cx, parameters)
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        match instruction(command, COMMANDS)? {
            0xF2 => {
                self.vault.import_root(cx, command, STATUSES, IMPORT_FAILED)?;
                cx.put(HAS_ROOTS, &true).map(|()| Response::ok([]))
            }
            0xF3 => {
                self.vault.require_pin(STATUSES)?;
                expect_parameters(command, [0, 0])?;
                ensure(cx.get(HAS_ROOTS)?, NO_ROOT)?;
                self.card_number = Some(*data(command)?);
                Ok(Response::ok([]))
            }
            0xF4 => {
                let code = self.vault.code(command, STATUSES)?;
                let transport_key = vault::transport_key(cx, STATUSES)?;
                let number = self.card_number.ok_or(NO_CARD_NUMBER)?;
                let key = cipher::diversify(&code.get(cx)?.ok_or(NO_ROOT)?, &number)?;
                cipher::seal(&transport_key, key.expose_secret()).map(Response::ok)
            }
            _ => self.vault.process(cx, command, STATUSES),
        }
    }

    fn share(
        &mut self,
        cx: &mut Context<'_>,
        client: Aid,
        request: &[u8],
    ) -> Result<Secret, StatusWord> {
        vault::share(cx, client, request, |cx| Code::CARD_MANAGER.get(cx))
    }
}
