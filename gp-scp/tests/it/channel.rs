//! Secure messaging against the emulator, which has its own implementation of every protocol.

use std::time::Duration;

use chipwire_apdu::{Command, Protocol, Response, StatusWord};
use chipwire_emulator::gp::{LifeCycle, Profile};
use chipwire_gp_scp::{CardManager, Delete, Install, Level, Load, Options, StaticKey, StaticKeys};
use chipwire_testkit::command;
use chipwire_transport::{Error, ErrorKind, LogicalChannel, Outcome, Transport, WholeResponses};

use crate::bench::{APPLET, Fault, Manager, PACKAGE, Wire, profiles, refusal, sample, wire};

/// Commands of all four cases, one of which the card refuses.
pub(crate) async fn work(manager: &mut CardManager<impl Transport>) {
    manager.load(&Load::new(&sample()), |_, _| {}).await.unwrap();
    assert!(manager.get_data(0xE0).await.unwrap().is_some());
    assert_eq!(refusal(manager.delete(&Delete::new(APPLET)).await), StatusWord::DATA_NOT_FOUND);
    manager.install(&Install::new(PACKAGE, APPLET)).await.unwrap();
    assert!(manager.list().await.unwrap().get(APPLET).is_some());
    manager.delete(&Delete::new(PACKAGE).with_related(true)).await.unwrap();
}

/// Each variant of each protocol, with its levels.
fn variants() -> Vec<(Profile, u8, &'static [u8])> {
    let (commands, scp02, scp03) =
        (&[0, 1, 3], &[0, 1, 3, 0x10, 0x11, 0x13], &[0, 1, 3, 0x11, 0x13, 0x33]);
    let mut all: Vec<(Profile, u8, &[u8])> = Vec::new();
    all.extend([0x05, 0x15].map(|i| (Profile::scp01(), i, &commands[..])));
    all.extend(
        [0x04, 0x05, 0x07, 0x14, 0x15, 0x17, 0x55].map(|i| (Profile::scp02(), i, &commands[..])),
    );
    all.extend([0x25, 0x37, 0x75].map(|i| (Profile::scp02(), i, &scp02[..])));
    all.extend([0x00, 0x11].map(|i| (Profile::scp03(), i, &commands[..])));
    all.extend([0x60, 0x70, 0x71].map(|i| (Profile::scp03(), i, &scp03[..])));
    all
}

#[tokio::test]
async fn every_variant_works_at_every_level_on_t0_and_t1() {
    for (profile, i, levels) in variants() {
        for (&level, protocol) in
            levels.iter().flat_map(|level| [(level, Protocol::T0), (level, Protocol::T1)])
        {
            println!("{profile:?} i={i:02X} level {level:02X} {protocol:?}");
            let mut wire = Wire::to(&profile.clone().with_options(i));
            wire.card.set_protocol(protocol);
            work(&mut wire.open(&Options::new().with_level(Level(level))).await).await;
        }
    }
}

#[tokio::test]
async fn three_keys_of_every_length_work() {
    let cards = profiles().map(|profile| (profile, 16));
    for (profile, len) in cards.into_iter().chain([24, 32].map(|len| (Profile::scp03(), len))) {
        let [enc, mac, dek] =
            [0x10, 0x40, 0x70].map(|start| (start..start + len).collect::<Vec<u8>>());
        let mut wire = Wire::to(&profile.with_keys(&enc, &mac, &dek));
        let [enc, mac, dek] = [enc, mac, dek].map(|key| StaticKey::from_slice(&key).unwrap());
        let options = Options::new().with_level(Level::C_ENC).with_strict_challenge(true);
        work(&mut wire.open_with(&StaticKeys::separate(enc, mac, dek), &options).await.unwrap())
            .await;
    }
}

#[tokio::test]
async fn a_channel_works_on_any_logical_channel() {
    let cards = [
        (Profile::scp01(), 0x03),
        (Profile::scp02().with_options(0x75), 0x13),
        (Profile::scp03(), 0x33),
    ];
    for (profile, level) in cards {
        let basic = LogicalChannel::basic(WholeResponses::new(profile.build().unwrap()));
        let mut open = Vec::new();
        for number in 1..=19 {
            let mut channel = basic.open().await.unwrap();
            assert_eq!(channel.link().channel.number(), number);
            if [1, 3, 4, 19].contains(&number) {
                let (keys, options) =
                    (StaticKeys::test_keys(), Options::new().with_level(Level(level)));
                work(&mut CardManager::open(&mut channel, &keys, &options).await.unwrap()).await;
            }
            open.push(channel);
        }
    }
}

#[tokio::test]
async fn on_t0_le_is_dropped_and_get_response_is_not_wrapped() {
    let mut wire = Wire::to(&Profile::scp03());
    wire.card.set_protocol(Protocol::T0);
    wire.open(&Options::new().with_level(Level::FULL)).await.get_data(0xE0).await.unwrap().unwrap();
    let [.., wrapped, fetch] = &wire.sent[..] else { panic!() };
    assert_eq!((wrapped.header().to_bytes(), wrapped.ne()), ([0x84, 0xCA, 0x00, 0xE0], 0));
    assert_eq!((fetch.header().to_bytes(), fetch.data()), ([0x00, 0xC0, 0x00, 0x00], &[][..]));
}

#[tokio::test]
async fn a_longer_payload_is_refused_before_the_chain_moves() {
    let s16 = || Profile::scp03().with_options(0x71);
    let s8 = profiles()
        .into_iter()
        .flat_map(|profile| [(profile.clone(), 0x01, 247), (profile, 0x03, 239)]);
    for (profile, level, limit) in s8.chain([(s16(), 0x01, 239), (s16(), 0x03, 223)]) {
        let mut wire = Wire::to(&profile);
        let mut manager = wire.open(&Options::new().with_level(Level(level))).await;
        assert_eq!(manager.get_ref().link().max_data, limit);
        let of = |len| command("80F24002").with_data(vec![0; len]);
        let error = manager.get_mut().exchange(&of(limit + 1)).await.unwrap_err();
        assert_eq!((error.kind(), error.outcome()), (ErrorKind::InvalidCommand, Outcome::NotSent));
        manager.get_mut().exchange(&of(limit)).await.unwrap();
        manager.list().await.unwrap();
    }
}

#[tokio::test]
async fn a_command_for_another_logical_channel_is_refused() {
    let mut wire = Wire::to(&Profile::acosj());
    let mut manager = wire.open(&Options::new()).await;
    let error = manager.get_mut().exchange(&command("81CA00E000")).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidCommand);
    manager.list().await.unwrap();
}

async fn assert_ended(manager: &mut Manager<'_>) {
    let sent = wire(manager).sent.len();
    let error = manager.get_mut().exchange(&command("80CA00E000")).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Closed, Outcome::NotSent));
    assert_eq!(wire(manager).sent.len(), sent);
    assert!(manager.session().dek().is_err());
}

#[tokio::test]
async fn a_bad_or_missing_response_mac_ends_the_channel() {
    let edits: [fn(Response) -> Response; 5] = [
        |answer| Response::ok([&[!answer.data()[0]], &answer.data()[1..]].concat()),
        |answer| Response::new(answer.into_data(), StatusWord(0x6310)),
        |_| StatusWord::SUCCESS.into(),
        |_| StatusWord(0x6283).into(),
        |_| StatusWord(0x6310).into(),
    ];
    for profile in [Profile::scp02().with_options(0x75), Profile::scp03()] {
        for edit in edits {
            let mut card = Wire::to(&profile);
            let mut manager = card.open(&Options::new().with_level(Level::C_MAC_R_MAC)).await;
            wire(&mut manager).fault = Some(Fault::Edit(edit));
            let error = manager.get_mut().exchange(&command("80CA00E000")).await.unwrap_err();
            assert_eq!((error.kind(), error.outcome()), (ErrorKind::Security, Outcome::Unknown));
            assert_ended(&mut manager).await;
        }
    }
}

#[tokio::test]
async fn an_error_without_a_mac_passes_without_data_and_the_channel_stays() {
    for profile in [Profile::scp02().with_options(0x75), Profile::scp03()] {
        let mut card = Wire::to(&profile);
        let mut manager = card.open(&Options::new().with_level(Level::C_ENC_R_MAC)).await;
        wire(&mut manager).fault =
            Some(Fault::Edit(|answer| Response::new(*b"junk", answer.status())));
        let answer = manager.get_mut().exchange(&command("80CA123400")).await.unwrap();
        assert_eq!(answer, StatusWord::DATA_NOT_FOUND.into());
        manager.list().await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn an_unknown_outcome_a_dropped_future_or_a_reset_ends_the_channel() {
    let mut card = Wire::to(&Profile::scp03());
    for fault in [Fault::Fail(Error::unknown(ErrorKind::Timeout, "late")), Fault::Hang] {
        let mut manager = card.open(&Options::new()).await;
        wire(&mut manager).fault = Some(fault);
        let result = tokio::time::timeout(Duration::from_secs(1), manager.list()).await;
        assert!(!matches!(result, Ok(Ok(_))));
        assert_ended(&mut manager).await;
    }
    let mut manager = card.open(&Options::new()).await;
    manager.get_mut().reset().await.unwrap();
    assert_ended(&mut manager).await;
}

#[tokio::test]
async fn a_command_that_was_not_sent_leaves_the_channel_as_it_was() {
    for profile in profiles() {
        let mut card = Wire::to(&profile);
        let mut manager = card.open(&Options::new().with_level(Level::C_ENC)).await;
        wire(&mut manager).fault = Some(Fault::Fail(Error::not_sent(ErrorKind::InUse, "busy")));
        manager.list().await.unwrap_err();
        manager.list().await.unwrap();
    }
}

#[tokio::test]
async fn empty_data_is_not_encrypted_and_counts_unless_told_otherwise() {
    for profile in profiles() {
        let mut card = Wire::to(&profile);
        let mut manager = card.open(&Options::new().with_level(Level::C_ENC)).await;
        manager.get_data(0xE0).await.unwrap().unwrap();
        assert_eq!(wire(&mut manager).sent.last().unwrap().data().len(), 8);
        manager.list().await.unwrap();
    }

    // Not counted, an empty command leaves the next one's ciphertext as if it had not been sent.
    let ciphertext = async |counted, empty_first| {
        let mut card = Wire::to(&Profile::scp03());
        let options = Options::new().with_level(Level::C_ENC).with_empty_commands_counted(counted);
        let mut manager =
            card.open(&options.with_host_challenge("00".repeat(8).parse().unwrap())).await;
        if empty_first {
            manager.get_data(0xE0).await.unwrap();
        }
        manager.get_mut().exchange(&command("80F28002024F00")).await.unwrap();
        card.sent.last().unwrap().data()[..16].to_vec()
    };
    assert_eq!(ciphertext(false, true).await, ciphertext(true, false).await);
    assert_ne!(ciphertext(true, true).await, ciphertext(true, false).await);
}

#[tokio::test]
async fn names_and_sensitive_marks_survive() {
    let mut card = Wire::to(&Profile::acosj());
    let secret = Command::new(0x80, 0x10, 0, 0).with_data(*b"1234").with_name("OURS");
    let secret = secret.with_sensitive_data().with_sensitive_response();
    card.open(&Options::new()).await.get_mut().exchange(&secret).await.unwrap();
    let sent = card.sent.last().unwrap();
    assert!(
        sent.has_sensitive_data() && sent.has_sensitive_response() && sent.name() == Some("OURS")
    );
}

#[tokio::test]
async fn a_secured_card_demands_macs() {
    let mut card = Wire::to(&Profile::acosj().with_life_cycle(LifeCycle::SECURED));
    let plain = Options::new().with_level(Level::AUTHENTICATED);
    let listed = async { card.open_with(&StaticKeys::test_keys(), &plain).await?.list().await };
    assert_eq!(refusal(listed.await), StatusWord::SECURITY_NOT_SATISFIED);
    work(&mut card.open(&Options::new()).await).await;
}
