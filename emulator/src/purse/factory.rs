//! Personalises an applet for a profile, with the commands that an issuer would send.

use chipwire_apdu::iso7816::{self, Sfi};
use chipwire_apdu::{Aid, Channel, Command, StatusWord};

use crate::{Applet, Card, Context, Error};

/// The rights to do a thing always, after the PIN, and never.
pub(super) const ALWAYS: u8 = 0xF0;
pub(super) const AFTER_PIN: u8 = 0xF1;
pub(super) const NEVER: u8 = 0xEF;

pub(super) struct Factory<'a, A> {
    applet: A,
    pub(super) cx: Context<'a>,
}

impl<A: Applet + Default> Factory<'_, A> {
    /// Installs `module` as `aid`, personalises and activates it: whole or not at all.
    pub(super) fn issue(
        card: &mut Card,
        (aid, module): (Aid, Aid),
        parameters: &[u8],
        personalise: impl FnOnce(&mut Factory<'_, A>) -> Result<(), StatusWord>,
    ) -> Result<(), Error> {
        card.administer(|kernel| {
            let id = kernel.install(aid, module.as_bytes(), parameters)?;
            let cx = Context::new(kernel, id, Channel::BASIC)?;
            let mut factory = Factory { applet: A::default(), cx };
            personalise(&mut factory)?;
            factory.send(&Command::new(0x00, 0x44, 0, 0))
        })
    }

    pub(super) fn send(&mut self, command: &Command) -> Result<(), StatusWord> {
        self.applet.process(&mut self.cx, command).map(drop)
    }

    pub(super) fn write_key(&mut self, p1: u8, p2: u8, record: &[&[u8]]) -> Result<(), StatusWord> {
        self.send(&Command::new(0x80, 0xD4, p1, p2).with_data(record.concat()))
    }

    pub(super) fn create_file(&mut self, id: u8, description: &[u8]) -> Result<(), StatusWord> {
        self.send(&Command::new(0x80, 0xE0, 0, id).with_data(description))
    }

    /// Creates a binary file that anybody may read.
    pub(super) fn binary_file(&mut self, sfi: Sfi, contents: &[u8]) -> Result<(), StatusWord> {
        let [high, low] = file_size(contents.len())?;
        self.create_file(sfi.number(), &[0xA8, high, low, ALWAYS, ALWAYS, 0xFF, 0xFF])?;
        let update = iso7816::update_binary(Some(sfi), 0, contents);
        self.send(&update.map_err(|_| StatusWord::WRONG_P1_P2)?)
    }
}

pub(super) fn file_size(len: usize) -> Result<[u8; 2], StatusWord> {
    u16::try_from(len).map(u16::to_be_bytes).map_err(|_| StatusWord::NOT_ENOUGH_MEMORY)
}
