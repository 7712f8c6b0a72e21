//! Targets that run a host flow on a [`Wire`].
//!
//! The first part of an input chooses the flow, and the others are the wire's.

use std::sync::LazyLock;

use chipwire_testkit::bytes;

use crate::input::{Input, join};
use crate::wire::{Recording, Wire};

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

/// Each choice of flow on a sound wire, and with a fault of some kind.
fn seeds(choices: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    let faults = (0..9).cycle().zip((1..8).cycle()).zip([0, 1].into_iter().cycle());
    let seeds = choices.into_iter().zip(faults).flat_map(|(choice, ((fault, after), protocol))| {
        let edit = [vec![after, fault], bytes("0002 6310")].concat();
        [join([choice.clone()]), join([choice, vec![protocol], edit])]
    });
    seeds.collect()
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
