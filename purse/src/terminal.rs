//! A terminal: its keys, its journal and its rules.

use std::fmt;

use chipwire_transport::Transport;

use crate::journal::{Entry, Journal, Resolution, Review, State};
use crate::{BlockList, Error, Host, Profile, Purse, PurseKey, Sam, TerminalId, Transaction};

mod settle;
mod tap;

pub use tap::Tap;

/// A till, a gate or a top-up machine. It serves one card after another, each in a [`Tap`].
///
/// It needs a [`Sam`] for purchases and a [`Host`] for loads. Without a [`Journal`] it forgets a
/// torn transaction, so go without one only in experiments.
pub struct Terminal {
    profile: Profile,
    id: TerminalId,
    sam: Option<Box<dyn Sam>>,
    host: Option<Box<dyn Host>>,
    journal: Option<Box<dyn Journal>>,
    tac_key: Option<PurseKey>,
    block_list: BlockList,
    checks_dates: bool,
    allows_repeated_sequence: bool,
}

impl Terminal {
    /// The terminal with the number `id`, for the cards of `profile`.
    pub fn new(profile: Profile, id: TerminalId) -> Self {
        Self {
            profile,
            id,
            sam: None,
            host: None,
            journal: None,
            tac_key: None,
            block_list: BlockList::new(),
            checks_dates: false,
            allows_repeated_sequence: false,
        }
    }

    /// Lets it take purchases and cash withdrawals.
    #[must_use]
    pub fn with_sam(self, sam: impl Sam + 'static) -> Self {
        Self { sam: Some(Box::new(sam)), ..self }
    }

    /// Lets it load, unload and update limits.
    #[must_use]
    pub fn with_host(self, host: impl Host + 'static) -> Self {
        Self { host: Some(Box::new(host)), ..self }
    }

    /// Lets it keep its transactions, and settle torn ones.
    #[must_use]
    pub fn with_journal(self, journal: impl Journal + 'static) -> Self {
        Self { journal: Some(Box::new(journal)), ..self }
    }

    /// Makes it check each TAC at once. That key can forge them too: keep it on the issuer's premises.
    #[must_use]
    pub fn with_tac_key(self, key: PurseKey) -> Self {
        Self { tac_key: Some(key), ..self }
    }

    /// Makes it refuse these cards.
    #[must_use]
    pub fn with_block_list(self, block_list: BlockList) -> Self {
        Self { block_list, ..self }
    }

    /// Makes it refuse a card before its first day and after its last.
    #[must_use]
    pub fn with_date_check(self, checks_dates: bool) -> Self {
        Self { checks_dates, ..self }
    }

    /// Accepts the journal's last sequence number once more.
    ///
    /// A PSAM that counts only when it has checked a MAC2 repeats its number after each failed
    /// debit. The terminal would otherwise stop there with [`Error::SequenceReused`].
    #[must_use]
    pub fn with_repeated_sequence(self, allows_repeated_sequence: bool) -> Self {
        Self { allows_repeated_sequence, ..self }
    }

    /// The journal, to list or export it, or to resolve an entry.
    pub fn journal_mut(&mut self) -> Option<&mut (dyn Journal + 'static)> {
        self.journal.as_deref_mut()
    }

    /// The block list, to bring it up to date.
    pub fn block_list_mut(&mut self) -> &mut BlockList {
        &mut self.block_list
    }

    /// Selects the purse of the card that has been presented.
    ///
    /// The transport must give whole responses: wrap a reader in `WholeResponses`.
    pub async fn tap<T: Transport>(&mut self, card: T) -> Result<Tap<'_, T>, Error> {
        let purse = Purse::select(card, self.profile).await?;
        Ok(Tap::new(self, purse))
    }
}

impl fmt::Debug for Terminal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Terminal").field("id", &self.id).finish_non_exhaustive()
    }
}

/// An order has been carried out: now, or by an earlier attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// The transaction. Its serial is [`Serial::UNKNOWN`](crate::Serial::UNKNOWN) if the card did
    /// not offer it and nothing needed it.
    pub transaction: Transaction,
    /// Its number in the journal.
    pub entry: Option<u64>,
    /// Whether an earlier attempt moved the money, so that none moved now.
    pub is_recovered: bool,
    /// Whether the card's proof went unchecked, which happens only to a recovered transaction: a
    /// PSAM checks its last one alone. Clearing will tell whether the card was genuine.
    pub is_unchecked: bool,
}

impl Receipt {
    /// The receipt of an earlier attempt, if it stands.
    fn recovered(entry: &Entry) -> Option<Self> {
        let stands = match entry.resolution {
            Some(resolution) => resolution == Resolution::Committed,
            None => matches!(
                entry.state,
                State::Committed { review: None | Some(Review::Unchecked), .. }
            ),
        };
        stands.then_some(Self {
            transaction: entry.transaction()?,
            entry: Some(entry.id),
            is_recovered: true,
            is_unchecked: entry.state.reason().is_some(),
        })
    }
}
