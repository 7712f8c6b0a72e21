use chipwire_apdu::{Aid, Protocol};
use chipwire_emulator::{Error, Tear};
use chipwire_testkit::command;
use chipwire_transport::{Outcome, Transport, WholeResponses};

use crate::probe::{FIRST, card, expect};

const READ: &str = "8001000000";
const COUNTS: &str = "8003000000";
const SELECT_SECOND: (&str, &str) = ("00A4040005F00000000200", "F0000000029000");

#[test]
fn selection_goes_by_whole_and_partial_names() {
    expect(
        &mut card(),
        &[
            (READ, "119000"),
            SELECT_SECOND,
            ("00A4040005F00000000300", "6A82"),
            (READ, "229000"),
            ("00A4040002F00000", "F0000000019000"),
            ("00A4040202F00000", "F0000000029000"),
            ("00A4040202F00000", "6A82"),
            ("00A4040C05F000000001", "9000"),
        ],
    );
}

#[test]
fn each_kind_of_memory_lasts_as_long_as_it_should() {
    let mut card = card();
    expect(&mut card, &[(COUNTS, "0101009000"), (COUNTS, "0202009000"), SELECT_SECOND]);
    expect(&mut card, &[("00A4040C05F000000001", "9000"), (COUNTS, "0103019000")]);
    card.power_cycle();
    expect(&mut card, &[(COUNTS, "0101019000")]);
}

#[test]
fn logical_channels_keep_their_own_selection() {
    expect(
        &mut card(),
        &[
            ("8101000000", "6881"),
            ("0070000001", "019000"),
            ("8101000000", "6999"),
            ("01A4040C05F000000001", "6985"),
            ("01A4040C05F000000002", "9000"),
            ("8101000000", "229000"),
            ("00A4040C05F000000002", "6985"),
            (READ, "119000"),
            ("00708001", "9000"),
            ("8101000000", "6881"),
            ("00700013", "9000"),
            ("4FA4040C05F000000002", "9000"),
            ("CF01000000", "229000"),
            ("00708000", "6881"),
        ],
    );
}

#[test]
fn a_failed_command_changes_nothing() {
    expect(
        &mut card(),
        &[
            ("8002010001AA", "6A80"),
            ("80090000", "6A84"),
            ("8002020001AA", "6F00"),
            (READ, "6999"),
            ("00A4040C05F000000001", "9000"),
            (READ, "119000"),
        ],
    );
}

#[test]
fn a_failed_installation_leaves_no_application() {
    let mut card = card();
    let before = card.to_image().unwrap();
    let aid = Aid::from_array([0xF0, 0, 0, 0, 3]);
    assert!(card.install(aid, "probe", &[0xFF]).is_err());
    assert!(matches!(card.install(aid, "unbound", &[]), Err(Error::Unbound)));
    assert!(card.install(FIRST, "probe", &[]).is_err());
    assert!(before.matches(card.to_image().unwrap().expose_secret()));
}

#[test]
fn a_transaction_spans_commands() {
    let begun = [("80040000", "9000"), ("8002000001AA", "9000"), (READ, "AA9000")];
    let mut card = card();
    expect(&mut card, &begun);
    card.power_cycle();
    expect(&mut card, &[(READ, "119000")]);

    for (ending, answer) in [("80FF0000", "6D00"), ("00A4040C05F000000001", "9000")] {
        expect(&mut card, &begun);
        expect(&mut card, &[(ending, answer), (READ, "119000"), ("80050000", "6985")]);
    }

    expect(&mut card, &begun);
    expect(&mut card, &[("01A4040C05F000000002", "6985"), ("80050000", "9000")]);
    card.power_cycle();
    expect(&mut card, &[(READ, "AA9000")]);
}

#[test]
fn a_wrong_pin_counts_whatever_is_undone() {
    let mut card = card();
    expect(&mut card, &[("80060000", "63C1"), ("80060100", "9000")]);
    expect(&mut card, &[("80040000", "9000"), ("80060000", "63C1")]);
    card.power_cycle();
    expect(&mut card, &[("80060000", "63C0"), ("80060100", "6983")]);
}

#[test]
fn shared_interfaces_answer_and_cannot_recurse_for_ever() {
    expect(&mut card(), &[("8007000000", "229000"), ("8007000001AA", "6985")]);
}

#[test]
fn a_failed_call_is_undone_even_if_the_client_goes_on() {
    expect(&mut card(), &[("800B000001AA", "009000"), ("8007000000", "229000")]);
}

#[test]
fn chains_are_joined() {
    expect(
        &mut card(),
        &[
            ("9002000001AA", "9000"),
            ("8002000001BB", "9000"),
            (READ, "AABB9000"),
            ("9002000001CC", "9000"),
            (READ, "6883"),
            (READ, "AABB9000"),
        ],
    );
}

#[test]
fn t0_answers_61xx_and_6cxx_and_runs_the_command_once() {
    let mut card = card();
    assert_eq!(card.atr().parse().unwrap().protocols(), [Protocol::T1]);
    card.set_protocol(Protocol::T0);
    assert_eq!(card.atr().parse().unwrap().protocols(), [Protocol::T0]);
    expect(
        &mut card,
        &[
            ("8008000200", "6C02"),
            ("8008000202", "01019000"),
            ("8008000301AA", "6103"),
            ("00C0000001", "026102"),
            ("00C0000000", "6C02"),
            ("00C0000002", "02029000"),
            ("00C0000002", "6985"),
        ],
    );
}

#[tokio::test]
async fn long_responses_arrive_whole_on_both_protocols() {
    for protocol in [Protocol::T0, Protocol::T1] {
        for length in [0, 1, 255, 256, 257, 512, 700] {
            for tail in ["00", "01AA00", "000000"] {
                let mut card = card();
                card.set_protocol(protocol);
                let sent = command(&format!("8008{length:04X}{tail}"));
                let response = WholeResponses::new(card).exchange(&sent).await.unwrap();
                assert_eq!(response.success(&sent), Ok(&vec![1; length][..]), "{protocol} {sent}");
            }
        }
    }
}

#[test]
fn a_tear_keeps_all_of_a_command_or_none() {
    for (moment, kept) in [(Tear::BeforeCommit, "119000"), (Tear::AfterCommit, "AA9000")] {
        let mut card = card();
        card.tear(moment, 1);
        expect(&mut card, &[(READ, "119000")]);
        assert_eq!(card.process(&command("8002000001AA")).unwrap_err().outcome(), Outcome::Unknown);
        assert_eq!(card.process(&command(READ)).unwrap_err().outcome(), Outcome::NotSent);
        card.power_cycle();
        expect(&mut card, &[(READ, kept)]);
    }
}

#[test]
fn random_numbers_can_be_dictated() {
    let [first, second] = [card(), card()].map(|mut card| {
        card.seed_random(7);
        card.queue_random(&[0xAB, 0xCD]);
        card.process(&command("800A000004")).unwrap()
    });
    assert_eq!(first, second);
    assert!(first.data().starts_with(&[0xAB, 0xCD]));
}

#[test]
fn managing_another_channel_does_not_undo_a_transaction() {
    let mut card = card();
    expect(&mut card, &[("01A4040005F00000000200", "F0000000029000")]);
    expect(&mut card, &[("80040000", "9000"), ("8002000001AA", "9000")]);
    expect(&mut card, &[("00708001", "6985"), ("0070000001", "6985"), ("80050000", "9000")]);
    card.power_cycle();
    expect(&mut card, &[(READ, "AA9000")]);
}

#[test]
fn a_torn_card_does_not_answer_a_malformed_command() {
    let mut card = card();
    card.tear(Tear::AfterCommit, 0);
    card.process(&command(READ)).unwrap_err();
    assert_eq!(card.process_bytes(&[0x80]).unwrap_err().outcome(), Outcome::NotSent);
}
