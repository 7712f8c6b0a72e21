//! Loading an executable module (C.2.4).

use chipwire_apdu::{Aid, Response, StatusWord};
use chipwire_crypto::Cipher;

use super::cryptograms::{Key, split_mac};
use super::registry::{self, CardFramework, Draft, Framework, Volatile};
use super::{Fields, parse_aid};
use crate::runtime::Kernel;
use crate::{Context, Reply};

/// The most code that a packet may carry.
const PACKET_SIZE: u16 = 240;

/// A module on its way. Nothing is written before its last packet, so a tear leaves no part of it.
pub(super) struct Download {
    aid: Aid,
    /// The application that the module completes, unless it replaces a registered one's module.
    draft: Option<Draft>,
    session_key: Key,
    last_number: u16,
    module: Vec<u8>,
    /// A module that is longer cannot fit.
    room: usize,
}

impl Download {
    pub(super) fn prepare(
        cx: &mut Context<'_>,
        cipher: Cipher,
        data: &[u8],
    ) -> Result<(Self, Response), StatusWord> {
        CardFramework::secured(cx.kernel.state())?;
        let mut fields = Fields(data);
        let number = fields.number()?;
        let aid = parse_aid(fields.0)?;

        let (draft, key, freed) = match cx.kernel.state().find(&aid) {
            Some(old) => (None, Framework::load(old)?.key, registry::module(old)?.len()),
            None => {
                let draft = Volatile::of(cx.kernel)?.draft.clone().filter(|draft| draft.aid == aid);
                let draft = draft.ok_or(StatusWord::FILE_NOT_FOUND)?;
                let key = draft.framework.key.clone();
                (Some(draft), key, 0)
            }
        };
        // Neither a native application nor one without its security framework has a key.
        let key = Key::new(cipher, &key.ok_or(StatusWord::CONDITIONS_NOT_SATISFIED)?)?;

        let (random, size) = (cx.random::<4>(), PACKET_SIZE.to_be_bytes());
        let session_key = key.session_key(&[&random, &size])?;
        let mac = session_key.mac(&[aid.as_bytes(), &number.to_be_bytes()]);
        let room = cx.free_space().saturating_add(freed);
        let download =
            Self { aid, draft, session_key, last_number: number, module: Vec::new(), room };
        Ok((download, Response::ok([&size[..], &random, &mac].concat())))
    }

    /// Takes the next packet, and answers with its MAC2.
    pub(super) fn receive(&mut self, data: &[u8]) -> Reply {
        let (packet, mac1) = split_mac(data)?;
        let mut fields = Fields(packet);
        let (number, code) = (fields.number()?, fields.0);
        let len = u16::try_from(code.len()).ok().filter(|&len| len <= PACKET_SIZE);
        let len = len.ok_or(StatusWord::WRONG_LENGTH)?;
        self.session_key.verify(&[], packet, mac1)?;
        if self.last_number.checked_add(1) != Some(number) {
            return Err(StatusWord::CONDITIONS_NOT_SATISFIED);
        }
        if self.module.len() + code.len() > self.room {
            return Err(StatusWord::NOT_ENOUGH_MEMORY);
        }
        self.last_number = number;
        self.module.extend_from_slice(code);
        Ok(Response::ok(self.session_key.mac(&[self.aid.as_bytes(), packet, &len.to_be_bytes()])))
    }

    /// Stores the module. An application that had another keeps its data.
    pub(super) fn finish(self, kernel: &mut Kernel) -> Result<(), StatusWord> {
        if self.module.is_empty() {
            return Err(StatusWord::WRONG_DATA);
        }
        let Some(draft) = self.draft else {
            let id = registry::find(kernel.state(), &self.aid)?.id;
            return registry::set_module(kernel.state_mut().application_mut(id)?, &self.module);
        };
        draft.register(kernel, &self.module)?;
        // The commit would find this out too, but only after the draft had gone.
        if kernel.state().size() > kernel.state().capacity() {
            return Err(StatusWord::NOT_ENOUGH_MEMORY);
        }
        Volatile::of(kernel)?.draft.take_if(|waiting| waiting.aid == self.aid);
        Ok(())
    }
}
