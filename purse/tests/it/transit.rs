//! Reading transit cards.
