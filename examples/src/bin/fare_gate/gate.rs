//! A gate. The card carries its own trip, in a record that is written together with the debit.

use std::fmt;

use chipwire_purse::commands::RecordId;
use chipwire_purse::journal::{Entry, Review, State};
use chipwire_purse::{Account, Error, Money, Order, Sfi, Terminal, Timestamp};
use chipwire_transport::Transport;

const BASE_FARE: u32 = 200;
const FARE_PER_STOP: u32 = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Way {
    In,
    Out,
}

/// The card's last passage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Trip {
    pub(crate) last_way: Way,
    pub(crate) station: u8,
}

impl Trip {
    pub(crate) const FILE: Sfi = Sfi::of::<0x19>();
    const TAG: u8 = 0xAA;

    /// Tag, length, lock flag, and our two bytes.
    pub(crate) fn encode(self) -> [u8; 5] {
        [Self::TAG, 3, 0, u8::from(self.last_way == Way::In), self.station]
    }

    fn parse(record: &[u8]) -> Option<Self> {
        let &[_, _, _, is_inside, station] = record else { return None };
        Some(Self { last_way: if is_inside == 1 { Way::In } else { Way::Out }, station })
    }
}

/// What the passenger sees.
pub(crate) enum Sign {
    Open { fare: Money, balance: Money, was_torn: bool },
    Closed(String),
}

pub(crate) struct Gate {
    station: u8,
    terminal: Terminal,
}

impl Gate {
    pub(crate) fn new(station: u8, terminal: Terminal) -> Self {
        Self { station, terminal }
    }

    pub(crate) async fn pass(&mut self, card: impl Transport, way: Way, time: Timestamp) -> Sign {
        match self.try_pass(card, way, time).await {
            Ok(sign) => sign,
            // The fare is paid and only our PSAM failed. Clearing will check the card.
            Err(Error::Unverified { transaction, cause, .. })
                if matches!(*cause, Error::Psam(_)) =>
            {
                Sign::Open {
                    fare: transaction.amount,
                    balance: transaction.balance,
                    was_torn: false,
                }
            }
            Err(Error::Torn { .. } | Error::Transport(_)) => Sign::Closed("tap again".into()),
            Err(error) => Sign::Closed(error.to_string()),
        }
    }

    async fn try_pass(
        &mut self,
        card: impl Transport,
        way: Way,
        time: Timestamp,
    ) -> Result<Sign, Error> {
        let mut tap = self.terminal.tap(card).await?;
        let torn_fare = tap.recover().await?.iter().find_map(fare_paid);
        let record = tap.purse().read_record(Trip::FILE, RecordId::Tag(Trip::TAG)).await?;
        let balance = tap.purse().balance(Account::Purse).await?;
        let Some(last) = Trip::parse(&record) else {
            return Ok(Sign::Closed("not a metro card".into()));
        };

        let this = Trip { last_way: way, station: self.station };
        let fare = match (last.last_way, way, torn_fare) {
            (.., Some(fare)) if last == this => {
                return Ok(Sign::Open { fare, balance, was_torn: true });
            }
            (Way::In, Way::In, _) => return Ok(Sign::Closed("this card has not left".into())),
            (Way::Out, Way::Out, _) => return Ok(Sign::Closed("this card has not entered".into())),
            (_, Way::In, _) if balance.fen() < BASE_FARE => {
                return Ok(Sign::Closed("top up first".into()));
            }
            (_, Way::In, _) => 0,
            (_, Way::Out, _) => {
                BASE_FARE + FARE_PER_STOP * u32::from(last.station.abs_diff(self.station))
            }
        };
        let order = Order::capp_purchase(Money::from_fen(fare), time);
        let order = order.with_record(Trip::FILE, RecordId::Tag(Trip::TAG), this.encode());
        let paid = tap.run(&order).await?.transaction;
        Ok(Sign::Open { fare: paid.amount, balance: paid.balance, was_torn: false })
    }
}

/// The fare of a torn tap that was the card's last transaction: only then has it kept the TAC.
fn fare_paid(entry: &Entry) -> Option<Money> {
    let stands =
        matches!(entry.state, State::Committed { review: None | Some(Review::Unchecked), .. });
    Some(entry.transaction().filter(|_| stands)?.amount)
}

impl fmt::Display for Sign {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Open { fare, balance, was_torn } => {
                let when = if *was_torn { " at the torn tap" } else { "" };
                write!(f, "open; paid {fare}{when}, balance {balance}")
            }
            Self::Closed(reason) => write!(f, "closed; {reason}"),
        }
    }
}
