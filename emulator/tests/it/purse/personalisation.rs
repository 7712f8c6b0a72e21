use chipwire_apdu::{Command, StatusWord};
use chipwire_crypto::{Aes, Pin, SecretKey};
use chipwire_emulator::purse::{self, Account, KeyKind, PsamKeyKind, PsamProfile, ReportProfile};
use chipwire_emulator::{Card, Error, Tear};
use chipwire_testkit::{bytes, command};
use proptest::prelude::*;

use super::host::*;
use crate::probe::expect;

const ACTIVATE: &str = "00440000";

const STEPS: [&str; 11] = [
    "800E0000",
    "80E00000 07 3F0200FFFFFFFF",
    "80D40100 15 3FF0F00100 404142434445464748494A4B4C4D4E4F",
    "80D40100 15 34F0F00100 404142434445464748494A4B4C4D4E4F",
    "80D40100 15 36F0F00100 404142434445464748494A4B4C4D4E4F",
    "80D40100 08 3AF0EF0133 123456",
    "80E00015 07 E8001EF0F0FFFF",
    "00D69500 02 1234",
    "80E00002 0B 2F0208F000FF18 00000064",
    "80E00018 07 2E0A17F1EFFFFF",
    ACTIVATE,
];

fn blank() -> Card {
    let mut card = Card::bare().unwrap();
    card.install(purse::AID, purse::MODULE, &[]).unwrap();
    card
}

#[test]
fn personalisation_ends_for_good() {
    let card = &mut blank();
    for step in STEPS {
        assert_eq!(send(card, BALANCE), "6985");
        if step != ACTIVATE {
            assert_eq!(send(card, ACTIVATE), "6985");
        }
        ask(card, step);
    }
    let refusals =
        ["6985", "6985", "6987", "6987", "6987", "6987", "6985", "6987", "6985", "6985", "6985"];
    assert_eq!(STEPS.map(|step| send(card, step)), refusals);

    expect(card, &[("00B201C400", "6982"), (VERIFY, "9000"), (&initialize("0002", 101), "9501")]);
    transact(card, 2, 100);
    ask(card, "00B201C400");
    // File 15 was created to be updated with encryption.
    assert_eq!(send_signed(card, "04D69500", "5678"), "6A80");
    assert_eq!(send_signed(card, "04D69500", &encrypt("5678")), "9000");
    assert_eq!(ask(card, "00B0950002"), "5678");
}

#[test]
fn an_interrupted_personalisation_can_be_repeated() {
    for (moment, torn_at) in [Tear::BeforeCommit, Tear::AfterCommit]
        .into_iter()
        .flat_map(|it| (0..STEPS.len()).map(move |at| (it, at)))
    {
        let card = &mut blank();
        card.tear(moment, torn_at);
        assert!(STEPS.iter().any(|step| card.process(&command(step)).is_err()));
        card.power_cycle();
        if (moment, STEPS[torn_at]) != (Tear::AfterCommit, ACTIVATE) {
            STEPS.iter().for_each(|step| drop(ask(card, step)));
        }
        ask(card, VERIFY);
        transact(card, 2, 100);
    }
}

#[test]
fn refuses_malformed_files_and_keys() {
    expect(
        &mut blank(),
        &[
            ("80E00015 07 28001EF0F0FFFF", "9000"),
            ("80E00015 07 28001EF0F0FFFF", "6A89"),
            ("80E00016 07 280000F0F0FFFF", "6A80"),
            ("80E00016 07 38001EF0F0FFFF", "6A80"),
            ("80E00016 06 28001EF0F0FF", "6700"),
            ("80E03F00 07 28001EF0F0FFFF", "6A86"),
            ("80E00003 07 2F0208F000FF18", "6A86"),
            ("80D40100 07 3FF0F001001122", "6700"),
            ("80D40100 0D 3FF0F001041122334455667788", "6700"),
            ("80D40100 0D 20F0F001001122334455667788", "6A80"),
            ("80D40100 07 3AF0EF01001234", "6A80"),
        ],
    );
}

#[test]
fn refuses_unknown_install_parameters_and_unsound_profiles() {
    let refusal = |result: Result<(), Error>| match result {
        Err(Error::Refused(status)) => status,
        other => panic!("{other:?}"),
    };
    // Only the dialect lets its random numbers be dictated.
    for parameters in ["830411223344", "800102", "8001", "840400000001"] {
        let installed =
            Card::bare().unwrap().install(purse::AID, purse::MODULE, &bytes(parameters));
        assert_eq!(refusal(installed), StatusWord::WRONG_DATA);
    }
    for unsound in [
        profile().with_key(KeyKind::Load, 1, 1, &SecretKey::<Aes>::new(&[0; 16])),
        profile().with_purse(Account::new().with_balance(2).with_max_balance(1)),
        profile().with_purse(Account::new().with_overdraft_limit(1 << 24)),
        profile().with_pin(&Pin::packed("1").unwrap()),
    ] {
        let mut card = Card::bare().unwrap();
        refusal(unsound.install(&mut card));
        assert_eq!(send(&mut card, SELECT), "6A82");
    }
    let psam = PsamProfile::new([0; 6]);
    refusal(psam.clone().with_mac2_tries(0).build().map(drop));
    refusal(psam.with_key(PsamKeyKind::Purchase, 8, 1, &key()).build().map(drop));
    assert!(!format!("{:?}", profile()).contains("64, 65"));
}

fn any_command() -> impl Strategy<Value = Command> {
    use prop::sample::select;
    let instructions = bytes(
        "0E 16 18 1A 1E 20 24 44 50 52 54 58 5A 5C 5E 60 62 70 72 82 84 A4 B0 B2 D4 D6 DC E0 E2 FA",
    );
    let parameter = || prop_oneof![3 => 0..6_u8, 1 => select(bytes("16 26 95 AA C4 C5 C8 F0 FF"))];
    let byte = prop_oneof![0..3_u8, select(bytes("28 2A 2C 2E 2F 3A 3F FF"))];
    let data = select(vec![0, 2, 4, 7, 8, 11, 14, 15, 19, 21, 28])
        .prop_flat_map(move |len| prop::collection::vec(byte.clone(), len));
    (
        select(bytes("00 04 80 80 84")),
        select(instructions),
        parameter(),
        parameter(),
        data,
        0..9_usize,
    )
        .prop_map(|(class, instruction, p1, p2, data, ne)| {
            Command::new(class, instruction, p1, p2).with_data(data).with_ne(ne)
        })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// The runtime would answer a panic with 6F00.
    #[test]
    fn no_command_makes_an_applet_panic_or_moves_money(commands in prop::collection::vec(any_command(), 200)) {
        let psam = PsamProfile::new([0; 6]).with_key(PsamKeyKind::Mac, 1, 0, &key());
        let mut cards = [card(), blank(), psam.build().unwrap(), ReportProfile::new().build().unwrap()];
        for command in &commands {
            for card in &mut cards {
                prop_assert_ne!(card.process(command).unwrap().status(), StatusWord::NO_DIAGNOSIS);
            }
        }
        prop_assert!(["000003E89000", "9303"].contains(&send(&mut cards[0], BALANCE).as_str()));
    }
}
