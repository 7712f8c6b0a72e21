use std::collections::BTreeSet;

use chipwire_crypto::{AnyKey, Cipher, Padding};
use chipwire_emulator::purse::{self, Account, KeyKind, Profile, PsamKeyKind, PsamProfile};
use chipwire_emulator::{Card, Tear};
use chipwire_keysys::pboc::diversify;
use chipwire_testkit::{array, bytes, command, to_hex};

use super::host::*;
use crate::probe::expect;

const SIGN: &str = "807000001C 11223344 0000 00000001 06 20260102030405 01 00 0101010101010101";
const BAD_MAC2: &str = "807200000400000000";

fn psam_profile() -> PsamProfile {
    use PsamKeyKind::*;
    [(Master, 0), (Maintenance, 0), (Purchase, 1), (Mac, 1), (Encryption, 0), (MacAndEncryption, 0)]
        .into_iter()
        .fold(PsamProfile::new(array(TERMINAL)), |psam, (kind, levels)| {
            psam.with_key(kind, levels, 1, &key())
        })
}

/// A purchase of 0.01, up to the command that brings the PSAM its MAC2.
fn pay(card: &mut Card, psam: &mut Card, factors: &str) -> String {
    let offer = ask(card, &initialize("0102", 1));
    let (counter, key, random) = (&offer[8..12], &offer[18..22], &offer[22..30]);
    let lc = 20 + factors.len() / 2;
    let signed =
        ask(psam, &format!("80700000{lc:02X}{random}{counter}0000000106{TIME}{key}{factors}"));
    let proof = ask(card, &format!("805401000F{}{TIME}{}", &signed[..8], &signed[8..]));
    format!("8072000004{}", &proof[8..])
}

fn card_under(master: &AnyKey, factors: &[[u8; 8]]) -> Card {
    let key = diversify(master, factors).unwrap();
    let keyed = Profile::new([0; 10]).with_key(KeyKind::Purchase, 0, 1, &key).with_key(
        KeyKind::Tac,
        0,
        1,
        &key,
    );
    keyed.with_purse(Account::new().with_balance(100)).build().unwrap()
}

#[test]
fn pays_over_one_to_three_levels_with_both_ciphers() {
    for (cipher, levels) in
        [Cipher::TripleDes, Cipher::Sm4].into_iter().flat_map(|it| [(it, 1), (it, 2), (it, 3)])
    {
        let master = AnyKey::new(cipher, &bytes(KEY)).unwrap();
        let factors: Vec<_> = (1..=levels).map(|level| [level; 8]).collect();
        let psam =
            PsamProfile::new(array(TERMINAL)).with_key(PsamKeyKind::Purchase, levels, 1, &master);
        let psam = &mut psam.build().unwrap();
        let card_first: String = factors.iter().rev().map(to_hex).collect();
        let credit = pay(&mut card_under(&master, &factors), psam, &card_first);
        expect(psam, &[(&credit, "9000"), (&credit, "6901")]);
    }
}

#[test]
fn shows_its_files_and_refuses_other_keys_and_levels() {
    expect(
        &mut psam_profile().with_key_index(0x41).build().unwrap(),
        &[
            ("00A40000023F00", "9000"),
            ("00B095000E", "000000000000000000AA010100009000"),
            ("00B0960006", "0000000000AA9000"),
            ("00A4000002DF01", "9000"),
            ("00B0970001", "419000"),
            ("00D6960001FF", "6987"),
            (BAD_MAC2, "6901"),
            (&SIGN.replace("01 00 0101", "02 00 0101"), "9403"),
            (&SIGN.replace("01 00 0101", "01 04 0101"), "9403"),
            (&(SIGN.replace("1C", "24") + "0202020202020202"), "6A80"),
            (&SIGN.replace("1C", "14").replace("0101010101010101", ""), "6700"),
        ],
    );
}

#[test]
fn no_sequence_number_comes_twice_whatever_is_torn() {
    let mut psam = psam_profile().with_mac2_tries(15).build().unwrap();
    let mut seen = BTreeSet::new();
    for moment in [Tear::BeforeCommit, Tear::AfterCommit] {
        for torn_at in 0..4 {
            psam.tear(moment, torn_at);
            for sent in [SIGN, SIGN, BAD_MAC2, SIGN] {
                let Ok(response) = psam.process(&command(sent)) else { break };
                assert!(sent == BAD_MAC2 || seen.insert(response.data()[..4].to_vec()));
            }
            psam = Card::from_image(psam.to_image().unwrap().expose_secret()).unwrap();
        }
    }
    assert_eq!(seen.len(), 10);

    let psam = &mut psam_profile().with_sequence(u32::MAX - 1).build().unwrap();
    assert!(ask(psam, SIGN).starts_with("FFFFFFFE"));
    assert_eq!(send(psam, SIGN), "9402");
}

#[test]
fn wrong_mac2s_in_a_row_stop_purchases_until_it_is_unblocked() {
    let psam = &mut psam_profile().build().unwrap();
    let card = &mut card_under(&key().into_any(), &[[1; 8]]);
    for wrong in [2, 3] {
        let credit = pay(card, psam, "0101010101010101");
        ask(psam, &credit);
        for _ in 0..wrong {
            let credit = pay(card, psam, "0101010101010101");
            expect(psam, &[(&spoil(&credit), "9302"), (&credit, "6901")]);
        }
    }
    psam.power_cycle();
    assert_eq!(send_forged(psam, "84180000", ""), "6988");
    assert_eq!(send(psam, SIGN), "6985");
    assert_eq!(send_signed(psam, "84180000", ""), "9000");
    ask(psam, SIGN);
}

#[test]
fn encrypts_and_signs_once_with_keys_that_are_meant_for_it() {
    let psam = &mut psam_profile().build().unwrap();
    let block = "1122334455667788";
    let encrypted = to_hex(key().encrypt_block(array(block)));
    let [encrypt, for_macs] = [format!("80FA000008{block}"), "801A2601080101010101010101".into()];
    expect(
        psam,
        &[
            ("801A0701", "9000"),
            (&format!("80FA020008{block}"), &format!("{encrypted}9000")),
            (&format!("80FA800008{encrypted}"), &format!("{block}9000")),
            (&encrypt, "6901"),
            ("801A0701", "9000"),
            (&format!("80FA050010{block}{block}"), "6985"),
            (&for_macs, "9000"),
            (&encrypt, "6985"),
            ("801A0801", "9000"),
            ("80FA000003112233", "6700"),
            ("801A0802", "9403"),
            ("801A2601", "6A80"),
            ("801A2201080101010101010101", "6985"),
            ("801A0001", "6985"),
        ],
    );

    let child = diversify(&key(), &[[1; 8]]).unwrap();
    let mac = child.retail_mac_with(array(block), Padding::Method2, &[&bytes(block)]);
    let (mac, padding) = (to_hex(mac.first::<4>()) + "9000", "8000000000000000");
    expect(
        psam,
        &[
            (&for_macs, "9000"),
            (&format!("80FA050018{block}{block}{padding}"), &mac),
            (&for_macs, "9000"),
            (&format!("80FA070008{block}"), "9000"),
            (&format!("80FA030008{block}"), "9000"),
            (&format!("80FA010008{padding}"), &mac),
            (&for_macs, "9000"),
            (&format!("80FA010008{padding}"), "6901"),
        ],
    );
}

#[test]
fn is_personalised_by_commands_and_takes_later_keys_encrypted() {
    let psam = &mut Card::bare().unwrap();
    psam.install(purse::PSAM_AID, purse::PSAM_MODULE, &bytes("840400000100")).unwrap();
    let purchase_key = format!("220100{KEY}");
    expect(
        psam,
        &[
            (&format!("80D4000013000100{KEY}"), "9000"),
            (&format!("80D4000013820100{KEY}"), "6A80"),
            ("00440000", "6985"),
            ("80E0001607280006F0F0FFFF", "9000"),
            (&format!("00D6960006{TERMINAL}"), "9000"),
            (SIGN, "6985"),
            ("00440000", "9000"),
            (SIGN, "9403"),
            (&format!("80D4000013{purchase_key}"), "6987"),
            ("800E0000", "6985"),
        ],
    );
    assert_eq!(send_signed(psam, "84D40000", &encrypt(&purchase_key)), "9000");
    assert!(ask(psam, SIGN).starts_with("00000100"));
}
