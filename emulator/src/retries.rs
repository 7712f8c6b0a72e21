use chipwire_apdu::StatusWord;

use crate::Context;

/// A counter of failed attempts that locks at a limit, as behind a PIN.
///
/// A failure counts even though its command fails or its transaction is undone.
///
/// ```
/// # use chipwire_apdu::{Command, Response, StatusWord};
/// # use chipwire_emulator::{Context, Reply, Retries, Secret};
/// const PIN_TRIES: Retries = Retries::new("pin tries", 3);
///
/// fn verify(cx: &mut Context<'_>, command: &Command) -> Reply {
///     let right = cx.get::<Secret>("pin")?.matches(command.data());
///     PIN_TRIES.attempt(cx, right)?;
///     Ok(Response::ok([]))
/// }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Retries {
    name: &'static str,
    limit: u8,
}

impl Retries {
    /// The counter kept under `name` in the applet's memory, which allows `limit` failures in a row.
    pub const fn new(name: &'static str, limit: u8) -> Self {
        Self { name, limit }
    }

    /// The number of tries left.
    pub fn left(self, cx: &Context<'_>) -> Result<u8, StatusWord> {
        Ok(self.limit.saturating_sub(cx.get(self.name)?))
    }

    /// Counts an attempt. A wrong one gives 63Cx, and any attempt once locked gives 6983.
    pub fn attempt(self, cx: &mut Context<'_>, right: bool) -> Result<(), StatusWord> {
        match self.left(cx)? {
            0 => Err(StatusWord::AUTHENTICATION_BLOCKED),
            left if right && left == self.limit => Ok(()),
            _ if right => cx.put_now(self.name, &0_u8),
            left => {
                cx.put_now(self.name, &(self.limit - left + 1))?;
                Err(StatusWord::from([0x63, 0xC0 | (left - 1).min(0x0F)]))
            }
        }
    }

    /// Gives back every try, also once locked.
    pub fn reset(self, cx: &mut Context<'_>) -> Result<(), StatusWord> {
        cx.put(self.name, &0_u8)
    }
}
