//! The till's two readers. Here they hold emulated cards, whose images are kept in its folder.

use std::path::Path;

use chipwire_crypto::{SecretKey, TripleDes};
use chipwire_emulator::Card;
use chipwire_emulator::purse::{Account, KeyKind, Profile, PsamKeyKind, PsamProfile};
use chipwire_keysys::pboc;
use chipwire_purse::Serial;
use chipwire_transport::Transport;

use crate::Result;

const PURCHASE_KEY: &[u8; 16] = b"shop's PSAM key.";
const TAC_KEY: &[u8; 16] = b"issuer's TAC key";

/// The link to the PSAM.
pub(crate) fn psam(folder: &Path) -> Result<impl Transport + use<>> {
    let key = SecretKey::<TripleDes>::new(PURCHASE_KEY);
    let psam = PsamProfile::new([0x30, 0, 0, 0, 0, 1]).with_key(PsamKeyKind::Purchase, 1, 1, &key);
    kept(&folder.join("psam.card"), psam.build()?)
}

/// Waits for a customer's card. This customer starts with 100.00.
pub(crate) fn next_card(folder: &Path) -> Result<impl Transport + use<>> {
    let serial: Serial = "00012001081700000001".parse()?;
    let key = |master| pboc::diversify(&SecretKey::<TripleDes>::new(master), &[serial.factor()]);
    let card = Profile::new(serial.0)
        .with_key(KeyKind::Purchase, 1, 1, &key(PURCHASE_KEY)?)
        .with_key(KeyKind::Tac, 0, 1, &key(TAC_KEY)?)
        .with_purse(Account::new().with_balance(10_000));
    kept(&folder.join("customer.card"), card.build()?)
}

fn kept(image: &Path, mut new: Card) -> Result<Card> {
    if image.exists() {
        return Ok(Card::open(image)?);
    }
    new.create_image(image)?;
    Ok(new)
}
