//! The card's side. Amounts are two bytes, the high one first.
//!
//! | Command | Data | Answer |
//! |---|---|---|
//! | `80 20 00 00` VERIFY | The PIN | 6900 if it is wrong or locked |
//! | `80 30 00 00` GET BALANCE | | The balance |
//! | `80 40 00 00` CREDIT | An amount | 6982 without the PIN, 6A84 past the largest balance |
//! | `80 50 00 00` DEBIT | An amount | 6982 without the PIN, 6985 past the balance |

use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_emulator::{Applet, Context, Reply, Retries, Secret};

const PIN_TRIES: Retries = Retries::new("pin tries", 3);
const PIN_FAILED: StatusWord = StatusWord(0x6900);

/// The largest `short` of Java Card.
const MAX_BALANCE: u16 = 0x7FFF;

/// Its fields last until it is deselected. The PIN and the balance are in the card's memory.
#[derive(Default)]
pub(crate) struct Wallet {
    is_verified: bool,
}

impl Applet for Wallet {
    /// The parameters are the PIN.
    fn install(&mut self, cx: &mut Context<'_>, pin: &[u8]) -> Result<(), StatusWord> {
        if !(4..=8).contains(&pin.len()) {
            return Err(StatusWord::WRONG_DATA);
        }
        cx.put("pin", &Secret::new(pin))
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        let header = command.header();
        if !header.class.is_proprietary() {
            return Err(StatusWord::CLASS_NOT_SUPPORTED);
        }
        let balance: u16 = cx.get("balance")?;
        match header.instruction.0 {
            0x20 => {
                self.is_verified = false;
                let is_right = cx.get::<Secret>("pin")?.matches(command.data());
                PIN_TRIES.attempt(cx, is_right).map_err(|_| PIN_FAILED)?;
                self.is_verified = true;
            }
            0x30 => return Ok(Response::ok(balance.to_be_bytes())),
            0x40 => {
                let sum = balance.checked_add(self.amount(command)?);
                let sum = sum.filter(|&sum| sum <= MAX_BALANCE);
                cx.put("balance", &sum.ok_or(StatusWord::NOT_ENOUGH_MEMORY)?)?;
            }
            0x50 => {
                let rest = balance.checked_sub(self.amount(command)?);
                cx.put("balance", &rest.ok_or(StatusWord::CONDITIONS_NOT_SATISFIED)?)?;
            }
            _ => return Err(StatusWord::INSTRUCTION_NOT_SUPPORTED),
        }
        Ok(Response::ok([]))
    }
}

impl Wallet {
    /// The amount that `command` may move.
    fn amount(&self, command: &Command) -> Result<u16, StatusWord> {
        if !self.is_verified {
            return Err(StatusWord::SECURITY_NOT_SATISFIED);
        }
        command.data().try_into().map(u16::from_be_bytes).map_err(|_| StatusWord::WRONG_LENGTH)
    }
}
