use std::sync::LazyLock;

use chipwire_emulator::gp::{Credentials, Curve, Profile};
use chipwire_testkit::{bytes, command};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::host::{APP, FILE, Host, MODULE, fields, object, package};

/// The runtime's answer to a panic.
const PANIC: u16 = 0x6F00;

static CREDENTIALS: LazyLock<Credentials> =
    LazyLock::new(|| Credentials::generate(Curve::P256).unwrap());

fn spoil(mut data: Vec<u8>, changes: &[(Index, u8)], cut: Option<Index>) -> Vec<u8> {
    changes.iter().for_each(|(at, byte)| *at.get_mut(&mut data) = *byte);
    data.truncate(cut.map_or(data.len(), |cut| cut.index(data.len())));
    data
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(48)
    })]

    #[test]
    fn spoiled_management_is_done_or_changes_nothing(
        changes in prop::collection::vec(any::<(Index, u8)>(), 0..3),
        cut in any::<Option<Index>>(),
    ) {
        let mut host = Host::new();
        host.install("0C", MODULE, "00");
        let other = "F000000002";
        for (header, data) in [
            ("80E88000", object(0xC4, &package(other, &[APP], &[(FILE, [0, 1])]))),
            ("80E60C00", fields(&[FILE, MODULE, APP, "00", "C90101EF04C6020001", ""])),
            ("80E61000", fields(&[APP, "", MODULE, "", "", ""])),
            ("80E64000", fields(&["", "", MODULE, "040000", "", ""])),
            ("80D80081", host.key_data(1, &[1; 16], 3)),
            ("80D80001", [vec![0x70], object(0xA1, &[0xC5; 128]), bytes("A00103 00")].concat()),
            ("80E28000", bytes("0070 03 420101 0101 FF0001 AA")),
            ("80E29000", bytes("A604 830201FF 7003 930101")),
            ("80F21002", bytes("4F01F0 9F700101 5C024FCC")),
            ("80F06080", bytes(MODULE)),
            ("80E40080", object(0x4F, &bytes(FILE))),
        ] {
            host.send("80E60200", &fields(&[other, "", "", "", ""]));
            let before = host.image();
            let status = host.status(header, &spoil(data, &changes, cut));
            prop_assert_ne!(status, PANIC, "{}", header);
            prop_assert!(status == 0x9000 || host.image() == before, "{}", header);
        }
    }

    #[test]
    fn a_spoiled_certificate_is_refused(at in any::<Index>(), flip in 1..=u8::MAX) {
        let mut card = Profile::scp11(&CREDENTIALS).build().unwrap();
        let mut certificate = CREDENTIALS.host_certificates()[0].clone();
        *at.get_mut(&mut certificate) ^= flip;
        let status = card.process(&command("802A0190").with_data(certificate)).unwrap().status();
        prop_assert!(matches!(status.0, 0x6600 | 0x6A80), "{}", status);
    }

    #[test]
    fn no_handshake_panics(data in prop::collection::vec(any::<u8>(), 0..40)) {
        for profile in [Profile::scp01(), Profile::acosj(), Profile::scp11(&CREDENTIALS)] {
            let mut host = Host::before(profile);
            for header in ["80500000", "84820300", "802A0110", "80880113", "80CABF21"] {
                host.ok("80500000", &[0; 8]);
                prop_assert_ne!(host.status(header, &data), PANIC);
            }
        }
    }
}
