//! The host's side: a method for each command, over any transport.

use std::error::Error;

use chipwire_apdu::{Aid, Command, iso7816};
use chipwire_transport::Transport;

pub(crate) type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// A wallet that is selected.
pub(crate) struct WalletProxy<T> {
    card: T,
}

impl<T: Transport> WalletProxy<T> {
    pub(crate) async fn select(card: T, aid: Aid) -> Result<Self> {
        let mut wallet = Self { card };
        wallet.send(iso7816::select(aid)).await?;
        Ok(wallet)
    }

    pub(crate) async fn verify(&mut self, pin: &[u8]) -> Result<()> {
        self.send(command("VERIFY", 0x20).with_data(pin).with_sensitive_data()).await.map(drop)
    }

    pub(crate) async fn balance(&mut self) -> Result<u16> {
        let data = self.send(command("GET BALANCE", 0x30).with_ne(2)).await?;
        Ok(u16::from_be_bytes(data.try_into().map_err(|_| "the balance is not two bytes")?))
    }

    pub(crate) async fn credit(&mut self, amount: u16) -> Result<()> {
        self.send(command("CREDIT", 0x40).with_data(amount.to_be_bytes())).await.map(drop)
    }

    pub(crate) async fn debit(&mut self, amount: u16) -> Result<()> {
        self.send(command("DEBIT", 0x50).with_data(amount.to_be_bytes())).await.map(drop)
    }

    async fn send(&mut self, command: Command) -> Result<Vec<u8>> {
        let response = self.card.exchange(&command).await?;
        response.success(&command).map_err(|refused| match refused.status().0 {
            0x6900 => refused.with_meaning("the PIN is wrong or locked"),
            0x6982 => refused.with_meaning("the PIN comes first"),
            0x6985 => refused.with_meaning("the wallet holds too little"),
            0x6A84 => refused.with_meaning("the wallet would hold too much"),
            _ => refused,
        })?;
        Ok(response.into_data())
    }
}

fn command(name: &'static str, instruction: u8) -> Command {
    Command::new(0x80, instruction, 0, 0).with_name(name)
}
