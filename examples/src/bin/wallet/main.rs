//! An applet of your own on the emulator, and a terminal that is tested against it.
//!
//! This is the Wallet of the Java Card tutorials: a PIN, a balance, credit and debit. `applet` is
//! the card's side and `proxy` the host's, which would work the same with a reader.

mod applet;
mod proxy;

use chipwire_apdu::Aid;
use chipwire_emulator::Card;
use chipwire_transport::WholeResponses;

use crate::applet::Wallet;
use crate::proxy::WalletProxy;

const AID: Aid = Aid::from_array(*b"\xF0wallet");

/// A card with an empty wallet.
fn issue(pin: &[u8]) -> Result<Card, chipwire_emulator::Error> {
    let mut card = Card::bare()?;
    card.bind("wallet", Wallet::default);
    card.install(AID, "wallet", pin)?;
    Ok(card)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> proxy::Result<()> {
    let card = WholeResponses::new(issue(b"1234")?);
    let mut wallet = WalletProxy::select(card, AID).await?;

    wallet.verify(b"1234").await?;
    wallet.credit(100).await?;
    wallet.debit(30).await?;
    println!("Balance: {}", wallet.balance().await?);

    if let Err(error) = wallet.debit(500).await {
        println!("As it should be: {error}");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use chipwire_apdu::Protocol;
    use chipwire_emulator::Tear;

    use super::*;

    async fn select(card: &mut Card) -> WalletProxy<WholeResponses<&mut Card>> {
        WalletProxy::select(WholeResponses::new(card), AID).await.unwrap()
    }

    #[track_caller]
    fn assert_fails(outcome: proxy::Result<()>, message: &str) {
        let error = outcome.unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }

    #[test]
    fn the_example_runs() {
        main().unwrap();
    }

    #[tokio::test]
    async fn money_moves_after_the_pin_and_within_the_limits() {
        for protocol in [Protocol::T0, Protocol::T1] {
            let mut card = issue(b"1234").unwrap();
            card.set_protocol(protocol);
            let mut wallet = select(&mut card).await;
            assert_fails(wallet.credit(1).await, "the PIN comes first");
            wallet.verify(b"1234").await.unwrap();
            wallet.credit(100).await.unwrap();
            wallet.debit(30).await.unwrap();
            assert_fails(wallet.debit(71).await, "too little");
            assert_fails(wallet.credit(32_700).await, "too much");

            let mut wallet = select(&mut card).await;
            assert_eq!(wallet.balance().await.unwrap(), 70);
            assert_fails(wallet.debit(1).await, "the PIN comes first");
        }
    }

    #[tokio::test]
    async fn three_wrong_pins_lock_the_wallet_across_resets() {
        let mut card = issue(b"1234").unwrap();
        for _ in 0..3 {
            assert_fails(select(&mut card).await.verify(b"0000").await, "wrong or locked");
            card.power_cycle();
        }
        assert_fails(select(&mut card).await.verify(b"1234").await, "wrong or locked");
    }

    #[tokio::test]
    async fn a_torn_credit_happens_whole_or_not_at_all() {
        for (moment, balance) in [(Tear::BeforeCommit, 0), (Tear::AfterCommit, 100)] {
            let mut card = issue(b"1234").unwrap();
            card.tear(moment, 2);
            let mut wallet = select(&mut card).await;
            wallet.verify(b"1234").await.unwrap();
            assert_fails(wallet.credit(100).await, "outcome unknown");
            card.power_cycle();
            assert_eq!(select(&mut card).await.balance().await.unwrap(), balance);
        }
    }
}
