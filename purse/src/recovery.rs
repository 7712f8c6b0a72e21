//! Asking a card whether it made a transaction whose answer was lost. Nothing here does I/O, and
//! no command changes the card.
//!
//! 1. An INITIALIZE for nothing shows the counter. If that has not moved, nothing happened, and the
//!    card has now dropped the session in which it could have.
//! 2. Otherwise exactly one transaction used the intent's counter, but perhaps at another terminal.
//!    GET TRANSACTION PROVE does not say whose. A MAC2 or TAC that verifies does.
//! 3. Without one, the log does, if it reaches back far enough.

use alloc::vec::Vec;

use chipwire_apdu::{Command, Response, StatusWord};

use crate::commands::{self, Proof, RecordId, not_a_fault};
use crate::journal::{Doubt, Intent};
use crate::protocol::Initializing;
use crate::{Error, LogRecord, Money, Order, Proposal};

mod log;

/// Waits for the card's answer to the last command.
#[derive(Debug)]
pub struct Recovery {
    proposal: Proposal,
    stage: Stage,
}

#[derive(Debug)]
enum Stage {
    Counter(Initializing),
    Proof { counter: u16 },
    Log { counter: u16, proof: Option<Proof>, records: Vec<LogRecord> },
}

/// What to do next.
#[derive(Debug)]
pub enum Step {
    /// Send the command, and give its answer to the recovery.
    Send(Recovery, Command),
    /// Check the proof if you can do so without harm, and say what came of it.
    Check(Candidate),
    /// The card has told all that it can.
    Done(Finding),
}

/// What became of the transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finding {
    /// The card did not make it.
    NotCommitted,
    /// The card made it. The proof is missing if the card has forgotten it.
    Committed(Option<Proof>),
    /// The card cannot tell. The proof is that of whichever transaction used the counter.
    Unknown(Doubt, Option<Proof>),
}

/// The proof of a transaction with the intent's type and counter, which may be another terminal's.
#[derive(Debug)]
pub struct Candidate {
    proposal: Proposal,
    counter: u16,
    proof: Proof,
}

impl Candidate {
    /// The proof.
    pub fn proof(&self) -> Proof {
        self.proof
    }

    /// Goes on. `is_verified` says that the MAC2 or the TAC is right for the intent.
    ///
    /// A wrong one decides nothing, since the fault may lie with the key that checked it.
    pub fn checked(self, is_verified: bool) -> Step {
        if is_verified {
            return Step::Done(Finding::Committed(Some(self.proof)));
        }
        // A card that numbers its proofs by the counter before the step would have given the proof
        // of the next transaction, if there was one.
        let is_last = self.proposal.counter.checked_add(1) == Some(self.counter);
        read_log(self.proposal, self.counter, is_last.then_some(self.proof), Vec::new())
    }
}

impl Recovery {
    /// Starts to ask about `intent`. The purse must be selected, and be the intent's.
    pub fn begin(intent: &Intent) -> Result<(Self, Command), Error> {
        let proposal = intent.proposal;
        let nothing = Order::new(proposal.kind, Money::ZERO, proposal.time);
        let nothing = nothing.with_key_index(intent.key_index);
        let (probe, command) = Initializing::begin(&nothing, proposal.terminal)?;
        Ok((Self { proposal, stage: Stage::Counter(probe) }, command))
    }

    /// Takes the card's answer. After an error the intent stays pending, and can be asked about
    /// again: with the PIN, say.
    pub fn advance(self, response: &Response) -> Result<Step, Error> {
        let proposal = self.proposal;
        match self.stage {
            Stage::Counter(probe) => match probe.parse(response) {
                Ok(now) => Ok(compare(proposal, now.counter)),
                Err(Error::CounterExhausted(_)) => Ok(compare(proposal, u16::MAX)),
                Err(Error::NoSuchKey(_)) => {
                    Ok(Step::Done(Finding::Unknown(Doubt::CounterUnreadable, None)))
                }
                Err(error) => Err(error),
            },
            Stage::Proof { counter } => {
                not_a_fault(&ask_for_proof(&proposal), response)?;
                if !response.status().is_success() {
                    return Ok(read_log(proposal, counter, None, Vec::new()));
                }
                let proof = Proof::parse(proposal.kind, response.data())?;
                Ok(Step::Check(Candidate { proposal, counter, proof }))
            }
            Stage::Log { counter, proof, mut records } => {
                not_a_fault(&ask_for_record(&records), response)?;
                let status = response.status();
                let record = LogRecord::parse(response.data()).ok().filter(|_| status.is_success());
                let is_readable = record.is_some() || status == StatusWord::RECORD_NOT_FOUND;
                records.extend(record);
                let has_more = record.is_some() && records.len() < MAX_RECORDS;
                Ok(match log::judge(&proposal, counter, proof, &records) {
                    Finding::Unknown(..) if has_more => read_log(proposal, counter, proof, records),
                    Finding::Unknown(..) if !is_readable => {
                        Step::Done(Finding::Unknown(Doubt::LogUnreadable, proof))
                    }
                    finding => Step::Done(finding),
                })
            }
        }
    }
}

const MAX_RECORDS: usize = 254;

fn compare(proposal: Proposal, counter: u16) -> Step {
    match counter.cmp(&proposal.counter) {
        core::cmp::Ordering::Equal => Step::Done(Finding::NotCommitted),
        core::cmp::Ordering::Less => Step::Done(Finding::Unknown(Doubt::CounterWentBack, None)),
        core::cmp::Ordering::Greater => Step::Send(
            Recovery { proposal, stage: Stage::Proof { counter } },
            ask_for_proof(&proposal),
        ),
    }
}

fn read_log(
    proposal: Proposal,
    counter: u16,
    proof: Option<Proof>,
    records: Vec<LogRecord>,
) -> Step {
    let command = ask_for_record(&records);
    Step::Send(Recovery { proposal, stage: Stage::Log { counter, proof, records } }, command)
}

fn ask_for_proof(proposal: &Proposal) -> Command {
    commands::get_proof(proposal.kind, proposal.counter.saturating_add(1))
}

fn ask_for_record(read: &[LogRecord]) -> Command {
    let number = u8::try_from(read.len() + 1).unwrap_or(u8::MAX);
    commands::read_record(LogRecord::FILE, RecordId::Number(number))
}
