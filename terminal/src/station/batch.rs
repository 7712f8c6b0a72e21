//! Issuing the cards of a list, in any number of sittings.

use std::collections::HashMap;

use chipwire_crypto::Pin;
use chipwire_keysys::hierarchy::{CardNumber, ChipSerial};
use chipwire_transport::Transport;

use super::contents::Contents;
use crate::{CardState, Cardholder, Cardholders, Error, KeyCardKind, Ledger, Station, user_card};

/// Cardholders, and the record of how far their cards have come.
#[derive(Debug)]
pub struct Batch {
    holders: Cardholders,
    ledger: Ledger,
    /// Where each number stands in the list.
    places: HashMap<CardNumber, usize>,
    /// The number that was begun on each chip, which the chip itself may not have got.
    begun: HashMap<ChipSerial, CardNumber>,
    /// Nobody before this place is waiting.
    next: usize,
    done: usize,
}

/// What became of a card that was presented to a [`Batch`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Issued {
    /// The card's number.
    pub number: CardNumber,
    /// Its chip.
    pub chip: ChipSerial,
    /// Whether the ledger had it as done, so that nothing was changed.
    pub was_done: bool,
}

impl Batch {
    /// Goes on from where `ledger` says that the list stands.
    pub fn new(holders: Cardholders, ledger: Ledger) -> Self {
        let (mut places, mut begun, mut done) = (HashMap::new(), HashMap::new(), 0);
        for (place, number) in holders.as_slice().iter().map(Cardholder::number).enumerate() {
            places.insert(number, place);
            match ledger.state(&number) {
                CardState::Waiting => {}
                CardState::Begun(chip) => drop(begun.insert(chip, number)),
                CardState::Done(_) => done += 1,
            }
        }
        Self { holders, ledger, places, begun, next: 0, done }
    }

    /// How many cards are done, and of how many.
    pub fn progress(&self) -> (usize, usize) {
        (self.done, self.places.len())
    }

    /// Each cardholder's number and how far the card has come, in the order of the list.
    pub fn states(&self) -> impl Iterator<Item = (CardNumber, CardState)> {
        let numbers = self.holders.as_slice().iter().map(Cardholder::number);
        numbers.map(|number| (number, self.ledger.state(&number)))
    }

    /// Whose card this is: by its number, else by its chip, else the first who is waiting.
    fn holder(
        &mut self,
        number: Option<CardNumber>,
        chip: ChipSerial,
    ) -> Result<Cardholder, Error> {
        let (holders, ledger) = (self.holders.as_slice(), &self.ledger);
        let Some(number) = number.or_else(|| self.begun.get(&chip).copied()) else {
            let is_served =
                |holder: &&Cardholder| ledger.state(&holder.number()) != CardState::Waiting;
            self.next += holders.iter().skip(self.next).take_while(is_served).count();
            return holders.get(self.next).cloned().ok_or(Error::NobodyWaiting);
        };
        let holder = self.places.get(&number).and_then(|&place| holders.get(place));
        match ledger.state(&number) {
            CardState::Begun(on_record) | CardState::Done(on_record) if on_record != chip => {
                Err(Error::Duplicate { number, chip: on_record })
            }
            _ => holder.cloned().ok_or(Error::OtherCardholder(number)),
        }
    }
}

impl<K: Transport> Station<K> {
    /// With an issuer card: issues `card` to the next cardholder of `batch`.
    ///
    /// A card that was interrupted goes to the holder for whom it was begun, whenever it is
    /// presented again. Meanwhile no other card gets that number.
    pub async fn issue_next(
        &mut self,
        mut card: impl Transport,
        batch: &mut Batch,
        initial_pin: &Pin,
    ) -> Result<Issued, Error> {
        self.key_card.require(KeyCardKind::Issuer)?;
        let contents = Contents::user_card(&self.scheme, self.keys()?, initial_pin)?;
        let number = user_card::number(&mut card, &self.scheme).await?;
        let mut manager = self.manage(&mut card, None).await?;
        let chip = manager.get_ref().chip();
        // A card is secured before it is begun, so one with the factory keys is another card.
        if let Some(&number) = batch.begun.get(&chip)
            && !manager.get_ref().mode().is_issued()
        {
            return Err(Error::SharedSerial { number, chip });
        }
        let holder = batch.holder(number, chip)?;
        let number = holder.number();
        if batch.ledger.state(&number) == CardState::Done(chip) {
            return Ok(Issued { number, chip, was_done: true });
        }

        contents.put_on(&mut manager).await?;
        self.secure(&mut card).await?;
        batch.ledger.record(number, CardState::Begun(chip))?;
        batch.begun.insert(chip, number);
        self.personalize_all(&mut card, &holder).await?;
        batch.ledger.record(number, CardState::Done(chip))?;
        batch.begun.remove(&chip);
        batch.done += 1;
        Ok(Issued { number, chip, was_done: false })
    }
}
