//! The card's operating system, which is the same for every platform and applet.
//!
//! A command passes [`Delivery`] (61xx and 6Cxx), then [`Dispatcher`] (channels, selection, chains
//! and filters), and reaches an applet, whose [`Context`](crate::Context) is a view of the
//! [`Kernel`]. A [`Platform`] supplies the rules on which GlobalPlatform and other systems differ.

mod catalog;
mod delivery;
mod dispatch;
mod kernel;
mod platform;
mod random;
mod session;

pub(crate) use catalog::Catalog;
pub(crate) use delivery::Delivery;
pub(crate) use dispatch::Dispatcher;
pub(crate) use kernel::Kernel;
pub(crate) use platform::{Platform, PlatformKind};
