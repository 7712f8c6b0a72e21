//! The card's persistent memory: what it holds, how it commits, and its file.
//!
//! Every later release opens the images of this one. So these never change: the name under which a
//! value is kept, the names of its fields and variants, and the code that a built-in applet is bound
//! to. A new field needs `#[serde(default)]`. If an earlier release would do harm by dropping or
//! misreading something new, raise [`image::VERSION`]. Bytes are stored as CBOR byte strings, and no
//! number is a `usize`. The images in `tests/fixtures` hold every kind of value.

pub(crate) mod image;
mod memory;
mod state;
mod store;

pub(crate) use memory::{Memory, StoredAid};
pub(crate) use state::{Application, ApplicationId, State};
pub(crate) use store::Store;
