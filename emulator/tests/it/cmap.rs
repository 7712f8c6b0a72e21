//! The GM/T platform's global services. `chipwire-cmap` tests its flows.

use chipwire_apdu::{Aid, Command, StatusWord, iso7816};
use chipwire_emulator::Card;
use chipwire_emulator::cmap::{Profile, SYSTEM_SERVICE, samples};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::probe::{Probe, expect};

mod version_1;

const SELECT_PROBE: &str = "00A4040005F000000001";

/// A card in the Security state, with a probe whose value is `11`.
fn card() -> Card {
    let mut card = Profile::new().build().unwrap();
    card.bind([0xF0, 0, 0, 0, 1], Probe::default);
    card.queue_random(&[1, 2, 3, 4]);
    card.process(&iso7816::select(SYSTEM_SERVICE)).unwrap();
    // From cmap/tests/known_answers/3des.trace.
    let load_key = "00B20200150CBD1BF93BBA7593AEEBED866EAFE349BEE578B7C6";
    let create = "00E0000009 DF01 05F000000001 11";
    expect(&mut card, &[("00B2010004", "010203049000"), (load_key, "9000"), (create, "9000")]);
    card
}

#[test]
fn an_applets_failure_is_undone_and_closes_it_while_the_card_goes_on() {
    let selected = (SELECT_PROBE, "F0000000019000");
    expect(
        &mut card(),
        &[
            selected,
            ("8002020001 99", "6F81"),
            ("8001000000", "6999"),
            selected,
            ("8001000000", "119000"),
        ],
    );
}

#[test]
fn the_card_gives_random_bytes_if_the_application_does_not() {
    let mut card = card();
    card.power_cycle();
    card.queue_random(&[1, 2, 3, 4, 5, 6]);
    expect(
        &mut card,
        &[
            ("0084000004", "010203049000"),
            (SELECT_PROBE, "F0000000019000"),
            ("0084000002", "05069000"),
            ("00840000", "6700"),
            ("0084010004", "6A86"),
        ],
    );
}

#[test]
fn there_are_no_logical_channels() {
    expect(&mut card(), &[("0070000001", "6A81"), ("01A4040005F000000001", "6881")]);
}

#[test]
fn nothing_is_created_inside_an_applets_transaction() {
    let create = format!("00E0000009 DF02 06{}", samples::NOTE_AID);
    let selected = (SELECT_PROBE, "F0000000019000");
    expect(&mut card(), &[selected, ("80040000", "9000"), (&create, "6985"), (&create, "9000")]);
}

#[test]
fn the_system_service_runs_on_no_other_platform() {
    let aid = Aid::from_array([0xF0; 5]);
    for aid in [aid, SYSTEM_SERVICE] {
        assert!(Card::bare().unwrap().install(aid, SYSTEM_SERVICE, &[]).is_err());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8), ..ProptestConfig::default() })]

    #[test]
    fn arbitrary_commands_neither_fail_nor_change_the_card(
        data in prop::collection::vec(prop_oneof![0..4_u8, any::<u8>()], 0..40),
        p2 in 0..2_u8,
    ) {
        let mut card = card();
        let before = card.to_image().unwrap();
        let token = Command::new(0, 0xB1, 8, p2).with_data([0, 5, 0xF0, 0, 0, 0, 1]);
        let challenge = Command::new(0, 0xB2, 1, 0);
        for (instruction, opening) in [(0xB1, &token), (0xB2, &challenge), (0xE0, &token)] {
            for p1 in 0..=0x0D {
                prop_assert!(card.process(opening).unwrap().status().is_success());
                let command = Command::new(0, instruction, p1, p2).with_data(data.clone());
                prop_assert_ne!(card.process(&command).unwrap().status(), StatusWord(0x6F81));
            }
        }
        prop_assert!(before.matches(card.to_image().unwrap().expose_secret()));
    }
}
