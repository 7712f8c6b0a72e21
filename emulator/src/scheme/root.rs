//! The root key application: the system root, and the factor of every application root.

use chipwire_apdu::{Aid, Command, Response, StatusWord};

use super::vault::{self, Code, Statuses, Vault};
use super::{cipher, data, ensure, instruction};
use crate::{Applet, Context, Reply, Secret};

const COMMANDS: &[[u8; 2]] =
    &[vault::VERIFY, vault::CHANGE_PIN, vault::CHANGE_TRANSPORT_KEY, [0x80, 0xF0], [0x80, 0xF3]];

const STATUSES: &Statuses = &Statuses::new(0x6700, 0x670B);
const NO_SYSTEM_ROOT: StatusWord = StatusWord(0x6707);
const NO_FACTOR: StatusWord = StatusWord(0x6709);
const FACTOR_EXISTS: StatusWord = StatusWord(0x670A);

const SYSTEM_ROOT: &str = "system root";

#[derive(Default)]
pub(super) struct Root {
    vault: Vault,
}

impl Applet for Root {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        Vault::install(cx, parameters)?;
        let root = Secret::new(cx.random::<16>());
        cx.put(SYSTEM_ROOT, &root)
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        match instruction(command, COMMANDS)? {
            0xF0 => {
                let code = self.vault.code(command, STATUSES)?;
                let factor = Secret::new(*data::<16>(command)?);
                ensure(code.get(cx)?.is_none(), FACTOR_EXISTS)?;
                code.put(cx, &factor).map(|()| Response::ok([]))
            }
            0xF3 => {
                let code = self.vault.code(command, STATUSES)?;
                let root = application_root(cx, code)?.ok_or(NO_FACTOR)?;
                let transport_key = vault::transport_key(cx, STATUSES)?;
                cipher::seal(&transport_key, root.expose_secret()).map(Response::ok)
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
        vault::share(cx, client, request, |cx| application_root(cx, Code::CARD_MANAGER))
    }
}

/// There is none until its factor is imported.
fn application_root(cx: &Context<'_>, code: Code) -> Result<Option<Secret>, StatusWord> {
    let system = cx.get::<Option<Secret>>(SYSTEM_ROOT)?.ok_or(NO_SYSTEM_ROOT)?;
    let factor = code.get(cx)?;
    factor
        .map(|factor| cipher::encrypt_ecb(&system, factor.expose_secret()).map(Secret::new))
        .transpose()
}
