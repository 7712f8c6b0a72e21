//! Host and card, each alone, against cryptograms that the `openssl` command computed.
//!
//! `../known_answers/generate.sh` wrote the traces, and says how to repeat that.

use chipwire_apdu::Aid;
use chipwire_cmap::{Flow, Framework, ManagementKey, Manager, Module};
use chipwire_crypto::Cipher;
use chipwire_emulator::cmap::{Profile, samples};
use chipwire_testkit::{bytes, command};
use chipwire_transport::Replay;

const TRACES: [(Cipher, &str); 2] = [
    (Cipher::TripleDes, include_str!("../known_answers/3des.trace")),
    (Cipher::Sm4, include_str!("../known_answers/sm4.trace")),
];

#[tokio::test]
async fn the_host_sends_and_accepts_what_openssl_computed() {
    let key = |hex| ManagementKey::new(&bytes(hex)).unwrap();
    let (initial, first_key) = (ManagementKey::initial(), key("A0A1A2A3A4A5A6A7A8A9AAAB"));
    let card_key = key("00112233445566778899AABBCCDDEEFF");
    let app: Aid = "F00102030405060708090A0B0C0D0E0F".parse().unwrap();
    let app_key = key("0123456789ABCDEFFEDCBA9876543210");
    let (domain, domain_key) = ("F0D1D2D3D4".parse().unwrap(), key("C0C1C2C3C4C5C6C7C8C9"));
    let code = Vec::from_iter((0..251).cycle().take(500));
    let framework = Framework::new(app, 0xDF01).with_parameters(&[0xCA, 0xFE]);
    let module = Module::new(samples::NOTE, &code);
    let filter = Module::new(samples::READ_ONLY, b"filter").with_security_domain(true);

    for (cipher, trace) in TRACES {
        let flows = [
            Flow::set_card_key(cipher, &initial, &first_key),
            Flow::set_card_key(cipher, &first_key, &card_key),
            Flow::install(cipher, &card_key, &framework, &app_key, &module),
            Flow::install(cipher, &card_key, &Framework::new(domain, 0xDF02), &domain_key, &filter),
            Flow::update_module(cipher, app, &app_key, b"second version"),
            Flow::create_native(&Framework::new(samples::ADMIN_AID, 0xDF03)),
            Flow::promote(cipher, &card_key, app),
            Flow::attach(cipher, domain, &domain_key, app, &app_key),
            Flow::delete(cipher, app, &app_key),
            Flow::clear_card(cipher, &card_key),
        ];
        let mut manager = Manager::new(trace.parse::<Replay>().unwrap());
        for flow in flows {
            manager.run(flow.unwrap()).await.unwrap();
        }
        assert_eq!(manager.get_ref().remaining(), 0);
    }
}

#[test]
fn the_card_accepts_and_answers_what_openssl_computed() {
    for (_, trace) in TRACES {
        let mut card = Profile::new().build().unwrap();
        card.queue_random(&Vec::from_iter(1..=255));
        let lines = |mark| trace.lines().filter_map(move |line| line.strip_prefix(mark));
        assert_eq!(lines("> ").count(), 37);
        for (sent, expected) in lines("> ").zip(lines("< ")) {
            assert_eq!(card.process(&command(sent)).unwrap().to_string(), expected, "{sent}");
        }
    }
}
