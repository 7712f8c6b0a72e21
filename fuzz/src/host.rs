//! Targets that run a host flow on a [`Wire`].
//!
//! The first part of an input chooses the flow, and the others are the wire's.

use std::sync::LazyLock;

use crate::input::{Input, join};
use crate::wire::{Fault, Recording, Wire};

pub(crate) mod cmap;
pub(crate) mod gp;
pub(crate) mod purse;
pub(crate) mod terminal;

type Flow = fn(Input<'_>, &mut Wire);

fn play(flow: Flow, input: &[u8]) -> Wire {
    let mut input = Input(input);
    let choices = input.part();
    let mut wire = Wire::new(input);
    flow(choices, &mut wire);
    wire
}

/// Each choice of flow on a sound wire, and with each of its answers lost or changed.
///
/// Coverage cannot tell a fault at one exchange from the same fault at the next, so a fuzzer would
/// not keep both.
fn seeds(flow: Flow, choices: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for choice in choices {
        let recordings = play(flow, &choice).recordings();
        let exchanges = recordings.iter().map(|recording| recording.exchanges.len()).sum();
        seeds.extend([0, 1].map(|protocol| join([choice.clone(), vec![protocol]])));
        for after in (0..=u8::MAX).take(exchanges) {
            for fault in [Fault::Lost, Fault::Xor] {
                seeds.push(join([choice.clone(), vec![0], vec![after, fault as u8, 0, 15, 0x01]]));
            }
        }
    }
    seeds
}

/// What every card sees in every flow, on a sound wire.
pub(crate) fn recordings() -> &'static [Recording] {
    static RECORDINGS: LazyLock<Vec<Recording>> = LazyLock::new(|| {
        let flows: [(Flow, _); 4] = [
            (gp::flow, gp::flows()),
            (purse::flow, purse::flows()),
            (cmap::flow, cmap::flows()),
            (terminal::flow, terminal::flows()),
        ];
        let record = |(flow, choices): (Flow, Vec<Vec<u8>>)| {
            choices.into_iter().flat_map(move |choice| play(flow, &choice).recordings())
        };
        flows.into_iter().flat_map(record).collect()
    });
    &RECORDINGS
}
