use std::sync::Arc;

use chipwire_apdu::{Atr, Command, Response};
use chipwire_transport::{Error, ErrorKind, Link, Transport, async_trait};
use tokio::sync::Mutex;

use crate::Card;

/// A card that runs its commands on Tokio's blocking threads.
///
/// A card with an image waits for the disk at each commit. Wrap it in this when its runtime has
/// other work to do meanwhile. A command whose future is dropped still runs, before the next one.
#[derive(Debug)]
pub struct Offloaded {
    card: Arc<Mutex<Card>>,
    link: Link,
}

impl Offloaded {
    /// Wraps `card`.
    pub fn new(card: Card) -> Self {
        Self { link: card.link(), card: Arc::new(Mutex::new(card)) }
    }
}

#[async_trait]
impl Transport for Offloaded {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        command.encode()?;
        let (mut card, command) = (Arc::clone(&self.card).lock_owned().await, command.clone());
        let answer = tokio::task::spawn_blocking(move || card.process(&command)).await;
        answer.map_err(|error| Error::unknown(ErrorKind::Closed, error.to_string()))?
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        self.card.lock().await.reset().await
    }

    fn link(&self) -> Link {
        self.link.clone()
    }
}
