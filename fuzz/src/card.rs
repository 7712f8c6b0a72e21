//! Targets that send the emulator arbitrary commands.
//!
//! The first part of an input chooses the card, and each other part is a [`Step`].

use chipwire_apdu::{Aid, Command, Protocol, Response, iso7816};
use chipwire_emulator::{Card, Tear, purse};
use chipwire_gp_scp::Secured;
use chipwire_purse::secure::{self, Protection};
use chipwire_transport::{Transport, WholeResponses};

use crate::input::{Input, join};
use crate::specimen::{self, KEY, Specimen, image_of, wake};
use crate::{host, now};

pub(crate) mod applets;
pub(crate) mod gp;
pub(crate) mod image;

/// Bounds the time that an input takes.
const MAX_STEPS: usize = 200;

#[derive(Clone)]
pub(crate) enum Step {
    Plain(Command),
    /// A command in the secure channel that is open.
    Secured(Command),
    /// A command with the purse's MAC, over a fresh challenge.
    Signed(Command, Protection),
    /// A command during which the card loses power.
    Torn(Command, Tear),
    /// Opens this variant of the card's secure channel.
    Open(u8),
    Reset,
}

impl Step {
    fn parse(mut part: Input<'_>) -> Self {
        let kind = part.byte() % 8;
        let [class, instruction, p1, p2] = part.array();
        let command = Command::new(class, instruction, p1, p2).with_ne(part.number());
        let command = command.with_data(part.0);
        match kind {
            0 => Self::Plain(command),
            1 => Self::Secured(command),
            2 => Self::Signed(command, Protection::Mac),
            3 => Self::Signed(command, Protection::Encrypted),
            4 => Self::Torn(command, Tear::BeforeCommit),
            5 => Self::Torn(command, Tear::AfterCommit),
            6 => Self::Open(class),
            _ => Self::Reset,
        }
    }

    fn encode(&self) -> Vec<u8> {
        let (kind, command) = match self {
            Self::Plain(command) => (0, command),
            Self::Secured(command) => (1, command),
            Self::Signed(command, Protection::Mac) => (2, command),
            Self::Signed(command, _) => (3, command),
            Self::Torn(command, Tear::BeforeCommit) => (4, command),
            Self::Torn(command, _) => (5, command),
            Self::Open(variant) => return vec![6, *variant],
            Self::Reset => return vec![7],
        };
        let [low, high, ..] = command.ne().to_le_bytes();
        [&[kind][..], &command.header().to_bytes(), &[high, low], command.data()].concat()
    }
}

/// The recordings of the host flows on `specimens`, and `more`.
fn seeds(specimens: &[Specimen], more: Vec<(Specimen, Vec<Step>)>) -> Vec<Vec<u8>> {
    let recorded = host::recordings().iter().flat_map(|recording| {
        [&recording.steps, &recording.plain_steps].map(|steps| (recording.specimen, steps.clone()))
    });
    let seeds = recorded.chain(more).filter(|(_, steps)| !steps.is_empty());
    let seeds = seeds.filter_map(|(specimen, steps)| {
        let (index, _) = (0..).zip(specimens).find(|(_, it)| **it == specimen)?;
        Some(join([vec![index, 0]].into_iter().chain(steps.iter().map(Step::encode))))
    });
    seeds.collect()
}

/// A step for each command in `commands`, which are in hex with spaces between them.
fn steps(commands: &str, step: fn(Command) -> Step) -> Vec<Step> {
    commands.split_whitespace().map(chipwire_testkit::command).map(step).collect()
}

/// Takes `steps`, and shows `observe` the card after each command, with the answer if one came.
fn perform(
    specimen: Specimen,
    card: &mut Card,
    steps: impl Iterator<Item = Step>,
    mut observe: impl FnMut(&Card, &Step, Option<Response>),
) {
    let mut steps = steps.take(MAX_STEPS);
    let mut variant = None;
    // Each round ends at a step that opens a channel, which the next round works in.
    loop {
        let link = WholeResponses::new(&mut *card);
        let opened = variant.map(|variant| now(host::gp::open(link, specimen, variant, None)));
        let mut end = match opened {
            Some(Ok(secured)) => End::Secured(Box::new(secured)),
            _ => End::Plain(&mut *card),
        };
        variant = steps.find_map(|step| {
            if let Step::Open(variant) = step {
                return Some(variant);
            }
            let answer = end.take(specimen, &step);
            observe(end.card(), &step, answer);
            None
        });
        if variant.is_none() {
            return;
        }
    }
}

/// The host's end of the link to a card.
enum End<'a> {
    Plain(&'a mut Card),
    Secured(Box<Secured<WholeResponses<&'a mut Card>>>),
}

impl End<'_> {
    fn card(&mut self) -> &mut Card {
        match self {
            Self::Plain(card) => card,
            Self::Secured(secured) => secured.get_mut().get_mut(),
        }
    }

    fn take(&mut self, specimen: Specimen, step: &Step) -> Option<Response> {
        if let (Self::Secured(secured), Step::Secured(command)) = (&mut *self, step) {
            return now(secured.exchange(command)).ok();
        }
        let card = self.card();
        match step {
            Step::Plain(command) | Step::Secured(command) => return card.process(command).ok(),
            Step::Signed(command, protection) => {
                let key = specimen::purse_key(specimen.purse_cipher());
                let challenge = card.process(&iso7816::get_challenge(4)).ok()?;
                let signed = secure::protect(command, *protection, &key, challenge.data()).ok()?;
                return card.process(&signed).ok();
            }
            Step::Torn(command, moment) => {
                let before = image_of(card);
                card.tear(*moment, 0);
                card.process(command).unwrap_err();
                assert!(*moment != Tear::BeforeCommit || image_of(card) == before);
            }
            Step::Open(_) | Step::Reset => {}
        }
        card.power_cycle();
        None
    }
}

/// Whatever a card is sent:
///
/// - its image opens again, and a tear before the commit leaves the image as it was;
/// - a balance changes only by a credit or a debit that is not refused;
/// - no answer holds its key.
fn run(specimens: &[Specimen], input: &[u8]) {
    let mut parts = Input(input);
    let mut choices = parts.part();
    let specimen = choices.pick(specimens);
    let mut card = specimen.card();
    card.set_protocol(choices.pick(&[Protocol::T1, Protocol::T0]));

    let holds = |bytes: &[u8], part: &[u8]| bytes.windows(part.len()).any(|it| it == part);
    let knows_key = holds(input, &KEY[..4]);
    let purse = match specimen {
        Specimen::Purse | Specimen::Sm4Purse | Specimen::BlankPurse => Some(purse::AID),
        Specimen::Report => Some(purse::REPORT_AID),
        _ => None,
    };
    let mut before = specimen.image().to_vec();
    let steps = parts.parts().map(Step::parse);
    perform(specimen, &mut card, steps, |card, step, answer| {
        assert!(knows_key || !answer.as_ref().is_some_and(|answer| holds(answer.data(), KEY)));
        let Some(aid) = purse else { return };
        let after = image_of(card);
        if after != before
            && let (Some(old), Some(new)) = (balance(aid, &before), balance(aid, &after))
        {
            let moves_money = matches!(step, Step::Plain(it) | Step::Secured(it) | Step::Torn(it, _)
                if matches!(it.header().instruction.0, 0x52 | 0x54));
            let status = answer.map(|answer| answer.status().to_bytes());
            let is_refused = !matches!(status, None | Some([0x90 | 0x61 | 0x6C, _]));
            assert!(old == new || moves_money && !is_refused);
        }
        before = after;
    });
    let image = image_of(&card);
    assert!(image_of(&wake(&image).unwrap()) == image);
}

/// What the purse in `image` says that it holds, if it is willing.
fn balance(aid: Aid, image: &[u8]) -> Option<Vec<u8>> {
    let mut card = wake(image).unwrap();
    card.process(&iso7816::select(aid)).ok()?;
    let answer = card.process(&Command::new(0x80, 0x5C, 0x00, 0x02).with_ne(4)).ok()?;
    answer.status().is_success().then(|| answer.into_data())
}
