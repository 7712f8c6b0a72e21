//! `cmap.card` and its new and blocked siblings. Their keys are those of the known answers.

use chipwire_apdu::Command;
use chipwire_crypto::{SecretKey, Sm4};
use chipwire_emulator::Card;
use chipwire_testkit::{bytes, to_hex};
use sha2::{Digest, Sha256};

use crate::fixtures;
use crate::probe::expect;

const SYSTEM: &str = "53436172643A5C5379735C537276";
/// A promoted note, behind the read-only filter [`DOMAIN`].
const APP: &str = "F00102030405060708090A0B0C0D0E0F";
const DOMAIN: &str = "F0D1D2D3D4";
/// The native admin applet, with the App right.
const ADMIN: &str = "F0434D415002";
/// A native note in the directory of [`APP`].
const CHILD: &str = "F0434D415001";

fn select(aid: &str) -> String {
    format!("00A40400{:02X}{aid}", aid.len() / 2)
}

/// Checks the token of `aid` under `key`, and returns its MAC.
#[track_caller]
fn token(card: &mut Card, aid: &str, key: &str) -> String {
    let len = u16::try_from(aid.len() / 2).unwrap().to_be_bytes();
    expect(card, &[(&select(SYSTEM), "9000")]);
    let request = Command::new(0, 0xB1, 8, 1).with_data([&len, &bytes(aid)[..]].concat());
    let token = card.process(&request).unwrap().into_data();
    let sm4 = |key: &[u8]| SecretKey::<Sm4>::from_slice(key).unwrap();
    let session_key = sm4(sm4(&bytes(key)).cbc_mac(&[&token[..4], &len]).as_bytes());
    assert_eq!(session_key.cbc_mac(&[&bytes(aid)]).first::<4>(), token[4..]);
    to_hex(&token[4..])
}

#[test]
fn applications_have_their_modules_data_filters_and_rights() {
    expect(
        &mut fixtures::open("cmap.card"),
        &[
            (&select(APP), "9000"),
            ("80CA000000", "CAFE9000"),
            ("80CB000000", &format!("{}9000", to_hex(Sha256::digest("second version")))),
            ("80DA000001FF", "6982"),
            (&format!("00E000000A DF04 07{CHILD}01"), "6A89"),
            (&select(DOMAIN), "6A82"),
            (&select(ADMIN), "9000"),
            ("80F2000000", "6982"),
        ],
    );
}

#[test]
fn each_has_its_key_and_a_directory_is_deleted_last() {
    let (card_key, card) = ("00112233445566778899AABBCCDDEEFF", &mut fixtures::open("cmap.card"));
    let app_key = "0123456789ABCDEFFEDCBA9876543210";
    token(card, SYSTEM, card_key);
    token(card, DOMAIN, "C0C1C2C3C4C5C6C7C8C9800000000000");
    for (aid, key, status) in
        [(APP, app_key, "6985"), (CHILD, card_key, "9000"), (APP, app_key, "9000")]
    {
        let mac = token(card, aid, key);
        expect(card, &[(&format!("00B10A0104{mac}"), status)]);
    }
}

#[test]
fn a_new_card_and_a_blocked_one_keep_their_states() {
    let card = &mut fixtures::open("cmap-new.card");
    token(card, SYSTEM, &to_hex(b"SCard:\\Sys\\Key\x80\x00"));
    expect(card, &[(&format!("00E0000009 DF04 06{CHILD}"), "6985")]);

    // Here the admin applet was promoted, and has blocked the card.
    let registry = format!("0E{SYSTEM}01 10{APP}01 05{DOMAIN}01 06{ADMIN}01 06{CHILD}00 9000");
    expect(
        &mut fixtures::open("cmap-blocked.card"),
        &[
            (&select(CHILD), "6A81"),
            (&select(ADMIN), "9000"),
            ("80F2000000", &registry.replace(' ', "")),
        ],
    );
}
