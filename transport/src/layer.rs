//! Transports that wrap another.

mod channel;
mod record;
mod responses;
pub(crate) mod timeout;
mod trace;

pub use channel::LogicalChannel;
pub use record::Recorder;
pub use responses::WholeResponses;
pub use timeout::Timeout;
pub use trace::{Event, Logged, Observer, Traced};

/// Gives a layer with a field `inner: T` the usual ways to what it wraps.
macro_rules! inner_accessors {
    () => {
        /// The wrapped transport.
        pub fn get_ref(&self) -> &T {
            &self.inner
        }

        /// The wrapped transport. What is sent through it passes this layer by.
        pub fn get_mut(&mut self) -> &mut T {
            &mut self.inner
        }

        /// Takes the layer off.
        pub fn into_inner(self) -> T {
            self.inner
        }
    };
}
pub(crate) use inner_accessors;
