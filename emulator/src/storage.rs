//! The card's persistent memory: what it holds, how it commits, and its file.

pub(crate) mod image;
mod memory;
mod state;
mod store;

pub(crate) use memory::{Memory, StoredAid};
pub(crate) use state::{Application, ApplicationId, State};
pub(crate) use store::Store;
