//! Times, money, and parsers that get anything.

use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_purse::commands::{self, Proof};
use chipwire_purse::psam::{self, PsamInfo};
use chipwire_purse::{
    ApplicationData, BlockList, Cardholder, Date, Fci, LogRecord, Money, TimeError, Timestamp,
    TransactionType,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::scheme::*;

#[test]
fn times_are_read_in_every_usual_form_and_checked() {
    let time = Timestamp::from_bytes([0x20, 0x24, 0x02, 0x29, 0x03, 0x04, 0x05]);
    for text in
        ["20240229030405", "2024-02-29 03:04:05", "2024-02-29T03:04:05", " 2024/2/29 3:04:05"]
    {
        assert_eq!(text.parse(), Ok(time), "{text}");
    }
    assert_eq!(Timestamp::from_unix(1_709_175_845), Ok(time));
    assert_eq!(Timestamp::from_unix(u64::MAX), Err(TimeError::Range));
    for text in ["21000229000000", "20241301000000", "20240100000000", "20240101240000"] {
        assert_eq!(text.parse::<Timestamp>(), Err(TimeError::Range), "{text}");
    }
    for text in ["", "2024022903040", "202402290304055", "2024-02-29 03:04", "29/02/2024 03:04:05"]
    {
        assert_eq!(text.parse::<Timestamp>(), Err(TimeError::TimeForm), "{text}");
    }
    assert!(time.date().is_valid() && !Date::from_bytes([0x20, 0x24, 0x01, 0x0A]).is_valid());
}

#[test]
fn money_does_not_wrap() {
    assert_eq!(Money::MAX.checked_add(Money::from_fen(1)), None);
    assert_eq!(Money::ZERO.checked_sub(Money::from_fen(1)), None);
    assert_eq!(format!("{:>6}|{}", Money::from_fen(5), Money::MAX), "  0.05|42949672.95");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_bytes_make_a_parser_panic(bytes in prop::collection::vec(any::<u8>(), 0..64)) {
        let _ = (Fci::parse(&bytes), LogRecord::parse(&bytes), Cardholder::parse(&bytes));
        let _ = (PsamInfo::parse(&bytes), psam::parse_mac1(&bytes), commands::parse_balance(&bytes));
        let _ = Proof::parse(TransactionType::PURCHASE, &bytes);
        if let Ok(file) = ApplicationData::parse(&bytes) {
            prop_assert_eq!(file.encode(), bytes);
            let _ = (file.start.is_valid(), file.start.to_string());
        }
    }

    #[test]
    fn no_text_makes_a_parser_panic(text in "[0-9 T:/,\"\n\\-é]{0,24}") {
        let _ = (text.parse::<Date>(), BlockList::parse(&text));
        if let Ok(time) = text.parse::<Timestamp>() {
            prop_assert_eq!(time.to_string().parse(), Ok(time));
        }
    }

    #[test]
    fn no_card_makes_a_terminal_panic(
        kind in 1..10u8,
        amount in prop_oneof![0..100u32, any::<u32>()],
        noise in prop::collection::vec(prop::option::weighted(0.3, (any::<[u8; 32]>(), 0..4u8)), 12),
    ) {
        let mut noise = noise.into_iter();
        let card = DES.card(1).with_deposit(chipwire_emulator::purse::Account::new());
        let mut link = Tampered(card.build().unwrap(), |_: &Command, real: Response| {
            Ok(match noise.next().flatten() {
                None => real,
                Some((bytes, 0)) => StatusWord::from([bytes[0], bytes[1]]).into(),
                Some((bytes, 1)) => Response::ok(&bytes[..usize::from(bytes[0] % 32)]),
                Some((bytes, _)) => Response::ok(&bytes[..real.data().len().min(32)]),
            })
        });
        let (mut terminal, order) = (DES.terminal(1), order(TransactionType(kind), amount));
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            for _ in 0..3 {
                let _ = run(&mut terminal, &mut link, &order).await.map_err(|error| error.to_string());
            }
        });
    }
}
