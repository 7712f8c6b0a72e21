//! The key system's applets: every command, and every status word.

use chipwire_apdu::{Aid, Command, StatusWord};
use chipwire_crypto::{Pin, SecretKey, TripleDes};
use chipwire_emulator::scheme::Profile;
use chipwire_emulator::{Applet, Card, Context, Reply};
use chipwire_testkit::{bytes, command, to_hex};

use crate::probe::expect;

mod batch;
mod key_cards;
mod user;
mod version_1;

const TRANSPORT: &str = "0F1E2D3C4B5A69788796A5B4C3D2E1F0";
const KEY_A: &str = "00112233445566778899AABBCCDDEEFF";
const KEY_B: &str = "A0A2A4A6A8AAACAEB0B2B4B6B8BABCBE";
/// `2026000000000001`.
const NUMBER: &str = "32303236303030303030303030303031";

const ROOT: &str = "4B45594D4301";
const ISSUER: &str = "4B4559494301";
const DEVICE: &str = "4B4559444301";
const RIGHT_PIN: (&str, &str) = ("00200000 06 313233343536", "9000");

fn key(hex: &str) -> SecretKey<TripleDes> {
    SecretKey::from_slice(&bytes(hex)).unwrap()
}

fn ecb(under: &str, blocks: &str) -> String {
    let mut blocks = bytes(blocks);
    key(under).encrypt_ecb(&mut blocks).unwrap();
    to_hex(blocks)
}

/// A key as it travels.
fn sealed(under: &str, value: &str) -> String {
    let mut field = bytes(&format!("10 {value} 80000000000000"));
    key(under).encrypt_cbc(&[], &mut field).unwrap();
    to_hex(field)
}

#[track_caller]
fn select(card: &mut Card, aid: &str) {
    expect(card, &[(&format!("00A40400 06 {aid}"), "9000")]);
}

/// The data of the answer to a command that has to succeed.
#[track_caller]
fn ask(card: &mut Card, sent: &str) -> String {
    let sent = command(sent);
    to_hex(card.process(&sent).unwrap().success(&sent).unwrap())
}

/// A key card with its application selected. A root card's system root is `KEY_A`.
fn key_card(aid: &str) -> Card {
    let (pin, transport) = (Pin::ascii("123456").unwrap(), key(TRANSPORT));
    let mut card = match aid {
        ISSUER => Profile::issuer_card(&pin, &transport).build().unwrap(),
        DEVICE => Profile::device_card(&pin, &transport).build().unwrap(),
        _ => {
            let mut card = installed(ROOT, &format!("313233343536 {TRANSPORT}"));
            card.install("4B4559424301".parse().unwrap(), b"KEYBC\x01", &[]).unwrap();
            card
        }
    };
    select(&mut card, aid);
    card
}

/// A card with one application, whose first random bytes were `KEY_A`.
fn installed(aid: &str, parameters: &str) -> Card {
    let (mut card, name) = (Card::bare().unwrap(), aid.parse::<Aid>().unwrap());
    card.queue_random(&bytes(KEY_A));
    card.install(name, name, &bytes(parameters)).unwrap();
    select(&mut card, aid);
    card
}

/// Stands in for a worn card: runs its function on an application's memory.
struct Fault(fn(&mut Context<'_>) -> Result<(), StatusWord>);

impl Applet for Fault {
    fn process(&mut self, cx: &mut Context<'_>, _: &Command) -> Reply {
        self.0(cx).map(|()| StatusWord::SUCCESS.into())
    }
}

fn with_fault(
    mut card: Card,
    aid: &str,
    fault: fn(&mut Context<'_>) -> Result<(), StatusWord>,
) -> Card {
    card.bind(bytes(aid), move || Fault(fault));
    select(&mut card, aid);
    ask(&mut card, "00000000");
    let mut card = Card::from_image(card.to_image().unwrap().expose_secret()).unwrap();
    select(&mut card, aid);
    card
}

#[test]
fn no_command_makes_an_applet_fail() {
    let mut cards = vec![key_card(ROOT), key_card(ISSUER), key_card(DEVICE), batch::card()];
    cards.extend(user::ALL.map(|aid| installed(aid, TRANSPORT)));
    for card in &mut cards {
        card.process(&command(RIGHT_PIN.0)).unwrap();
        card.process(&command("00A40000 02 0001")).unwrap();
        for (class, instruction) in [0x00, 0x80, 0x84].into_iter().flat_map(|class| {
            (0x22..=0xFF).filter(|&it| it != 0x5E).map(move |instruction| (class, instruction))
        }) {
            for (p1, length) in [(0, 0), (0, 255), (1, 8), (1, 24), (2, 22), (0xFF, 16)] {
                let sent = Command::new(class, instruction, p1, 0).with_data(vec![0x10; length]);
                let status = card.process(&sent).unwrap().status();
                assert_ne!(status, StatusWord::NO_DIAGNOSIS, "{sent}");
            }
        }
    }
}
