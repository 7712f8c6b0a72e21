//! Reading a card's registry with GET STATUS (Card Specification, 11.4), without I/O.

use alloc::format;
use alloc::vec::Vec;

use chipwire_apdu::{Command, Refused, Response, StatusWord};

use crate::{Error, Registry, Scope};

const MORE_DATA: StatusWord = StatusWord(0x6310);
const MAX_PAGES: usize = 1024;
const MAX_LIST_LEN: usize = chipwire_apdu::exchange::MAX_RESPONSE;

/// The reading of a card's whole registry, over as many GET STATUS commands as it takes.
///
/// It joins pages, takes 6A88 for an empty list, and falls back to what an older card knows: from
/// packages with their modules to packages alone, and from the TLV format to the legacy one.
#[derive(Debug)]
pub struct Listing {
    scope: Scope,
    tlv: bool,
    pages: usize,
    data: Vec<u8>,
    registry: Registry,
}

/// What to do after an answer to GET STATUS.
#[derive(Debug)]
pub enum Step {
    /// Send the command, and give its answer to the listing.
    Send(Listing, Command),
    /// This is all that the card lists.
    Done(Registry),
}

impl Listing {
    /// Starts a listing, and returns the first command.
    pub fn begin() -> (Self, Command) {
        let (data, registry) = Default::default();
        let listing = Self { scope: Scope::CardManager, tlv: true, pages: 0, data, registry };
        let command = listing.command();
        (listing, command)
    }

    /// Takes the answer to the last command.
    pub fn advance(mut self, response: &Response) -> Result<Step, Error> {
        let status = response.status();
        let refused = Refused::new(&self.command(), status);
        match status {
            StatusWord::SUCCESS | MORE_DATA => self.data.extend_from_slice(response.data()),
            StatusWord::DATA_NOT_FOUND => {}
            StatusWord::INCORRECT_P1_P2
            | StatusWord::WRONG_P1_P2
            | StatusWord::FUNCTION_NOT_SUPPORTED
                if self.pages == 0 =>
            {
                match (self.scope, self.tlv) {
                    (Scope::PackagesAndModules, _) => self.scope = Scope::Packages,
                    (_, true) => self.tlv = false,
                    (_, false) => {
                        self.registry.warnings.push(format!("a list is missing: {refused}"));
                        // The list was unknown, which says nothing against the format.
                        self.tlv = true;
                        return Ok(self.next_scope());
                    }
                }
                return Ok(self.send());
            }
            _ => return Err(refused.into()),
        }
        self.pages += 1;
        if self.data.len() > MAX_LIST_LEN || status == MORE_DATA && self.pages == MAX_PAGES {
            let fault = format!("the list does not end within {MAX_PAGES} pages and 1 MiB");
            return Err(Error::malformed("GET STATUS", fault));
        }
        Ok(if status == MORE_DATA { self.send() } else { self.next_scope() })
    }

    fn next_scope(mut self) -> Step {
        self.registry.extend(self.scope, &core::mem::take(&mut self.data));
        self.pages = 0;
        self.scope = match self.scope {
            Scope::CardManager => Scope::Applications,
            Scope::Applications => Scope::PackagesAndModules,
            Scope::PackagesAndModules | Scope::Packages => return Step::Done(self.registry),
        };
        self.send()
    }

    fn send(self) -> Step {
        let command = self.command();
        Step::Send(self, command)
    }

    fn command(&self) -> Command {
        let p2 = u8::from(self.tlv) << 1 | u8::from(self.pages > 0);
        crate::command::new("GET STATUS", 0xF2, self.scope as u8, p2).with_data([0x4F, 0x00])
    }
}
