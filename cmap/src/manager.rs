use chipwire_apdu::Aid;
use chipwire_transport::Transport;

use crate::{Algorithm, Error, Flow, Token, commands};

/// Runs flows on one card.
///
/// It expects [`WholeResponses`](chipwire_transport::WholeResponses) below it, and sends no command
/// twice.
#[derive(Debug)]
pub struct Manager<T> {
    transport: T,
}

impl<T: Transport> Manager<T> {
    /// The manager of the card behind `transport`.
    pub fn new(transport: T) -> Self {
        Self { transport }
    }

    /// Runs `flow` to its end.
    pub async fn run(&mut self, flow: Flow<'_>) -> Result<(), Error> {
        self.run_with_progress(flow, |_, _| {}).await
    }

    /// Like [`run`](Self::run), and tells `progress` how many bytes of a module the card has
    /// confirmed, and their total.
    pub async fn run_with_progress(
        &mut self,
        flow: Flow<'_>,
        mut progress: impl FnMut(usize, usize) + Send,
    ) -> Result<(), Error> {
        let (_, total) = flow.progress();
        let mut next = Some(flow.with_max_data(self.transport.link().max_data));
        while let Some(flow) = next {
            progress(flow.progress().0, total);
            let response = self.transport.exchange(flow.command()).await?;
            next = flow.advance(&response)?;
        }
        progress(total, total);
        Ok(())
    }

    /// The access token of the application `aid`, or with
    /// [`SYSTEM_SERVICE`](crate::SYSTEM_SERVICE) of the card. This changes nothing on the card.
    pub async fn token(&mut self, algorithm: Algorithm, aid: Aid) -> Result<Token, Error> {
        let select = commands::select_system_service();
        commands::accepted(&select, &self.transport.exchange(&select).await?)?;
        let response = self.transport.exchange(&Token::request(algorithm, aid)).await?;
        Token::parse(algorithm, aid, &response)
    }

    /// The transport.
    pub fn get_ref(&self) -> &T {
        &self.transport
    }

    /// The transport, for talking to an application.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.transport
    }

    /// Gives the transport back.
    pub fn into_inner(self) -> T {
        self.transport
    }
}
