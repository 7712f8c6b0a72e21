//! Recordings of other hosts and cards, played to this card.
