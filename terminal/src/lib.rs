//! Two-card workflows for smart cards: key cards, an issuing station and a service terminal.

#![forbid(unsafe_code)]
