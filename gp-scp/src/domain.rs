use chipwire_apdu::{Aid, Command};

use crate::Scp;
use crate::card_data::{Recognition, first_value};
use crate::fields::Fields;

/// Below this no GlobalPlatform command fits, so a card that says so is mistaken.
const SMALLEST_CREDIBLE_LIMIT: usize = 32;

/// A selected security domain, as its answer to SELECT describes it.
///
/// The card manager is the issuer's security domain. All that the answer holds is a hint: what is
/// missing or malformed is left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Domain {
    aid: Aid,
    max_data: usize,
    recognition: Option<Recognition>,
    locked: bool,
}

impl Domain {
    /// The card manager's usual AID.
    pub const CARD_MANAGER: Aid = Aid::from_array([0xA0, 0, 0, 0x01, 0x51, 0, 0, 0]);
    /// Its AID on Visa's Open Platform, and on many cards since.
    pub const VISA_CARD_MANAGER: Aid = Aid::from_array([0xA0, 0, 0, 0, 0x03, 0, 0, 0]);

    /// Reads the answer to a SELECT of `selected`. The AID in the answer, if any, is the full one.
    pub fn parse(selected: Aid, fci: &[u8]) -> Self {
        let limit = first_value(fci, 0x9F65).and_then(|limit| Fields(limit).number(limit.len()));
        let limit = limit.filter(|&limit| limit >= SMALLEST_CREDIBLE_LIMIT);
        Self {
            aid: name(fci).unwrap_or(selected),
            max_data: limit.unwrap_or(usize::MAX).min(Command::MAX_SHORT_DATA),
            recognition: Recognition::parse(fci),
            locked: false,
        }
    }

    /// The domain's AID.
    pub fn aid(&self) -> Aid {
        self.aid
    }

    /// The most data that the domain takes in a short command, secure messaging included.
    pub fn max_data(&self) -> usize {
        self.max_data
    }

    /// The card recognition data, if the answer had it.
    pub fn recognition(&self) -> Option<&Recognition> {
        self.recognition.as_ref()
    }

    /// Whether SELECT warned that the card is locked.
    pub fn is_card_locked(&self) -> bool {
        self.locked
    }

    pub(crate) fn protocols(&self) -> &[(Scp, u8)] {
        self.recognition.as_ref().map_or(&[], |recognition| &recognition.protocols)
    }
}

fn name(fci: &[u8]) -> Option<Aid> {
    Aid::new(first_value(fci, 0x84)?).ok()
}

#[cfg(feature = "std")]
mod select {
    use chipwire_apdu::{Aid, Response, StatusWord, iso7816};
    use chipwire_transport::Transport;

    use super::{Domain, name};
    use crate::Error;

    /// The names to try in turn. `None` is a SELECT with no name, which old cards refuse.
    const NAMES: [Option<Aid>; 6] = [
        Some(Domain::CARD_MANAGER),
        Some(Domain::VISA_CARD_MANAGER),
        None,
        Some(Aid::from_array([0xA0, 0, 0, 0x01, 0x51, 0, 0])),
        Some(Aid::from_array([0xA0, 0, 0, 0, 0x03, 0, 0])),
        Some(Aid::from_array([0xA0, 0, 0, 0, 0x18, 0x43, 0x4D, 0])),
    ];

    impl Domain {
        /// Selects the card manager, trying its usual names in turn.
        pub async fn find(card: &mut (impl Transport + ?Sized)) -> Result<Self, Error> {
            for aid in NAMES {
                let select = aid.map_or_else(iso7816::select_default, iso7816::select);
                let response = card.exchange(&select).await?;
                let aid = aid.or_else(|| name(response.data()));
                if let Some(domain) = aid.and_then(|aid| Self::selected(aid, &response)) {
                    return Ok(domain);
                }
            }
            Err(Error::NoCardManager)
        }

        /// Selects the security domain, or the application that uses one, with this AID.
        pub async fn select(card: &mut (impl Transport + ?Sized), aid: Aid) -> Result<Self, Error> {
            let select = iso7816::select(aid);
            let response = card.exchange(&select).await?;
            let refused = chipwire_apdu::Refused::new(&select, response.status());
            Self::selected(aid, &response).ok_or(refused.into())
        }

        fn selected(aid: Aid, response: &Response) -> Option<Self> {
            let locked = response.status() == StatusWord::DEACTIVATED;
            (locked || response.status().is_success())
                .then(|| Self { locked, ..Self::parse(aid, response.data()) })
        }
    }
}
