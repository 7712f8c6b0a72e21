//! The hierarchy from a system's root key to each card's keys.
