//! The host's side of the block protocol T=1 (ISO/IEC 7816-3, 11). It does no I/O.
//!
//! The standard lets a host send its command again after a resynchronisation. The card may have
//! run it by then, so here the transfer fails instead.

use std::mem;

use zeroize::Zeroizing;

mod block;

use block::{Block, Control};
pub(super) use block::{Check, Damage};

/// The most data and a status word.
pub(super) const MAX_RESPONSE: usize = 65_538;
/// The largest block that we take, IFSD.
const OUR_SIZE: u8 = 254;
/// How often a block is tried before a resynchronisation, and that before giving up.
const TRIES: u8 = 3;
/// How many sound blocks that bring a transfer no further are put up with. Time bounds WTX.
const MAX_IDLE_BLOCKS: u8 = 16;

/// What lasts from one transfer to the next.
#[derive(Debug)]
pub(super) struct T1 {
    check: Check,
    initial_size: u8,
    /// The largest block that the card takes, IFSC.
    size: u8,
    /// The numbers of our next I-block and of the card's.
    ours: bool,
    theirs: bool,
    /// False while a transfer is under way, and so also after one that was abandoned.
    in_step: bool,
}

impl T1 {
    /// The state after a reset. `size` is 1 to 254.
    pub(super) fn new(check: Check, size: u8) -> Self {
        Self { check, initial_size: size, size, ours: false, theirs: false, in_step: true }
    }

    /// Tells the card that we take blocks of 254 bytes.
    pub(super) fn announce_size(&mut self) -> Transfer<'_> {
        Transfer::new(self, &[], Phase::Announcing, Block::Request(Control::Size(OUR_SIZE)))
    }

    /// Sends `apdu` and collects its response.
    pub(super) fn transmit<'a>(&'a mut self, apdu: &'a [u8]) -> Transfer<'a> {
        let in_step = self.in_step;
        let resynch = Block::Request(Control::Resynch);
        let mut transfer = Transfer::new(self, apdu, Phase::Resynching(None), resynch);
        if in_step {
            transfer.send_next_part();
        }
        transfer
    }
}

/// What to do after a block.
pub(super) enum Step {
    /// Send [`Transfer::block`].
    Send,
    Done(Zeroizing<Vec<u8>>),
    Failed(&'static str),
}

#[derive(Clone, Copy)]
enum Phase<'a> {
    Announcing,
    /// With the failure to report afterwards, or else to make way for the command.
    Resynching(Option<&'static str>),
    /// This I-block has not been acknowledged.
    Sending(Block<'a>),
    Receiving,
    Aborting,
}

/// One command and its response, block by block.
pub(super) struct Transfer<'a> {
    t1: &'a mut T1,
    unsent: &'a [u8],
    phase: Phase<'a>,
    outgoing: Block<'a>,
    was_sent: bool,
    failures: u8,
    idle_blocks: u8,
    response: Zeroizing<Vec<u8>>,
}

impl<'a> Transfer<'a> {
    fn new(t1: &'a mut T1, unsent: &'a [u8], phase: Phase<'a>, outgoing: Block<'a>) -> Self {
        t1.in_step = false;
        let response = Zeroizing::default();
        Self { t1, unsent, phase, outgoing, was_sent: false, failures: 0, idle_blocks: 0, response }
    }

    /// The block to send, and the multiplier of the time to wait for the next.
    pub(super) fn block(&self) -> (Zeroizing<Vec<u8>>, u8) {
        let wait =
            if let Block::Response(Control::MoreTime(wait)) = self.outgoing { wait } else { 0 };
        (self.outgoing.encode(self.t1.check), wait)
    }

    /// Whether the command's last block was handed out, so that the card may have run it.
    pub(super) fn was_sent(&self) -> bool {
        self.was_sent
    }

    /// Takes the card's block, or the reason why there is none.
    pub(super) fn advance(&mut self, received: Result<&[u8], Damage>) -> Step {
        let block = received.and_then(|bytes| Block::parse(bytes, self.t1.check));
        match (self.phase, block) {
            (Phase::Announcing, Ok(Block::Response(Control::Size(OUR_SIZE)))) => self.finish(),
            // A card that cannot be told keeps to blocks of 32 bytes, and is of use all the same.
            (Phase::Announcing, _) if self.is_out_of_tries() => self.resynch(None),
            (Phase::Announcing, _) => Step::Send,

            (Phase::Resynching(failure), Ok(Block::Response(Control::Resynch))) => {
                *self.t1 = T1::new(self.t1.check, self.t1.initial_size);
                match failure {
                    Some(why) => Step::Failed(why),
                    None if self.unsent.is_empty() => self.finish(),
                    None => self.send_next_part(),
                }
            }
            (Phase::Resynching(_), _) if self.is_out_of_tries() => {
                Step::Failed("the card does not follow T=1 any more; reset it")
            }
            (Phase::Resynching(_), _) => Step::Send,

            (Phase::Aborting, _) => self.resynch(Some("the card aborted the command")),
            (_, Ok(block)) => self.on_block(block),
            (_, Err(damage)) => self.retry(self.ready(Some(damage))),
        }
    }

    fn on_block(&mut self, block: Block<'_>) -> Step {
        match (self.phase, block) {
            (_, Block::Request(control @ Control::MoreTime(_))) => {
                self.send(Block::Response(control))
            }
            (_, Block::Request(control @ Control::Size(size))) => {
                self.t1.size = size;
                self.idle(Block::Response(control))
            }
            (_, Block::Request(Control::Abort)) => {
                self.phase = Phase::Aborting;
                self.send(Block::Response(Control::Abort))
            }
            (Phase::Sending(again), Block::Ready { next, .. }) if next == self.t1.ours => {
                self.retry(again)
            }
            (Phase::Sending(_), Block::Ready { .. }) if !self.was_sent => {
                self.t1.ours ^= true;
                self.send_next_part()
            }
            (Phase::Receiving, Block::Ready { .. }) => self.retry(self.ready(None)),
            (_, Block::Information { number, more, data })
                if self.was_sent && number == self.t1.theirs =>
            {
                self.on_part(data, more)
            }
            _ => self.retry(self.ready(Some(Damage::Other))),
        }
    }

    fn on_part(&mut self, data: &[u8], more: bool) -> Step {
        // The response's first block acknowledges the command's last.
        if let Phase::Sending(_) = mem::replace(&mut self.phase, Phase::Receiving) {
            self.t1.ours ^= true;
        }
        self.t1.theirs ^= true;
        self.failures = 0;
        self.response.extend_from_slice(data);
        match (more, data) {
            _ if self.response.len() > MAX_RESPONSE => {
                self.resynch(Some("the card's response is longer than any APDU"))
            }
            (false, _) => self.finish(),
            (true, []) => self.idle(self.ready(None)),
            (true, _) => self.send(self.ready(None)),
        }
    }

    fn send_next_part(&mut self) -> Step {
        let (data, rest) =
            self.unsent.split_at_checked(self.t1.size.into()).unwrap_or((self.unsent, &[]));
        let block = Block::Information { number: self.t1.ours, more: !rest.is_empty(), data };
        (self.unsent, self.was_sent, self.failures) = (rest, rest.is_empty(), 0);
        self.phase = Phase::Sending(block);
        self.t1.in_step = false;
        self.send(block)
    }

    fn ready(&self, damage: Option<Damage>) -> Block<'a> {
        Block::Ready { next: self.t1.theirs, damage }
    }

    fn send(&mut self, block: Block<'a>) -> Step {
        self.outgoing = block;
        Step::Send
    }

    fn retry(&mut self, block: Block<'a>) -> Step {
        if self.is_out_of_tries() {
            return self
                .resynch(Some("T=1 blocks keep getting damaged; clean the card's contacts"));
        }
        self.send(block)
    }

    fn idle(&mut self, block: Block<'a>) -> Step {
        self.idle_blocks += 1;
        if self.idle_blocks > MAX_IDLE_BLOCKS {
            return self.resynch(Some("the card keeps sending T=1 blocks that lead nowhere"));
        }
        self.send(block)
    }

    /// Counts a failure, and says whether it was one too many.
    fn is_out_of_tries(&mut self) -> bool {
        self.failures = self.failures.saturating_add(1);
        self.failures >= TRIES
    }

    fn resynch(&mut self, failure: Option<&'static str>) -> Step {
        (self.phase, self.failures) = (Phase::Resynching(failure), 0);
        self.send(Block::Request(Control::Resynch))
    }

    fn finish(&mut self) -> Step {
        self.t1.in_step = true;
        Step::Done(mem::take(&mut self.response))
    }
}

#[cfg(test)]
mod tests {
    use chipwire_testkit::{bytes, to_hex};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::serial::framing::lrc;

    fn block(pcb_and_data: &[u8]) -> Vec<u8> {
        let (pcb, data) = pcb_and_data.split_first().unwrap();
        let body = [&[0, *pcb, data.len().try_into().unwrap()], data].concat();
        [body.as_slice(), &[lrc(&body)]].concat()
    }

    /// Plays the card's blocks, checks the host's, and tells how the transfer ended.
    #[track_caller]
    fn play(mut transfer: Transfer<'_>, dialogue: &[(&str, &str)]) -> (String, bool) {
        let mut step = Step::Send;
        for (host, card) in dialogue {
            assert!(matches!(step, Step::Send));
            assert_eq!(to_hex(transfer.block().0), to_hex(block(&bytes(host))));
            step = match *card {
                "mute" => transfer.advance(Err(Damage::Other)),
                _ => transfer.advance(Ok(&block(&bytes(card)))),
            };
        }
        let end = match step {
            Step::Send => "goes on".to_owned(),
            Step::Done(response) => to_hex(response),
            Step::Failed(why) => why.to_owned(),
        };
        (end, transfer.was_sent())
    }

    #[test]
    fn an_abandoned_transfer_is_followed_by_a_resynch() {
        let mut t1 = T1::new(Check::Lrc, 2);
        assert_eq!(play(t1.transmit(&[1, 2, 3]), &[("20 0102", "90")]).0, "goes on");
        assert_eq!(play(t1.transmit(&[4]), &[("C0", "E0"), ("00 04", "00 9000")]).0, "9000");
    }

    #[test]
    fn a_command_whose_last_block_never_left_was_not_sent() {
        let mut t1 = T1::new(Check::Lrc, 2);
        let dialogue = [("20 0102", "C2"), ("E2", "90"), ("C0", "E0")];
        let end = play(t1.transmit(&[1, 2, 3]), &dialogue);
        assert_eq!(end, ("the card aborted the command".to_owned(), false));
    }

    #[test]
    fn a_mute_card_gets_three_blocks_and_three_resynchs() {
        let mut t1 = T1::new(Check::Lrc, 32);
        let dialogue = ["00 01", "82", "82", "C0", "C0", "C0"].map(|host| (host, "mute"));
        let (end, was_sent) = play(t1.transmit(&[1]), &dialogue);
        assert!(end.contains("reset it") && was_sent, "{end}");
    }

    #[test]
    fn a_card_that_refuses_our_block_size_is_still_used() {
        let mut t1 = T1::new(Check::Lrc, 32);
        let dialogue = [("C1 FE", "82"), ("C1 FE", "82"), ("C1 FE", "82"), ("C0", "E0")];
        assert_eq!(play(t1.announce_size(), &dialogue).0, "");
        assert_eq!(play(t1.transmit(&[1]), &[("00 01", "00 9000")]).0, "9000");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn every_transfer_ends_and_none_goes_on_after_a_resynch(
            cycle in prop::collection::vec(prop::sample::select(&[
                "00 9000", "40 9000", "20", "60", "80", "90", "81", "C0", "E0", "C1 01", "C1 FF",
                "C2", "E1 FE", "E3 01", "BF",
            ][..]), 1..6),
        ) {
            let mut t1 = T1::new(Check::Lrc, 2);
            let mut transfer = t1.transmit(&[1, 2, 3, 4, 5]);
            let mut resynched = false;
            let ended = cycle.iter().cycle().take(100).any(|card| {
                let pcb = transfer.block().0[1];
                assert!(!resynched || pcb == 0xC0);
                resynched |= pcb == 0xC0;
                !matches!(transfer.advance(Ok(&block(&bytes(card)))), Step::Send)
            });
            prop_assert!(ended);
        }

        #[test]
        fn no_bytes_make_the_parser_panic(bytes: Vec<u8>) {
            let _ = Block::parse(&bytes, Check::Lrc);
            let _ = Block::parse(&bytes, Check::Crc);
        }
    }
}
