use chipwire_apdu::Aid;
use chipwire_crypto::Cipher;
use chipwire_transport::Transport;

use crate::{Error, Flow, Run, Step, Token, commands};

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
        let (mut run, mut command) = Run::begin(flow.with_max_data(self.transport.link().max_data));
        loop {
            let (done, total) = run.progress();
            progress(done, total);
            match run.advance(&self.transport.exchange(&command).await?)? {
                Step::Send(rest, next) => (run, command) = (rest, next),
                Step::Done => {
                    progress(total, total);
                    return Ok(());
                }
            }
        }
    }

    /// The access token of the application `aid`, or with
    /// [`SYSTEM_SERVICE`](crate::SYSTEM_SERVICE) of the card. This changes nothing on the card.
    pub async fn token(&mut self, cipher: Cipher, aid: Aid) -> Result<Token, Error> {
        let (select, request) = (commands::select_system_service(), Token::request(cipher, aid)?);
        commands::accepted(&select, &self.transport.exchange(&select).await?)?;
        Token::parse(cipher, aid, &self.transport.exchange(&request).await?)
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
