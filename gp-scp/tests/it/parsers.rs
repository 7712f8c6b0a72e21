//! Nothing that a card or a file holds makes a parser panic.

use chipwire_apdu::Response;
use chipwire_gp_scp::card_data::CardData;
use chipwire_gp_scp::delegation::Receipt;
use chipwire_gp_scp::scp11::{Certificate, Curve, PrivateKey, PublicKey, Trust};
use chipwire_gp_scp::{Domain, Handshake, LoadFile, Options, Privileges, Registry, Scope};
use chipwire_testkit::{bytes, fixture, to_hex};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::bench::sample;
use crate::scp11::pem;

/// One of `seeds` with a few bytes changed, whole or cut short.
fn damaged(seeds: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    (select(seeds), vec(any::<(Index, u8)>(), 0..4), any::<Option<Index>>()).prop_map(
        |(mut seed, changes, end)| {
            changes.into_iter().for_each(|(place, byte)| *place.get_mut(&mut seed) = byte);
            seed.truncate(end.map_or(usize::MAX, |end| end.index(seed.len())));
            seed
        },
    )
}

fn answers() -> Vec<Vec<u8>> {
    let answers = [
        "6F248405F001020304A51B7315640B06092A864886FC6B040255600606042A8648019F6501FF",
        "E3174F05F0000000019F700107C50180CE0201008401F0",
        "05F00000000101000105F000000002",
        "E010C00401018010C0080102FF8800100100",
        "670FA007800102810215558101FF830102",
        "FF210A81010282020100830110",
        "1008010203040506070802000703AABBCC",
        "0000000000000000000001037011111111111111112222222222222222000001",
    ];
    answers.map(bytes).into()
}

fn load_files() -> Vec<Vec<u8>> {
    let ijc = sample().encode();
    vec![
        std::fs::read(fixture("acosj_sample.cap")).unwrap(),
        crate::load_file::script(&ijc).into(),
        ijc,
    ]
}

fn credentials() -> Vec<Vec<u8>> {
    let certificate = Certificate::parse_chain(&pem("card")).unwrap().remove(0);
    let key = to_hex(certificate.public_key().as_bytes());
    let own_format = bytes(&format!(
        "7F215F4201015F20010295020080 5F240420301231 7F4946B041{key}F00100 5F370100"
    ));
    assert_eq!(Certificate::parse_chain(&own_format).unwrap()[0].subject(), "02");
    vec![certificate.as_bytes().to_vec(), pem("card"), pem("root-key"), own_format]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1024, rng_seed: RngSeed::Fixed(7816), ..ProptestConfig::default() })]

    #[test]
    fn of_answers(answer in damaged(answers())) {
        prop_assert!(Domain::parse(Domain::CARD_MANAGER, &answer).max_data() <= 255);
        for scope in [Scope::Applications, Scope::PackagesAndModules] {
            prop_assert!(Registry::parse(scope, &answer).entries.len() <= answer.len() / 3);
        }
        CardData::TAGS.iter().for_each(|&tag| CardData::default().set(tag, &answer));
        Receipt::parse(&answer);
        let _ = String::from_utf8_lossy(&answer).parse::<Privileges>();
        let (handshake, _) = Handshake::begin(&Options::new(), [0; 16]).unwrap();
        let _ = handshake.card_info(&Response::ok(answer));
    }

    #[test]
    fn of_load_files(file in damaged(load_files())) {
        if let Ok(file) = LoadFile::parse(&file) {
            prop_assert!(file.components().count() >= 2);
        }
    }

    #[test]
    fn of_credentials(file in damaged(credentials())) {
        let _ = (Trust::parse(&file), PublicKey::from_point(&file));
        prop_assert!(PrivateKey::parse(Curve::P384, &file).is_err() || file.len() == 48);
    }
}
