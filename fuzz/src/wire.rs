//! Emulated cards whose answers the input corrupts, so that a host flow fails at any depth.

use std::collections::VecDeque;
use std::fmt::{Debug, Display};
use std::sync::{Arc, Mutex, MutexGuard};

use chipwire_apdu::{Atr, Command, Protocol, Response, StatusWord};
use chipwire_emulator::Card;
use chipwire_transport::{Error, ErrorKind, Link, Transport, WholeResponses, async_trait};

use crate::card::Step;
use crate::input::Input;
use crate::shown;
use crate::specimen::Specimen;

/// Far more than a flow needs, even if each of its commands takes every round that is allowed.
const MAX_EXCHANGES: usize = 500_000;

/// In an input a fault is its place in this list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The card is pulled away before the command.
    NotSent,
    /// The card is pulled away before its answer.
    Lost,
    Xor,
    Insert,
    Remove,
    Status,
    Replace,
    /// The answer is one that was given earlier.
    Repeat,
    /// Like `Replace`, for every answer from now on.
    Stuck,
}

struct Edit {
    /// The exchanges that pass untouched before this one.
    after: u8,
    fault: Fault,
    place: usize,
    bytes: Vec<u8>,
}

impl Edit {
    fn parse(mut part: Input<'_>) -> Self {
        use Fault::*;
        let after = part.byte();
        let fault =
            part.pick(&[NotSent, Lost, Xor, Insert, Remove, Status, Replace, Repeat, Stuck]);
        Self { after, fault, place: part.number(), bytes: part.0.to_vec() }
    }

    fn apply(&self, answer: &Response, earlier: &[(Command, Response)]) -> Response {
        let (mut data, mut status) = (answer.data().to_vec(), answer.status());
        let place = self.place % (data.len() + 1);
        match self.fault {
            Fault::Xor => data[place..].iter_mut().zip(&self.bytes).for_each(|(it, by)| *it ^= by),
            Fault::Insert => drop(data.splice(place..place, self.bytes.iter().copied())),
            Fault::Remove => drop(data.drain(place..data.len().min(place + self.bytes.len()))),
            Fault::Status => status = StatusWord::from(Input(&self.bytes).array()),
            Fault::Repeat => return earlier[self.place % earlier.len()].1.clone(),
            _ => return self.replacement(),
        }
        Response::new(data, status)
    }

    fn replacement(&self) -> Response {
        Response::parse(&self.bytes).unwrap_or_else(|_| Response::ok([]))
    }
}

/// All that one card was sent, and what it really answered.
#[derive(Clone)]
pub(crate) struct Recording {
    pub(crate) specimen: Specimen,
    pub(crate) exchanges: Vec<(Command, Response)>,
    /// The same commands, for the targets of the card side.
    pub(crate) steps: Vec<Step>,
    /// Those that went through a secure channel, before they were protected.
    pub(crate) plain_steps: Vec<Step>,
}

pub(crate) struct Slot {
    pub(crate) card: Card,
    pub(crate) recording: Recording,
    /// Whether an answer was changed, rather than lost.
    pub(crate) has_lied: bool,
    is_away: bool,
}

#[derive(Default)]
struct Faults {
    edits: VecDeque<Edit>,
    stuck: Option<Response>,
    exchanges: usize,
    has_struck: bool,
}

impl Faults {
    fn next(&mut self) -> Option<Edit> {
        let next = self.edits.front_mut()?;
        if let Some(after) = next.after.checked_sub(1) {
            next.after = after;
            return None;
        }
        self.has_struck = true;
        self.edits.pop_front()
    }
}

/// The faults of one input, which all its cards share.
pub(crate) struct Wire {
    faults: Arc<Mutex<Faults>>,
    protocol: Protocol,
    sockets: Vec<Socket>,
}

impl Wire {
    /// The first part of `input` chooses the protocol, and each other part is an edit.
    pub(crate) fn new(mut input: Input<'_>) -> Self {
        let protocol = input.part().pick(&[Protocol::T1, Protocol::T0]);
        let faults =
            Faults { edits: input.parts().map(Edit::parse).collect(), ..Faults::default() };
        Self { faults: Arc::new(faults.into()), protocol, sockets: Vec::new() }
    }

    pub(crate) fn insert(&mut self, specimen: Specimen) -> Socket {
        let mut card = specimen.card();
        card.set_protocol(self.protocol);
        let (exchanges, steps, plain_steps) = Default::default();
        let recording = Recording { specimen, exchanges, steps, plain_steps };
        let slot = Slot { card, recording, has_lied: false, is_away: false };
        let socket = Socket { faults: Arc::clone(&self.faults), slot: Arc::new(slot.into()) };
        self.sockets.push(socket.clone());
        socket
    }

    /// Takes the outcome of a step that only a fault may spoil.
    #[track_caller]
    pub(crate) fn expect<T: Debug>(&self, outcome: Result<T, impl Display>) -> Option<T> {
        if let Err(error) = &outcome {
            assert!(self.faults.lock().unwrap().has_struck, "failed on a sound wire: {error}");
        }
        shown(outcome)
    }

    pub(crate) fn has_lied(&self) -> bool {
        self.sockets.iter().any(|socket| socket.slot().has_lied)
    }

    /// Calls off the faults that are still to come, and presents each card again.
    pub(crate) fn mend(&self) {
        let mut faults = self.faults.lock().unwrap();
        (faults.edits, faults.stuck) = Default::default();
        self.sockets.iter().for_each(Socket::present);
    }

    pub(crate) fn recordings(&self) -> Vec<Recording> {
        self.sockets.iter().map(|socket| socket.slot().recording.clone()).collect()
    }
}

/// A card on a [`Wire`].
#[derive(Clone)]
pub(crate) struct Socket {
    faults: Arc<Mutex<Faults>>,
    slot: Arc<Mutex<Slot>>,
}

impl Socket {
    /// What a host is given.
    pub(crate) fn transport(&self) -> Box<dyn Transport> {
        Box::new(WholeResponses::new(self.clone()))
    }

    pub(crate) fn slot(&self) -> MutexGuard<'_, Slot> {
        self.slot.lock().unwrap()
    }

    /// Takes the card away and brings it back.
    pub(crate) fn present(&self) {
        let mut slot = self.slot();
        slot.card.power_cycle();
        slot.is_away = false;
        slot.recording.steps.push(Step::Reset);
    }

    /// What the card really said to each command with this instruction.
    pub(crate) fn statuses(&self, instruction: u8) -> Vec<StatusWord> {
        let slot = self.slot();
        let exchanges = slot.recording.exchanges.iter();
        let exchanges = exchanges.filter(|(sent, _)| sent.header().instruction.0 == instruction);
        exchanges.map(|(_, answer)| answer.status()).collect()
    }
}

#[async_trait]
impl Transport for Socket {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        command.encode()?;
        let (mut faults, mut slot) = (self.faults.lock().unwrap(), self.slot());
        faults.exchanges += 1;
        assert!(faults.exchanges < MAX_EXCHANGES, "the flow does not end");
        if let Some(answer) = &faults.stuck {
            slot.has_lied = true;
            return Ok(answer.clone());
        }
        let edit = faults.next();
        slot.is_away |= edit.as_ref().is_some_and(|edit| edit.fault == Fault::NotSent);
        if slot.is_away {
            return Err(Error::not_sent(ErrorKind::NoCard, "the card is away"));
        }

        let answer = slot.card.process(command)?;
        slot.recording.steps.push(Step::Plain(command.clone()));
        slot.recording.exchanges.push((command.clone(), answer.clone()));
        let Some(edit) = edit else { return Ok(answer) };
        if edit.fault == Fault::Lost {
            slot.is_away = true;
            return Err(Error::unknown(ErrorKind::Removed, "the card was pulled away"));
        }
        faults.stuck = (edit.fault == Fault::Stuck).then(|| edit.replacement());
        slot.has_lied = true;
        Ok(edit.apply(&answer, &slot.recording.exchanges))
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        self.present();
        Ok(self.slot().card.atr())
    }

    fn link(&self) -> Link {
        self.slot().card.link()
    }
}
