use std::sync::Arc;

use async_trait::async_trait;
use chipwire_apdu::{Atr, Command, Protocol, Response};
use zeroize::Zeroizing;

use super::ccid::{Answer, Fault, Part, Request};
use super::framing::MAX_DATA;
use super::line::Line;
use super::negotiation::{Terms, mended};
use super::t1::{self, Damage, T1, Transfer};
use super::{ExchangeLevel, Options, SerialReader};
use crate::layer::timeout::within;
use crate::{Error, ErrorKind, Link, Outcome, Transport};

/// The card in one slot of a [`SerialReader`]. Dropping it leaves the card powered.
///
/// The answer to an exchange that timed out or was dropped is discarded. On T=1 the card is then
/// resynchronised before the next command, which does not reset it.
#[derive(Debug)]
pub struct SerialCard {
    reader: SerialReader,
    slot: u8,
    _claim: Arc<()>,
    state: State,
    link: Link,
}

#[derive(Debug)]
enum State {
    Unpowered,
    /// The reader takes whole commands: APDUs, or the TPDUs of T=0.
    Whole,
    Blocks(T1),
}

impl SerialCard {
    pub(super) async fn connect(reader: SerialReader, slot: u8) -> Result<Self, Error> {
        let claim = reader.line.lock().await.claim(slot).ok_or_else(|| {
            Error::not_sent(ErrorKind::InUse, format!("slot {slot} is connected already"))
        })?;
        let (state, link) = (State::Unpowered, Link::default());
        let mut card = Self { reader, slot, _claim: claim, state, link };
        card.reset().await?;
        Ok(card)
    }

    /// Cuts the card's power until the next [`reset`](Transport::reset).
    pub async fn power_off(&mut self) -> Result<(), Error> {
        self.state = State::Unpowered;
        let mut line = self.reader.line.lock().await;
        line.control(self.slot, Request::PowerOff, self.reader.options.timeout).await?;
        Ok(())
    }

    fn check_length(&self, command: &Command) -> Result<(), Error> {
        if !command.is_extended() || self.link.max_data > Command::MAX_SHORT_DATA {
            return Ok(());
        }
        let limit = if self.link.protocol == Protocol::T0 { "T=0" } else { "this reader" };
        let cause = format!(
            "{limit} takes short commands only, with 255 bytes out and 256 back; \
             turn command chaining on"
        );
        Err(Error::not_sent(ErrorKind::InvalidCommand, cause))
    }
}

#[async_trait]
impl Transport for SerialCard {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let apdu = command.encode()?;
        self.check_length(command)?;
        let options = &self.reader.options;
        let mut line = self.reader.line.lock().await;
        line.settle(options.timeout).await.map_err(not_sent)?;
        if line.was_vacated(self.slot) {
            self.state = State::Unpowered;
        }
        let mut slot = Slot { line: &mut line, number: self.slot, options };
        let answer = match &mut self.state {
            State::Unpowered => {
                let cause = "the card was removed or has no power; present it and reset it";
                Err(Error::not_sent(ErrorKind::Removed, cause))
            }
            State::Blocks(t1) => slot.blocks(t1.transmit(&apdu)).await,
            State::Whole if options.level() == ExchangeLevel::ExtendedApdu => {
                slot.in_parts(&apdu).await
            }
            State::Whole => slot.transfer(Request::transfer(&apdu)).await.map_err(Error::from),
        };
        if answer.as_ref().is_err_and(|error| error.kind() == ErrorKind::Removed) {
            self.state = State::Unpowered;
        }
        Ok(Response::parse(&answer?)?)
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        let options = &self.reader.options;
        let mut line = self.reader.line.lock().await;
        self.state = State::Unpowered;
        let mut slot = Slot { line: &mut line, number: self.slot, options };
        let atr = slot.power_up().await?;
        (self.state, self.link) = match options.level() {
            ExchangeLevel::Tpdu => slot.negotiate(&atr).await?,
            ExchangeLevel::ShortApdu => {
                (State::Whole, Link::from_atr(atr.clone()).limited_to(Command::MAX_SHORT_DATA))
            }
            ExchangeLevel::ExtendedApdu => (State::Whole, Link::from_atr(atr.clone())),
        };
        Ok(atr)
    }

    fn link(&self) -> Link {
        self.link.clone()
    }
}

fn not_sent(fault: Fault) -> Error {
    match fault {
        Fault::NoCard => Error::not_sent(ErrorKind::NoCard, fault),
        _ => Error::from(fault).before_sending(),
    }
}

type Data = Zeroizing<Vec<u8>>;

/// One slot, while it has the line to itself.
struct Slot<'a> {
    line: &'a mut Line,
    number: u8,
    options: &'a Options,
}

impl Slot<'_> {
    async fn control(&mut self, request: Request<'_>) -> Result<Data, Fault> {
        self.line.control(self.number, request, self.options.timeout).await?.into_data()
    }

    async fn call(&mut self, request: Request<'_>) -> Result<Answer, Fault> {
        self.line.call(self.number, request, self.options.timeout).await
    }

    async fn transfer(&mut self, request: Request<'_>) -> Result<Data, Fault> {
        self.call(request).await?.into_data()
    }

    /// A cold reset, since a warm one can put a card into another mode.
    async fn power_up(&mut self) -> Result<Atr, Error> {
        self.line
            .control(self.number, Request::PowerOff, self.options.timeout)
            .await
            .map_err(not_sent)?;
        let mut last = Fault::Unpowered;
        for &voltage in self.options.voltages() {
            match self.control(Request::PowerOn(voltage)).await {
                Ok(atr) if atr.is_empty() => {}
                Ok(atr) => return Ok(Atr::new(atr.as_slice())),
                Err(fault @ (Fault::Unpowered | Fault::Mute | Fault::Reader(_))) => last = fault,
                Err(fault) => return Err(not_sent(fault)),
            }
        }
        Err(not_sent(last))
    }

    async fn negotiate(&mut self, atr: &Atr) -> Result<(State, Link), Error> {
        let sound = mended(atr);
        let mut terms = Terms::best(&sound, self.options.protocol)?;
        if let Some(pps) = terms.pps().filter(|_| self.options.sends_pps) {
            let response = self.transfer(Request::transfer(&pps)).await;
            if !response.is_ok_and(|response| terms.confirm(&response)) {
                // After a failed PPS a card takes nothing but a reset.
                let unnegotiated = terms.unnegotiated(self.options.protocol);
                terms = match unnegotiated {
                    Some(terms) if self.power_up().await? == *atr => terms,
                    _ => {
                        let cause = "the card refused the protocol that its ATR offers";
                        return Err(Error::not_sent(ErrorKind::Protocol, cause));
                    }
                };
            }
        }
        match self.control(Request::SetParameters(terms.protocol, &terms.parameters())).await {
            // A reader that does not know the request sets its parameters itself.
            Ok(_) | Err(Fault::Reader(0)) => {}
            Err(fault) => return Err(not_sent(fault)),
        }
        let mut state = terms.t1().map_or(State::Whole, State::Blocks);
        if let State::Blocks(t1) = &mut state {
            self.blocks(t1.announce_size()).await?;
        }
        Ok((state, Link::new(atr.clone(), terms.protocol)))
    }

    /// Runs a T=1 transfer to its end.
    async fn blocks(&mut self, mut transfer: Transfer<'_>) -> Result<Data, Error> {
        let patience = self.options.patience();
        let run = async {
            loop {
                let (data, wait) = transfer.block();
                let request = Request::Transfer { data: &data, wait, part: Part::WHOLE };
                let step = match self.transfer(request).await {
                    Ok(block) => transfer.advance(Ok(&block)),
                    Err(Fault::Parity | Fault::Garbled) => transfer.advance(Err(Damage::Check)),
                    Err(Fault::Mute | Fault::Rejected) => transfer.advance(Err(Damage::Other)),
                    Err(fault) => return Err(Error::from(fault)),
                };
                match step {
                    t1::Step::Send => {}
                    t1::Step::Done(response) => return Ok(response),
                    t1::Step::Failed(why) => return Err(Error::unknown(ErrorKind::Protocol, why)),
                }
            }
        };
        let answer = within(patience, run).await.flatten();
        let outcome = if transfer.was_sent() { Outcome::Unknown } else { Outcome::NotSent };
        answer.map_err(|error| error.with_outcome(outcome))
    }

    /// Sends an APDU in as many messages as it takes, and joins those of its response.
    async fn in_parts(&mut self, apdu: &[u8]) -> Result<Data, Error> {
        let broken = || Error::unknown(ErrorKind::Protocol, "the reader broke a chain of messages");
        let (mut unsent, mut first) = (apdu, true);
        let mut answer = loop {
            let (data, rest) = unsent.split_at_checked(MAX_DATA).unwrap_or((unsent, &[]));
            let part = Part::new(first, rest.is_empty());
            let answer = self.call(Request::Transfer { data, wait: 0, part }).await?;
            if rest.is_empty() {
                break answer;
            } else if answer.part != Part::CONTINUE {
                return Err(answer.into_data().map_or_else(Error::from, |_| broken()));
            }
            (unsent, first) = (rest, false);
        };
        let mut response = Data::default();
        loop {
            let (part, first) = (answer.part, response.is_empty());
            let data = answer.into_data()?;
            response.extend_from_slice(&data);
            if part == Part::new(first, true) {
                return Ok(response);
            }
            let makes_progress = !data.is_empty() && response.len() < t1::MAX_RESPONSE;
            if part != Part::new(first, false) || !makes_progress {
                return Err(broken());
            }
            answer =
                self.call(Request::Transfer { data: &[], wait: 0, part: Part::CONTINUE }).await?;
        }
    }
}
