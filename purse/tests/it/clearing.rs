use chipwire_crypto::{AnyKey, Cipher};
use chipwire_keysys::pboc;
use chipwire_purse::batch::MasterKey;
use chipwire_purse::clearing::{Clearing, DateOrder, Event, Level, Reason, Report};
use chipwire_purse::{Direction, Money, Profile, Tac, Transaction, TransactionType};
use proptest::prelude::*;

const HEADER: &str = "serial,type,amount,terminal,terminal_seq,counter,balance,time,tac";

fn master(cipher: Cipher) -> AnyKey {
    AnyKey::new(cipher, b"a key for a test").unwrap()
}

fn clearing_under(profile: Profile) -> Clearing {
    Clearing::new(MasterKey::new(profile, &master(profile.cipher())).unwrap())
}

fn clearing() -> Clearing {
    clearing_under(Profile::TRIPLE_DES)
}

fn purchase(counter: u16) -> Transaction {
    Transaction {
        serial: "00012001081700000001".parse().unwrap(),
        kind: TransactionType::PURCHASE,
        amount: Money::from_fen(4096),
        terminal: "001122334455".parse().unwrap(),
        terminal_seq: 1000 + u32::from(counter),
        counter,
        balance: Money::ZERO,
        time: "2011-12-21 21:48:22".parse().unwrap(),
        tac: Tac([0; 4]),
    }
}

/// The row of `transaction`, with the TAC that the single operations give it.
fn row_under(profile: Profile, upper: &[[u8; 8]], transaction: Transaction) -> String {
    let Transaction { serial, kind, terminal, terminal_seq, counter, time, .. } = transaction;
    let factors = [upper, &[serial.factor()]].concat();
    let key = pboc::diversify(&master(profile.cipher()), &factors).unwrap();
    let tac = transaction.compute_tac(profile, &key).unwrap();
    let (amount, balance) = (transaction.amount.fen(), transaction.balance.fen());
    format!("{serial},{kind},{amount},{terminal},{terminal_seq},{counter},{balance},{time},{tac}")
}

fn row(transaction: Transaction) -> String {
    row_under(Profile::TRIPLE_DES, &[], transaction)
}

fn clear(clearing: &Clearing, file: impl AsRef<[u8]>) -> (Report, Vec<(u64, Reason)>) {
    let mut flagged = Vec::new();
    let observe = |event: Event<'_>| {
        if let Event::Flagged(row) = event {
            flagged.push((row.line, row.reason.clone()));
        }
        Ok(())
    };
    let report = clearing.run(file.as_ref(), observe).unwrap();
    assert_eq!(
        report.records,
        report.valid + report.invalid + report.duplicates + report.malformed
    );
    (report, flagged)
}

/// What becomes of a right row when the cell in `column` is spelled `cell`.
fn with_cell(clearing: &Clearing, transaction: Transaction, column: usize, cell: &str) -> String {
    let row = row(transaction);
    let quoted = format!("\"{cell}\"");
    let mut cells: Vec<&str> = row.split(',').collect();
    cells[column] = &quoted;
    let (_, flagged) = clear(clearing, format!("{HEADER}\n{}", cells.join(",")));
    flagged.first().map_or("valid".to_owned(), |(_, reason)| reason.to_string())
}

#[test]
fn each_row_counts_once() {
    let load =
        Transaction { kind: TransactionType::LOAD, balance: Money::from_fen(4096), ..purchase(1) };
    let elsewhere = Transaction { terminal: "000000000009".parse().unwrap(), ..purchase(5) };
    let rows = [
        HEADER.to_owned(),
        row(purchase(1)).replace("4096", "4097"),
        row(purchase(1)),
        row(load),
        "not,a,row".to_owned(),
        row(Transaction { amount: Money::from_fen(1), ..purchase(1) }),
        row(elsewhere),
        row(purchase(1)).replace("4096", "4097"),
        row(purchase(1)).replace(",1001,1,", ",1001,2,"),
    ];
    let (report, flagged) = clear(&clearing(), rows.join("\n"));

    let malformed = Reason::Malformed("serial \"not\" is not hex".to_owned());
    let expected = [
        (2, Reason::Invalid),
        (5, malformed),
        (8, Reason::Invalid),
        (6, Reason::Duplicate(3)),
        (9, Reason::Suspect(3)),
    ];
    assert_eq!(flagged, expected);
    assert_eq!((report.records, report.valid, report.duplicates, report.suspects), (8, 4, 1, 1));

    let gaps: Vec<_> =
        report.gaps.iter().map(|g| (g.serial, g.direction, g.first, g.last)).collect();
    assert_eq!(gaps, [(load.serial, Direction::Offline, 3, 4)]);
    let totals = report.terminals.iter().map(|(id, t)| (*id, t.debits.fen, t.credits.fen));
    assert_eq!(
        totals.collect::<Vec<_>>(),
        [(elsewhere.terminal, 4096, 0), (load.terminal, 8192, 4096)]
    );
}

#[test]
fn every_type_cipher_and_level_agrees_with_single_operations() {
    for profile in [Profile::TRIPLE_DES, Profile::SM4] {
        let clearing = clearing_under(profile)
            .with_level(Level::Fixed([1; 8]))
            .with_level(Level::Column("City Code".to_owned()))
            .with_level(Level::Fixed([2; 8]));
        let rows = (0..140_u8).zip([1, 2, 4, 5, 6, 7, 9].into_iter().cycle()).map(|(n, kind)| {
            let transaction = Transaction { kind: TransactionType(kind), ..purchase(n.into()) };
            let row = row_under(profile, &[[1; 8], [n; 8], [2; 8]], transaction);
            format!("{row},{}\n", format!("{n:02x}").repeat(8))
        });
        let bad_factor = format!("{},x\n", row(purchase(0)));
        let file = format!("{HEADER},city_code\n{bad_factor}{}", rows.collect::<String>());
        let (report, _) = clear(&clearing, file);
        assert_eq!((report.valid, report.malformed, report.records), (140, 1, 141));
    }
}

#[test]
fn a_day_of_several_blocks_is_valid_and_repeats_itself_when_doubled() {
    let clearing = clearing().with_level(Level::Column("region".to_owned()));
    let mut day = Vec::new();
    clearing.write_sample_day(10_001, &mut day).unwrap();
    let (report, flagged) = clear(&clearing, day.repeat(2));
    assert_eq!((report.valid, report.duplicates, report.gaps.len()), (10_001, 10_001, 0));
    assert_eq!(report.totals().credits.fen, 2501 * 10_000);
    assert!(
        flagged.into_iter().eq((2..=10_002).map(|line| (line + 10_002, Reason::Duplicate(line))))
    );
}

#[test]
fn rejected_rows_of_several_blocks_come_in_order() {
    let wrong = row(purchase(1)).replace("4096", "4097");
    let file = format!("{HEADER}\n{}", format!("x\n{wrong}\n\n").repeat(4000));
    let (report, flagged) = clear(&clearing(), file);
    assert_eq!((report.malformed, report.invalid), (4000, 4000));
    let found = flagged.iter().map(|(line, reason)| (*line, reason.verdict()));
    assert!(found.eq((0..4000).flat_map(|n| [(3 * n + 2, "malformed"), (3 * n + 3, "invalid")])));
}

#[test]
fn each_copy_names_the_first_row_of_its_card() {
    let first = row(purchase(5));
    let copies = [9, 1].map(|counter| first.replace(",1005,5,", &format!(",1005,{counter},")));
    let other_prefix = first.replacen("0001", "0000", 1);
    let rows = [HEADER, &first, &row(purchase(6)), &copies[0], &copies[1], &other_prefix];
    let (_, flagged) = clear(&clearing(), rows.join("\n"));
    assert_eq!(flagged, [4, 5, 6].map(|line| (line, Reason::Suspect(2))));
}

#[test]
fn usual_spellings_are_read() {
    for (column, cell) in [
        (0, "0x00012001081700000001"),
        (0, "0001 2001 0817 0000 0001"),
        (1, "6"),
        (2, "4,096"),
        (2, "４０９６"),
        (3, "00:11:22:33:44:55"),
        (6, ""),
        (7, "20111221214822"),
        (7, "20111221T214822"),
        (7, "2011-12-21T21:48:22.000+08:00"),
        (7, "2011/12/21 21:48:22"),
        (7, "21.12.2011 21:48:22"),
        (7, "12/21/2011 9:48:22 PM"),
        (7, "21-Dec-2011 21:48:22"),
        (7, "December 21, 2011 21:48:22"),
        (7, "2011年12月21日 下午9时48分22秒"),
    ] {
        assert_eq!(with_cell(&clearing(), purchase(0), column, cell), "valid", "{cell}");
    }
}

#[test]
fn damage_is_named() {
    for (column, cell, cause) in [
        (0, "1.2E+18", "turned into a number by a spreadsheet"),
        (0, "12001081700000001", "stripped its leading zeros"),
        (1, "03", "has no TAC"),
        (1, "08", "not a known type"),
        (2, "40.96", "decimal point"),
        (2, "40,96", "decimal point"),
        (2, "4096.00", "decimal point"),
        (2, "¥40.96", "in yuan"),
        (2, "-4096", "negative"),
        (2, "4294967296", "larger than a card can hold"),
        (4, "", "terminal_seq is empty"),
        (5, "65536", "larger than a card can hold"),
        (7, "01/02/2011 21:48:22", "day and month either way round"),
        (7, "2011/12/21 21:48", "has no seconds"),
        (7, "21/12/11 21:48:22", "no year of four digits"),
        (7, "40898.90859", "day number"),
        (7, "2.01112E+13", "turned into a number"),
        (7, "2011-02-30 21:48:22", "not a time that exists"),
        (8, "\x1B[2J", "\\u{1b}[2J\" is not hex"),
    ] {
        let message = with_cell(&clearing(), purchase(0), column, cell);
        assert!(message.contains(cause), "{cell}: {message}");
    }
}

#[test]
fn the_order_of_dates_can_be_given() {
    let february = Transaction { time: "2011-02-01 00:48:22".parse().unwrap(), ..purchase(0) };
    let read =
        |order| with_cell(&clearing().with_date_order(order), february, 7, "1/2/2011 12:48:22 am");
    assert_eq!(read(DateOrder::DayFirst), "valid");
    assert_eq!(read(DateOrder::MonthFirst), "the TAC is wrong");
}

proptest! {
    #[test]
    fn any_cell_gets_a_verdict(column in 0..9_usize, cell in "[0-9a-fxE+./:, 年-]{0,24}") {
        prop_assert!(!with_cell(&clearing(), purchase(0), column, &cell).is_empty());
    }
}
