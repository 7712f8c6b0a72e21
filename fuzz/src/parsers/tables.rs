//! CSV files.

use std::io::{self, Read};
use std::sync::LazyLock;

use chipwire_purse::Profile;
use chipwire_purse::batch::MasterKey;
use chipwire_purse::clearing::{Clearing, DateOrder, Event, Reason};
use chipwire_terminal::Cardholders;
use chipwire_text::table::Table;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::input::Input;
use crate::shown;
use crate::specimen::{HOLDERS, SCHEME, key};

pub(crate) fn run(input: &[u8]) {
    let mut input = Input(input);
    input.pick(&[table, clearing, cardholders])(input.byte(), input.0);
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut day = Vec::new();
    house().write_sample_day(5, &mut day).unwrap();
    let day = String::from_utf8(day).unwrap();
    let row = "00012001081700000001,06,4096,001122334455,1,0,0,21/12/2011 9:48:22 PM,1183BBA1";
    let texts = [
        (0, "\u{FEFF}sep=;\r\nA;\"b c\"\r\n1;\"2\n\"\"3\"\"\"\r\n;;\r\n".to_owned()),
        (0, "a\tb\n张三\t=\"01\"\n".to_owned()),
        (1, format!("{day}{}\n{row}\n", day.lines().last().unwrap())),
        (1, day.replace(',', ";")),
        (2, HOLDERS.to_owned()),
    ];
    let wide = "a,b\r\n1,2\r\n".encode_utf16().flat_map(u16::to_be_bytes);
    let wide = [0, 3, 0xFE, 0xFF].into_iter().chain(wide).collect();
    let narrow = texts.map(|(parser, text)| [&[parser, 7], text.as_bytes()].concat());
    narrow.into_iter().chain([wide]).collect()
}

/// Hands out at most so many bytes at a time, as a pipe may.
struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = buffer.len().min(self.1);
        self.0.read(&mut buffer[..len])
    }
}

/// The rows do not depend on how the bytes arrive.
fn table(piece: u8, file: &[u8]) {
    let read = |piece| {
        let mut table = Table::new(Trickle(file, piece), &[]).ok()?;
        let (columns, mut found) = (table.columns().len(), Vec::new());
        while let Some(block) = table.next_block().ok()? {
            let mut rows = block.rows();
            while let Some(row) = rows.next_row() {
                let cells: Vec<_> = (0..columns.min(8)).map(|column| row.text(column)).collect();
                found.push((row.line(), row.error(), row.source(), cells));
            }
        }
        Some(found)
    };
    let rows = read(usize::MAX);
    assert_eq!(read(usize::from(piece) + 1), rows);
    let rows = rows.unwrap_or_default();
    assert!(rows.len() <= file.len() && rows.is_sorted_by(|one, next| one.0 < next.0));
}

fn house() -> Clearing {
    Clearing::new(MasterKey::new(Profile::TRIPLE_DES, &key()).unwrap())
}

/// Each row counts once, and is flagged unless it is valid.
fn clearing(order: u8, file: &[u8]) {
    static POOL: LazyLock<ThreadPool> =
        LazyLock::new(|| ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    let house = match order % 3 {
        0 => house(),
        1 => house().with_date_order(DateOrder::DayFirst),
        _ => house().with_date_order(DateOrder::MonthFirst),
    };
    let mut flagged = 0;
    let observe = |event: Event<'_>| {
        if let Event::Flagged(row) = event {
            assert!(!row.reason.to_string().is_empty());
            flagged += u64::from(!matches!(row.reason, Reason::Suspect(_)));
        }
        Ok(())
    };
    let Some(report) = shown(POOL.install(|| house.run(file, observe))) else { return };
    assert_eq!(report.invalid + report.duplicates + report.malformed, flagged);
    assert_eq!(report.valid + flagged, report.records);
    let totals = report.totals();
    assert!(totals.debits.count + totals.credits.count <= report.valid);
    assert!(report.gaps.iter().all(|gap| gap.first <= gap.last));
}

/// No number is given twice, and each value that was taken can be written again.
fn cardholders(_: u8, file: &[u8]) {
    let text = String::from_utf8_lossy(file);
    let Some(holders) = shown(Cardholders::parse(&text, &SCHEME)) else { return };
    let holders = holders.as_slice();
    for (index, holder) in holders.iter().enumerate() {
        assert!(holders[..index].iter().all(|other| other.number() != holder.number()));
        for field in SCHEME.fields() {
            if let Some(value) = holder.value(field) {
                field.layout().encode(&value).unwrap();
            }
        }
    }
}
