//! Reading transit cards, without keys and without changing them.
