//! Cryptograms in bulk, against the same for one card.

use chipwire_crypto::AnyKey;
use chipwire_crypto::batch::Backend;
use chipwire_keysys::pboc::{self, Factor};
use chipwire_purse::batch::{Level, Mac1Record, MasterKey, Verdict};
use chipwire_purse::{
    Error, Money, Profile, Proposal, Serial, Sm4Session, Sm4TacKey, Tac, TerminalId, Timestamp,
    Transaction, TransactionMac, TransactionType,
};

const PROFILES: [Profile; 3] = [
    Profile::TRIPLE_DES,
    Profile::SM4,
    Profile::SM4.with_sm4_session(Sm4Session::ZeroFilled).with_sm4_tac_key(Sm4TacKey::FoldedTwice),
];

/// Nothing, too few for a kernel, part of a group, and more than a chunk.
const COUNTS: [usize; 5] = [0, 1, 3, 130, 1030];

const REGION: Factor = *b"REGION01";

fn master(profile: Profile) -> AnyKey {
    AnyKey::new(profile.cipher(), b"@ABCDEFGHIJKLMNO").unwrap()
}

fn noise<const N: usize>(row: usize, field: u128) -> [u8; N] {
    let mixed = (row as u128 * 16 + field).wrapping_mul(0x9E37_79B9_7F4A_7C15_F39C_C060_5CED_C835);
    *mixed.to_be_bytes().first_chunk().unwrap()
}

/// Every known type and two unknown ones. Half of the amounts are too high for a limit.
fn transaction(row: usize) -> Transaction {
    Transaction {
        serial: Serial(noise(row, 1)),
        kind: TransactionType(u8::try_from((row + 6) % 10).unwrap()),
        amount: Money::from_fen(u32::from_be_bytes(noise(row, 2)) >> 7),
        terminal: TerminalId(noise(row, 3)),
        terminal_seq: u32::from_be_bytes(noise(row, 4)),
        counter: u16::from_be_bytes(noise(row, 5)),
        balance: Money::from_bytes(noise(row, 6)),
        time: Timestamp::from_bytes(noise(row, 7)),
        tac: Tac([0; 4]),
    }
}

fn record(row: usize) -> Mac1Record {
    let Transaction {
        serial, kind, amount, terminal, terminal_seq, counter, balance, time, ..
    } = transaction(row);
    let mut proposal = Proposal::new(kind, amount, terminal, time);
    (proposal.balance, proposal.counter, proposal.random) = (balance, counter, noise(row, 8));
    proposal.overdraft_limit = Money::from_fen(u32::from_be_bytes(noise(row, 10)) >> 8);
    Mac1Record { serial, terminal_seq, proposal }
}

fn card_key(profile: Profile, row: usize) -> AnyKey {
    let factors = [REGION, noise(row, 9), transaction(row).serial.factor()];
    pboc::diversify(&master(profile), &factors).unwrap()
}

fn single_mac1(profile: Profile, card_key: &AnyKey, record: &Mac1Record) -> Option<TransactionMac> {
    let session = record.proposal.session(profile, record.terminal_seq).apply(card_key).unwrap();
    record.proposal.kind.direction().map(|_| record.proposal.compute_mac1(&session))
}

/// Calls `check` with each backend and count.
fn for_each_batch(profile: Profile, mut check: impl FnMut(&MasterKey, &[Level<'_>], usize)) {
    for backend in Backend::available().chain([Backend::AUTO]) {
        let key = MasterKey::new(profile, &master(profile)).unwrap().with_backend(backend);
        for count in COUNTS {
            let cities: Vec<Factor> = (0..count).map(|row| noise(row, 9)).collect();
            check(&key, &[Level::Fixed(REGION), Level::Each(&cities)], count);
        }
    }
}

/// Gives two of three records their cryptogram, and the third one with a bit flipped.
fn forge(row: usize, right: Option<[u8; 4]>, field: &mut [u8; 4]) -> Verdict {
    let Some(right) = right else { return Verdict::Unverifiable };
    let flip = u32::from(row % 3 == 2) << (row % 32);
    *field = (u32::from_be_bytes(right) ^ flip).to_be_bytes();
    if flip == 0 { Verdict::Valid } else { Verdict::Wrong }
}

#[test]
fn tacs_of_mixed_types_are_those_of_single_cards() {
    for profile in PROFILES {
        let (mut day, mut tacs, mut verdicts) = (Vec::new(), Vec::new(), Vec::new());
        for row in 0..COUNTS[4] {
            let mut transaction = transaction(row);
            let tac = transaction.compute_tac(profile, &card_key(profile, row)).ok();
            verdicts.push(forge(row, tac.map(|tac| tac.0), &mut transaction.tac.0));
            day.push(transaction);
            tacs.push(tac);
        }
        for_each_batch(profile, |key, upper, count| {
            assert!(key.compute_tacs(upper, &day[..count]).unwrap() == tacs[..count], "{key:?}");
            assert!(key.verify_tacs(upper, &day[..count]).unwrap() == verdicts[..count], "{key:?}");
        });
    }
}

#[test]
fn mac1s_of_mixed_types_are_those_of_single_cards() {
    for profile in PROFILES {
        let (mut day, mut macs, mut verdicts) = (Vec::new(), Vec::new(), Vec::new());
        for row in 0..COUNTS[4] {
            let mut record = record(row);
            let mac = single_mac1(profile, &card_key(profile, row), &record);
            let found = record.proposal.mac1.insert(TransactionMac([0; 4]));
            verdicts.push(forge(row, mac.map(|mac| mac.0), &mut found.0));
            day.push(record);
            macs.push(mac);
        }
        for_each_batch(profile, |key, upper, count| {
            assert!(key.compute_mac1s(upper, &day[..count]).unwrap() == macs[..count], "{key:?}");
            assert!(
                key.verify_mac1s(upper, &day[..count]).unwrap() == verdicts[..count],
                "{key:?}"
            );
        });
    }
}

#[test]
fn a_missing_mac1_is_not_valid() {
    let key = MasterKey::new(Profile::SM4, &master(Profile::SM4)).unwrap();
    assert_eq!(key.verify_mac1s(&[], &[record(0)]).unwrap(), [Verdict::Unverifiable]);
}

#[test]
fn an_unsuitable_key_and_a_level_of_another_length_are_refused() {
    let unsuitable = MasterKey::new(Profile::SM4, &master(Profile::TRIPLE_DES));
    assert!(matches!(unsuitable, Err(Error::UnsuitableKey { .. })));

    let key = MasterKey::new(Profile::SM4, &master(Profile::SM4)).unwrap();
    for factors in [&[REGION; 1][..], &[REGION; 3]] {
        let error = key.verify_tacs(&[Level::Each(factors)], &[transaction(0); 2]).unwrap_err();
        assert!(error.to_string().contains("2 keys needs as many inputs"), "{error}");
    }
}
