//! No key that comes from the system root is ever on a wire.

use chipwire_apdu::Protocol;
use chipwire_crypto::{AnyKey, Cipher};
use chipwire_emulator::Card;
use chipwire_keysys::hierarchy::KeyCode;
use chipwire_terminal::{Scheme, Terminal};

use crate::world::{World, pin};

fn contains(haystack: &[u8], needle: &[u8]) -> bool {
    haystack.windows(needle.len()).any(|window| window == needle)
}

fn image(card: &Card) -> Vec<u8> {
    card.to_image().unwrap().expose_secret().to_vec()
}

/// Only an emulated card's image gives its system root away: after its name and two CBOR heads.
fn system_root(root_card: &Card) -> AnyKey {
    let image = image(root_card);
    let at = image.windows(11).position(|window| window == b"system root").unwrap();
    AnyKey::new(Cipher::TripleDes, &image[at + 13..][..16]).unwrap()
}

#[tokio::test]
async fn no_derived_key_is_in_the_traffic_of_a_whole_run() {
    for channel in ["\"plain\"", "\"mac\"", "\"encrypted\""] {
        let scheme = Scheme::SAMPLE.replace("= \"encrypted\"", &format!("= {channel}"));
        let mut world = World::with(&scheme, Protocol::T1).await;
        let (scheme, tap) = (&world.scheme, &world.tap);
        let mut terminal =
            Terminal::open(tap.on(&mut world.device), pin(), scheme.clone()).await.unwrap();
        let mut card = terminal.authenticate(tap.on(&mut world.user)).await.unwrap();
        for field in scheme.fields() {
            card.write(field, "1").await.unwrap();
            card.read(field).await.unwrap();
        }
        card.reload_pin(&pin(), &pin()).await.unwrap();
        drop(card);
        drop(terminal);
        let log = tap.take();

        // The hierarchy works the keys out again. Each has to be where the cards put theirs.
        let system = system_root(&world.root);
        let mut keys = Vec::new();
        for (_, factor) in scheme.keys() {
            let root = factor.derivation().apply(&system).unwrap();
            let own = world.holder(0).number().derivation().apply(&root).unwrap();
            assert!(contains(&image(&world.issuer), root.expose_secret()));
            assert!(contains(&image(&world.user), own.expose_secret()));
            keys.extend([root, own]);
        }
        let root =
            scheme.factor(KeyCode::CARD_MANAGER).unwrap().derivation().apply(&system).unwrap();
        let mut station = world.at_root().await;
        for card in [&mut world.issuer, &mut world.device, &mut world.user] {
            let chip = station.manage(&mut *card, None).await.unwrap().get_ref().chip();
            for key in chip.derivations().map(|step| step.apply(&root).unwrap()) {
                assert!(contains(&image(card), key.expose_secret()));
                for (sent, answer) in log.iter().filter(|(_, answer)| answer.data().len() == 28) {
                    let (host, card) = (sent.data(), &answer.data()[12..20]);
                    if sent.header().instruction.0 == 0x50 && answer.data()[4..10] == chip.0 {
                        let mut session = [&card[4..], &host[..4], &card[..4], &host[4..]].concat();
                        key.encrypt_ecb(&mut session).unwrap();
                        keys.push(key.sibling(&session).unwrap());
                    }
                }
                keys.push(key);
            }
        }
        keys.push(system);

        let wire = log.iter().flat_map(|(sent, answer)| [sent.data(), answer.data()].concat());
        let wire: Vec<u8> = wire.collect();
        assert!(contains(&wire, b"2026000000000001") && keys.len() > 30);
        for half in keys.iter().flat_map(|key| key.expose_secret().chunks(8)) {
            assert!(!contains(&wire, half));
        }
        println!("{channel}: {} keys, {} exchanges", keys.len(), log.len());
    }
}
