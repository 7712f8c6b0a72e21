use chipwire_transport::Transport;

use super::{Contents, Options, Reading, Step};
use crate::Error;

/// Reads cards over a transport, which must give [whole responses](chipwire_transport::WholeResponses).
#[derive(Debug)]
pub struct Reader<T> {
    transport: T,
}

impl<T: Transport> Reader<T> {
    /// A reader of the card behind `transport`.
    pub fn new(transport: T) -> Self {
        Self { transport }
    }

    /// Reads the card. Afterwards any of its applications may be the selected one.
    pub async fn read(&mut self, options: &Options) -> Result<Contents, Error> {
        let (mut reading, mut command) = Reading::begin(options);
        loop {
            match reading.advance(&self.transport.exchange(&command).await?)? {
                Step::Send(rest, next) => (reading, command) = (rest, next),
                Step::Done(contents) => return Ok(contents),
            }
        }
    }

    /// The transport.
    pub fn get_ref(&self) -> &T {
        &self.transport
    }

    /// The transport, for commands of your own.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.transport
    }

    /// Gives the transport back.
    pub fn into_inner(self) -> T {
        self.transport
    }
}
