//! The issuing station and the service terminal, with either of their two cards at fault.

use std::sync::LazyLock;

use chipwire_emulator::Card;
use chipwire_terminal::{
    Cardholder, Cardholders, Error, IssuingKeys, KeyCard, KeyCardKind, Station, Terminal,
    make_root_card,
};

use crate::input::{Input, choices};
use crate::now;
use crate::specimen::{self, HOLDERS, SCHEME, Specimen, key, scheme_pin};
use crate::wire::{Socket, Wire};

const MADE: [Specimen; 4] = [Specimen::Root, Specimen::Issuer, Specimen::Device, Specimen::User];

static HOLDER: LazyLock<Cardholder> =
    LazyLock::new(|| Cardholders::parse(HOLDERS, &SCHEME).unwrap().as_slice()[0].clone());

pub(crate) fn run(input: &[u8]) {
    super::play(flow, input);
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    super::seeds(flow, flows())
}

/// The making of each kind of card, and service.
pub(super) fn flows() -> Vec<Vec<u8>> {
    choices(&[MADE.len() + 1])
}

pub(crate) fn made(specimen: Specimen) -> Card {
    let (key_card, blank) = insert(specimen, &mut Wire::new(Input(&[])));
    now(make(specimen, &key_card, &blank)).unwrap();
    specimen::wake(&specimen::image_of(&blank.slot().card)).unwrap()
}

/// A card that a lost answer leaves half made is finished by a second run.
pub(super) fn flow(mut choices: Input<'_>, wire: &mut Wire) {
    let Some(&specimen) = MADE.get(usize::from(choices.byte()) % (MADE.len() + 1)) else {
        let (device, user) = (wire.insert(Specimen::Device), wire.insert(Specimen::User));
        wire.expect(now(serve(&device, &user)));
        return assert_no_wrong_pin(&device);
    };
    let (key_card, blank) = insert(specimen, wire);
    if wire.expect(now(make(specimen, &key_card, &blank))).is_none() {
        wire.mend();
        let again = now(make(specimen, &key_card, &blank));
        assert!(wire.has_lied() || again.is_ok(), "{again:?}");
    }
    assert_no_wrong_pin(&key_card);
}

fn assert_no_wrong_pin(card: &Socket) {
    assert!(card.statuses(0x20).iter().all(|status| status.tries_left().is_none()));
}

/// The key card that makes a `specimen`, and a blank card. A root key card needs no other.
fn insert(specimen: Specimen, wire: &mut Wire) -> (Socket, Socket) {
    let blank = wire.insert(Specimen::Scp01);
    match specimen {
        Specimen::Root => (blank.clone(), blank),
        Specimen::User => (wire.insert(Specimen::Issuer), blank),
        _ => (wire.insert(Specimen::Root), blank),
    }
}

async fn make(specimen: Specimen, key_card: &Socket, blank: &Socket) -> Result<(), Error> {
    let keys = IssuingKeys::new(key(), [key(), key(), key()])?;
    let (blank, pin) = (blank.transport(), scheme_pin());
    let kind = match specimen {
        Specimen::Root => return make_root_card(blank, &SCHEME, &keys, &pin).await.map(drop),
        Specimen::User => KeyCardKind::Issuer,
        _ => KeyCardKind::Root,
    };
    let key_card = KeyCard::open(key_card.transport(), kind, scheme_pin()).await?;
    let mut station = Station::new(key_card, SCHEME.clone()).with_keys(keys);
    match specimen {
        Specimen::Issuer => station.make_issuer_card(blank, &pin).await,
        Specimen::Device => {
            let codes: Vec<_> = SCHEME.keys().map(|(code, _)| code).collect();
            station.make_device_card(blank, &pin, &codes).await
        }
        _ => station.issue(blank, &HOLDER, &pin).await,
    }
}

/// A user card cannot pass for another.
async fn serve(device: &Socket, user: &Socket) -> Result<(), Error> {
    let pin = scheme_pin();
    let mut terminal = Terminal::open(device.transport(), scheme_pin(), SCHEME.clone()).await?;
    let mut card = terminal.authenticate(user.transport()).await?;
    assert!(card.number() == HOLDER.number() || device.slot().has_lied);
    card.verify_pin(&pin).await?;
    card.change_pin(&pin, &pin).await?;
    card.reset_pin().await?;
    card.reload_pin(&pin, &pin).await?;
    for field in SCHEME.fields() {
        card.read(field).await?;
        card.write(field, "1").await?;
    }
    Ok(())
}
