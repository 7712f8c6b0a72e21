//! A card for other processes.
