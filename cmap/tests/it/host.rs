//! What the host checks, and its driver.

use chipwire_apdu::{Protocol, Response, StatusWord};
use chipwire_cmap::{Error, Flow, Framework, ManagementKey, Manager, Module};
use chipwire_crypto::Cipher;
use chipwire_emulator::Card;
use chipwire_transport::WholeResponses;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::bench::*;

#[test]
fn a_flow_stops_at_each_wrong_mac_of_the_cards() {
    for cipher in CIPHERS {
        let cases = [
            ("install", "00B105", "does not match the key"),
            ("update", "00B105", "does not match the key"),
            ("update", "00B106", "packet 1 is wrong, and the module was not stored"),
            ("update", "00B107", "packet 3 is wrong, and the card may have stored"),
            ("delete", "00B108", "does not match the key"),
            ("promote", "00B108", "does not match the key"),
            ("attach", "00B108", "does not match the key"),
        ];
        for (name, header, message) in cases {
            let mut bench = Bench::furnished(cipher);
            let (_, flow) = every_flow(cipher).into_iter().find(|flow| flow.0 == name).unwrap();
            let flow = bench.run_until(flow, header);
            let answer = spoiled(bench.process(flow.command()).data());
            let error = flow.advance(&Response::ok(answer)).unwrap_err().to_string();
            assert!(error.contains(message), "{name}: {error}");
        }
    }
}

#[test]
fn a_short_answer_is_malformed() {
    let flow = Paused::from(Flow::clear_card(Cipher::Sm4, &CARD_KEY).unwrap());
    let flow = flow.advance(&Response::ok([])).unwrap().unwrap();
    let error = flow.advance(&Response::ok([1, 2, 3])).unwrap_err();
    assert!(matches!(error, Error::Malformed { expected: 4, found: 3, .. }));
}

#[test]
fn bad_input_is_refused_before_the_first_command() {
    let install = |name: &str, code: &[u8], parameters: &[u8]| {
        let framework = Framework::new(NEW, 1).with_parameters(parameters);
        let module = Module::new(name, code);
        Flow::install(Cipher::Sm4, &CARD_KEY, &framework, &NEW_KEY, &module).err()
    };
    assert!(matches!(install("", b"code", &[]), Some(Error::EmptyModule)));
    assert!(matches!(install("name", b"", &[]), Some(Error::EmptyModule)));
    assert!(install("name", b"code", &[0; 239]).is_none());
    assert!(matches!(install("name", b"code", &[0; 240]), Some(Error::FrameworkTooLong(1))));
    for cipher in [Cipher::Des, Cipher::Aes] {
        assert!(matches!(Flow::clear_card(cipher, &CARD_KEY), Err(Error::UnsupportedCipher(_))));
        assert!(matches!(Flow::delete(cipher, NOTE, &NOTE_KEY), Err(Error::UnsupportedCipher(_))));
    }
    assert!(matches!(ManagementKey::new(&[]), Err(Error::KeyLength(0))));
    assert!(matches!(ManagementKey::new(&[0; 17]), Err(Error::KeyLength(17))));
}

#[test]
fn packets_shrink_to_the_link_until_their_numbers_run_out() {
    let mut bench = Bench::furnished(Cipher::Sm4);
    let update = |code| Flow::update_module(Cipher::Sm4, NOTE, &NOTE_KEY, code).unwrap();
    let flow = bench.run_until(update(CODE).with_max_data(32), "00B106");
    assert_eq!(flow.command().data().len(), 32);
    bench.run(flow).unwrap();

    for (code, max_data) in [(CODE, 6), (&[0; 65_536][..], 7)] {
        let error = bench.run(update(code).with_max_data(max_data));
        assert!(matches!(error, Err(Error::ModuleTooLong(_))));
    }
}

#[test]
fn commands_that_carry_keys_stay_out_of_traces() {
    let mut bench = Bench::furnished(Cipher::Sm4);
    let set_key = bench.last_command(Flow::set_card_key(Cipher::Sm4, &CARD_KEY, &NEW_KEY).unwrap());
    let install = bench.run_until(install_new(Cipher::Sm4, &CARD_KEY, CODE), "00B103");
    assert!(set_key.has_sensitive_data() && install.command().has_sensitive_data());
    assert_eq!(format!("{:?}", *CARD_KEY), "ManagementKey(16 bytes)");
}

#[tokio::test]
async fn the_driver_runs_every_flow_on_both_protocols_and_reports_progress() {
    fn sendable<F: Send>(future: F) -> F {
        future
    }
    for protocol in [Protocol::T0, Protocol::T1] {
        for (name, flow) in CIPHERS.into_iter().flat_map(every_flow) {
            let mut bench = Bench::furnished(Cipher::Sm4);
            bench.card.set_protocol(protocol);
            let before = bench.image();
            let mut manager = Manager::new(WholeResponses::new(&mut bench.card));
            assert!(manager.token(Cipher::Sm4, NOTE).await.unwrap().is_made_with(&NOTE_KEY));

            let mut seen = Vec::new();
            let run = manager.run_with_progress(flow, |done, total| seen.push((done, total)));
            sendable(run).await.unwrap();
            seen.dedup();
            match name {
                "install" | "update" => {
                    assert_eq!(seen, [0, 234, 468, 600].map(|done| (done, 600)))
                }
                _ => assert_eq!(seen, [(0, 0)]),
            }
            assert!(bench.image() != before, "{name}");
        }
    }
}

#[tokio::test]
async fn another_kind_of_card_is_named_as_such() {
    let error = Manager::new(Card::bare().unwrap()).run(create_native()).await.unwrap_err();
    assert!(error.to_string().contains("does not have the GM/T"), "{error}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8), ..ProptestConfig::default() })]

    #[test]
    fn no_answer_makes_a_flow_panic_or_pass_for_a_mac(
        data in prop::collection::vec(any::<u8>(), 0..12),
        status in prop_oneof![9 => Just(0x9000), 1 => any::<u16>()],
    ) {
        let response = Response::new(data, StatusWord(status));
        for (name, flow) in CIPHERS.into_iter().flat_map(every_flow) {
            let mut rest = Ok(Some(Paused::from(flow)));
            while let Ok(Some(flow)) = rest {
                rest = flow.advance(&response);
            }
            prop_assert!(rest.is_err() || ["set key", "clear", "native"].contains(&name));
        }
    }
}
