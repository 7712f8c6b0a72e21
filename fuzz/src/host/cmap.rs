//! The flows of the GM/T multi-application platform.

use std::sync::LazyLock;

use chipwire_apdu::{Aid, Command, iso7816};
use chipwire_cmap::{Error, Flow, Framework, ManagementKey, Manager, Module};
use chipwire_crypto::Cipher;
use chipwire_emulator::Card;
use chipwire_emulator::cmap::samples;
use chipwire_transport::Transport;

use crate::input::{Input, choices};
use crate::specimen::{self, Specimen};
use crate::wire::Wire;
use crate::{now, shown};

const NOTE: Aid = Aid::from_array(*b"\xF0note");
const ADMIN: Aid = Aid::from_array(*b"\xF0admin");
const DOMAIN: Aid = Aid::from_array(*b"\xF0domain");
const NEW: Aid = Aid::from_array(*b"\xF0new");
const JOBS: u8 = 9;

/// The key of the card and of every application.
static KEY: LazyLock<ManagementKey> = LazyLock::new(|| ManagementKey::new(specimen::KEY).unwrap());

pub(crate) fn run(input: &[u8]) {
    super::play(flow, input);
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    super::seeds(flow, flows())
}

/// A job, a cipher, the length of a module, and an applet's parameters.
pub(super) fn flows() -> Vec<Vec<u8>> {
    let flows = choices(&[JOBS.into(), 2]).into_iter();
    flows.map(|flow| [flow, vec![0x01, 0x20, 0xAA]].concat()).collect()
}

/// A card with a note, a promoted application, and a security domain that is not attached.
pub(crate) fn furnished() -> Card {
    let (cipher, initial) = (Cipher::TripleDes, ManagementKey::initial());
    let mut manager = Manager::new(Specimen::BlankCmap.card());
    let mut run = |flow: Result<_, _>| now(manager.run(flow.unwrap())).unwrap();
    run(Flow::set_card_key(cipher, &initial, &KEY));
    let applications =
        [(NOTE, samples::NOTE), (ADMIN, samples::ADMIN), (DOMAIN, samples::READ_ONLY)];
    for (id, (aid, name)) in (1..).zip(applications) {
        let module = Module::new(name, b"code").with_security_domain(aid == DOMAIN);
        run(Flow::install(cipher, &KEY, &Framework::new(aid, id), &KEY, &module));
    }
    run(Flow::promote(cipher, &KEY, ADMIN));
    manager.into_inner()
}

pub(super) fn flow(mut choices: Input<'_>, wire: &mut Wire) {
    let job = choices.byte() % JOBS;
    let cipher = choices.pick(&[Cipher::TripleDes, Cipher::Sm4]);
    let code = vec![0xC0; choices.number() % 1000 + 1];
    let framework = Framework::new(NEW, 9).with_parameters(&choices.0[..choices.0.len().min(16)]);
    let initial = ManagementKey::initial();
    let flow = match job {
        0 => Flow::set_card_key(cipher, &initial, &KEY),
        1 => Flow::install(cipher, &KEY, &framework, &KEY, &Module::new(samples::NOTE, &code)),
        2 => Flow::update_module(cipher, NOTE, &KEY, &code),
        3 => Flow::create_native(&Framework::new(samples::NOTE_AID, 8)),
        4 => Flow::set_card_key(cipher, &KEY, &initial),
        5 => Flow::clear_card(cipher, &KEY),
        6 => Flow::delete(cipher, NOTE, &KEY),
        7 => Flow::promote(cipher, &KEY, NOTE),
        _ => Flow::attach(cipher, DOMAIN, &KEY, NOTE, &KEY),
    };
    let card = wire.insert(if job == 0 { Specimen::BlankCmap } else { Specimen::Cmap });
    let mut manager = Manager::new(card.transport());
    let progress = |done, total| assert!(done <= total);
    let is_done = wire.expect(now(manager.run_with_progress(flow.unwrap(), progress))).is_some();

    // The last receipt of a download has a MAC, so it cannot be had without the card's consent.
    if is_done && matches!(job, 1 | 2) {
        let slot = card.slot();
        let mut packets = slot.recording.exchanges.iter().rev();
        let last = packets.find(|(sent, _)| sent.header().instruction.0 == 0xB1);
        assert!(matches!(last.unwrap().1.status().to_bytes(), [0x90 | 0x61, _]));
    }
    shown(now(use_applications(&mut manager, cipher)));
}

async fn use_applications(
    manager: &mut Manager<Box<dyn Transport>>,
    cipher: Cipher,
) -> Result<bool, Error> {
    for aid in [NOTE, ADMIN] {
        let read = Command::new(0x00, 0xB0, 0, 0).with_ne(256);
        for command in [iso7816::select(aid), read] {
            manager.get_mut().exchange(&command).await?;
        }
    }
    Ok(manager.token(cipher, NOTE).await?.is_made_with(&KEY))
}
