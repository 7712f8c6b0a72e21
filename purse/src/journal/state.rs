//! What the card said of a transaction, and what a person made of that.

use core::fmt;

use crate::Tac;

/// What became of an intent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// No answer has been noted. The card's next tap settles it.
    Pending,
    /// No money moved, and none can any more.
    NotCommitted,
    /// The money moved.
    Committed {
        /// The TAC, unless the card had forgotten it by the time that it came back.
        tac: Option<Tac>,
        /// Why a person should look at it.
        review: Option<Review>,
    },
    /// The card came back and could not tell. Its issuer, who sees all terminals, can.
    Unknown {
        /// Why not.
        doubt: Doubt,
        /// The TAC of whichever transaction used the counter. It verifies only if that was this one.
        tac: Option<Tac>,
    },
}

impl State {
    /// `pending`, `not-committed`, `committed` or `unknown`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::NotCommitted => "not-committed",
            Self::Committed { .. } => "committed",
            Self::Unknown { .. } => "unknown",
        }
    }

    /// The name of its [`Review`] or [`Doubt`].
    pub fn reason(self) -> Option<&'static str> {
        match self {
            Self::Committed { review, .. } => review.map(Review::name),
            Self::Unknown { doubt, .. } => Some(doubt.name()),
            _ => None,
        }
    }

    /// The TAC that is kept with it.
    pub const fn tac(self) -> Option<Tac> {
        match self {
            Self::Committed { tac, .. } | Self::Unknown { tac, .. } => tac,
            _ => None,
        }
    }

    /// Whether it leaves something for a person to decide.
    pub(super) fn is_open(self) -> bool {
        self == Self::Pending || self.reason().is_some()
    }

    /// The state with this [`name`](Self::name), [`reason`](Self::reason) and [`tac`](Self::tac).
    pub(super) fn from_parts(name: &str, reason: Option<&str>, tac: Option<Tac>) -> Option<Self> {
        Some(match (name, reason) {
            ("pending", None) => Self::Pending,
            ("not-committed", None) => Self::NotCommitted,
            ("committed", None) => Self::Committed { tac, review: None },
            ("committed", Some(name)) => {
                Self::Committed { tac, review: Some(Review::named(name)?) }
            }
            ("unknown", Some(name)) => Self::Unknown { doubt: Doubt::named(name)?, tac },
            _ => return None,
        })
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pending => f.write_str("pending"),
            Self::NotCommitted => f.write_str("not committed"),
            Self::Committed { tac, review } => {
                f.write_str("committed")?;
                tac.map_or(Ok(()), |tac| write!(f, " with TAC {tac}"))?;
                review.map_or(Ok(()), |review| write!(f, " ({review})"))
            }
            Self::Unknown { doubt, .. } => write!(f, "unknown ({doubt})"),
        }
    }
}

macro_rules! reasons {
    ($(#[$doc:meta])* $enum:ident { $($variant:ident = $name:literal, $meaning:literal;)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $enum {
            $(#[doc = concat!("`", $name, "`: ", $meaning, ".")] $variant,)*
        }

        impl $enum {
            /// Every value.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// A name for files and scripts. It never changes.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub(super) fn named(name: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|reason| reason.name() == name)
            }
        }

        impl fmt::Display for $enum {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $meaning,)* })
            }
        }
    };
}

reasons! {
    /// What is amiss with a transaction that moved money.
    Review {
        WrongMac2 = "wrong-mac2", "the card's MAC2 was wrong";
        WrongTac = "wrong-tac", "the card's TAC or MAC3 was wrong";
        Unchecked = "unchecked", "the card's proof could not be checked here";
        NoTac = "no-tac", "the card's log shows it, but the card no longer has its TAC";
    }
}

reasons! {
    /// Why a card could not tell whether it made a transaction.
    Doubt {
        LogOverwritten = "log-overwritten", "the card's log does not reach back to it";
        LogUnreadable = "log-unreadable", "the card's counter has moved, and its log cannot be read";
        LogAmbiguous = "log-ambiguous", "the card's log does not hold every transaction";
        CounterWentBack = "counter-went-back", "the card's counter is lower than before";
        CounterUnreadable = "counter-unreadable", "the card no longer has the key that shows its counter";
    }
}

reasons! {
    /// A person's decision on an entry that [needs one](super::Entry::needs_review).
    Resolution {
        Committed = "committed", "the money moved, and the sale stands";
        NotCommitted = "not-committed", "no genuine card moved the money";
        Refunded = "refunded", "the money moved, and was paid back in another way";
    }
}
