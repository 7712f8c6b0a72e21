//! Diversifying many keys at once.
