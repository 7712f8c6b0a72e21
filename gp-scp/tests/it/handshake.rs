//! Opening a channel, and never locking a card.

use std::sync::Arc;

use chipwire_crypto::{AnyKey, Cipher};
use chipwire_emulator::gp::Profile;
use chipwire_gp_scp::{
    CardManager, Domain, Error, Install, Kdf, KeyRole, Level, Load, Options, Scp, Secured,
    StaticKey, StaticKeys,
};
use chipwire_keysys::KeyHandle;
use chipwire_testkit::{bytes, fixture};
use chipwire_transport::Replay;

use crate::bench::{APPLET, PACKAGE, Wire, profiles, refusal, sample, script};

const INITIALIZE_UPDATE: u8 = 0x50;
const EXTERNAL_AUTHENTICATE: u8 = 0x82;

fn key(byte: u8) -> StaticKey {
    StaticKey::from_slice(&[byte; 16]).unwrap()
}

#[track_caller]
fn assert_stopped_in_time(wire: &Wire) {
    let mut after_select = wire.instructions();
    after_select.retain(|&instruction| instruction != 0xA4);
    assert_eq!(after_select, [INITIALIZE_UPDATE]);
}

#[tokio::test]
async fn the_acosj_manual_is_reproduced() {
    let mut card = Replay::open(fixture("acosj_install.trace")).unwrap();
    let options = Options::new()
        .with_level(Level::AUTHENTICATED)
        .with_host_challenge("1122334455667788".parse().unwrap());
    let mut manager =
        CardManager::open(&mut card, &StaticKeys::test_keys(), &options).await.unwrap();
    let session = manager.session();
    assert_eq!(
        (session.protocol(), session.i(), session.key_version()),
        (Scp::SCP02, Some(0x55), 0x20)
    );
    assert_eq!(session.challenge_matches(), Some(true));

    let mut steps = Vec::new();
    manager.load(&Load::new(&sample()), |done, total| steps.push((done, total))).await.unwrap();
    manager.install(&Install::new(PACKAGE, APPLET)).await.unwrap();
    assert_eq!((steps, card.remaining()), (vec![(255, 289), (289, 289)], 0));
}

#[tokio::test]
async fn a_wrong_key_costs_one_initialize_update_and_no_external_authenticate() {
    for profile in profiles().into_iter().chain([Profile::scp03().with_options(0x71)]) {
        let mut wire = Wire::to(&profile);
        let error =
            wire.open_with(&StaticKeys::single(key(0x11)), &Options::new()).await.unwrap_err();
        assert!(matches!(error, Error::WrongKey { .. }), "{error}");
        assert_stopped_in_time(&wire);
    }
}

#[tokio::test]
async fn a_key_of_the_wrong_cipher_stops_there_too() {
    let mut wire = Wire::to(&Profile::acosj());
    let keys = StaticKeys::single(StaticKey::from_slice(&[0x11; 32]).unwrap());
    let error = wire.open_with(&keys, &Options::new()).await.unwrap_err();
    assert!(matches!(error, Error::WrongCipher(Cipher::TripleDes)), "{error}");
    assert_stopped_in_time(&wire);
}

#[tokio::test]
async fn the_pseudo_random_challenge_gives_a_wrong_second_key_away() {
    let (right, wrong) = (|| key(0x11), || key(0x22));
    let mut wire = Wire::to(&Profile::acosj().with_key(&[0x11; 16]));
    let result =
        wire.open_with(&StaticKeys::separate(right(), wrong(), right()), &Options::new()).await;
    assert!(matches!(result, Err(Error::WrongChallenge { suspect: KeyRole::Mac })));
    assert_stopped_in_time(&wire);

    let mut wire = Wire::to(&Profile::scp03().with_key(&[0x11; 16]));
    let keys = StaticKeys::separate(wrong(), right(), right());
    let result = wire.open_with(&keys, &Options::new().with_strict_challenge(true)).await;
    assert!(matches!(result, Err(Error::WrongChallenge { suspect: KeyRole::Enc })));
    assert_stopped_in_time(&wire);
    let manager = wire.open_with(&keys, &Options::new()).await.unwrap();
    assert_eq!(manager.session().challenge_matches(), Some(false));
}

#[tokio::test]
async fn the_diversification_that_fits_is_found_offline() {
    let (master, data) = (key(0x11), *b"0123456789");
    for (profile, cipher) in
        profiles().into_iter().zip([Cipher::TripleDes, Cipher::TripleDes, Cipher::Aes])
    {
        for &kdf in Kdf::ALL {
            let [enc, mac, dek] = master.diversify(kdf, &data, cipher).await.unwrap();
            let profile = profile.clone().with_diversification_data(data);
            let mut wire = Wire::to(&profile.with_keys(
                enc.expose_secret(),
                mac.expose_secret(),
                dek.expose_secret(),
            ));
            let keys = StaticKeys::single(master.clone());
            let error = wire.open_with(&keys, &Options::new()).await.unwrap_err();
            assert!(matches!(error, Error::WrongKdf { fits } if fits == Some(kdf)), "{error}");
            assert_stopped_in_time(&wire);
            wire.open_with(&keys.with_kdf(kdf), &Options::new()).await.unwrap();
        }
        let keys = StaticKeys::test_keys().with_kdf(Kdf::Visa2);
        let error = Wire::to(&profile).open_with(&keys, &Options::new()).await.unwrap_err();
        assert!(matches!(error, Error::WrongKdf { fits: None }), "{error}");
    }
}

#[tokio::test]
async fn keys_can_be_handles() {
    let handle: Arc<dyn KeyHandle> = Arc::new(AnyKey::new(Cipher::Aes, &[0x11; 24]).unwrap());
    let mut wire = Wire::to(&Profile::scp03().with_key(&[0x11; 24]));
    let manager = wire.open_with(&StaticKeys::single(handle), &Options::new()).await.unwrap();
    assert_eq!(manager.session().dek().unwrap().key_len(), 24);
}

async fn failure(answer: &str) -> String {
    let mut card = script(&[("8050000008XXXXXXXXXXXXXXXX", answer)]);
    let result = Secured::open(&mut card, &StaticKeys::test_keys(), &Options::new()).await;
    result.unwrap_err().to_string()
}

#[tokio::test]
async fn a_refused_initialize_update_is_explained() {
    assert!(failure("6A88").await.contains("no such key version"));
    assert!(failure("6982").await.contains("possibly locked"));
    assert!(failure("6983").await.contains("possibly locked"));
    assert!(failure("6700").await.contains("S16"));
}

#[tokio::test]
async fn only_the_known_lengths_of_its_answer_are_taken() {
    for (start, lengths) in [("0101", &[28][..]), ("0102", &[28]), ("010300", &[29, 32])] {
        for len in 13..60 {
            let answer = format!("{:0<1$}9000", "00".repeat(10) + start, 2 * len);
            let expected = if lengths.contains(&len) { "wrong key" } else { "malformed" };
            assert!(failure(&answer).await.contains(expected), "{answer}");
        }
    }
    assert!(failure("9000").await.contains("malformed"));
    assert!(
        failure(&format!("{}0180{}9000", "00".repeat(10), "00".repeat(16))).await.contains("SCP80")
    );
}

#[tokio::test]
async fn s16_is_found_from_the_card_or_asked_for_and_never_tried() {
    // With a random challenge the answer has 45 bytes, and with a counter 48.
    for i in [0x61, 0x71] {
        let mut wire = Wire::to(&Profile::scp03().with_options(i));
        wire.open(&Options::new()).await.list().await.unwrap();
        assert_eq!(wire.sent[1].data().len(), 16);

        wire.sent.clear();
        let unannounced = Options::new().with_domain(Domain::parse(Domain::CARD_MANAGER, &[]));
        let result = wire.open_with(&StaticKeys::test_keys(), &unannounced).await;
        assert!(matches!(result, Err(Error::NeedsS16)));
        assert_stopped_in_time(&wire);
        wire.open(&unannounced.with_s16(true)).await.list().await.unwrap();
    }
}

#[tokio::test]
async fn a_level_that_the_card_lacks_is_not_asked_for() {
    let lacking = [
        (Profile::scp01(), Level::C_MAC_R_MAC),
        (Profile::acosj(), Level::C_MAC_R_MAC),
        (Profile::acosj().with_options(0x75), Level::FULL),
        (Profile::scp03().with_options(0x10), Level::C_MAC_R_MAC),
        (Profile::scp03().with_options(0x30), Level::FULL),
    ];
    for (profile, level) in lacking {
        let mut wire = Wire::to(&profile);
        let result =
            wire.open_with(&StaticKeys::test_keys(), &Options::new().with_level(level)).await;
        assert!(matches!(result, Err(Error::Level { .. })));
        assert!(!wire.instructions().contains(&EXTERNAL_AUTHENTICATE));
    }
}

#[tokio::test]
async fn a_given_i_overrules_a_card_that_does_not_announce_r_mac() {
    let mut wire = Wire::to(&Profile::acosj());
    let options = Options::new().with_level(Level::C_MAC_R_MAC).with_i(0x55);
    refusal(wire.open_with(&StaticKeys::test_keys(), &options).await);
    assert!(wire.instructions().contains(&EXTERNAL_AUTHENTICATE));
}

#[tokio::test]
async fn the_card_manager_is_found_under_any_usual_name() {
    let (first, second) = ("00A4040008A000000151000000", "00A4040008A000000003000000");
    let mut card =
        script(&[(first, "6A82"), (second, "6A82"), ("00A40400", "6F078405F0010203049000")]);
    assert_eq!(Domain::find(&mut card).await.unwrap().aid().as_bytes(), bytes("F001020304"));

    let locked = Domain::find(&mut script(&[(first, "6283")])).await.unwrap();
    assert!(locked.is_card_locked());

    let mut bare = chipwire_emulator::Card::bare().unwrap();
    assert!(matches!(Domain::find(&mut bare).await, Err(Error::NoCardManager)));
}

#[tokio::test]
async fn malformed_discovery_data_is_no_reason_to_fail() {
    for fci in ["", "6F", "6F7F8402", "6F06A5049F650100", "6F08A506730464020600", "FFFFFF"] {
        let mut card = script(&[("00A4040008A000000151000000", &format!("{fci}9000"))]);
        let domain = Domain::find(&mut card).await.unwrap();
        assert_eq!((domain.aid(), domain.max_data()), (Domain::CARD_MANAGER, 255), "{fci}");
    }
    let junk = "C0039F9000";
    let tags =
        ["0066", "0067", "9F7F", "00E0", "0042", "0045", "FF21"].map(|tag| format!("80CA{tag}"));
    let card = script(&tags.each_ref().map(|command| (command.as_str(), junk)));
    let data = CardManager::new(card).card_data().await.unwrap();
    assert_eq!((data.recognition, data.cplc, data.keys), (None, None, vec![]));
}
