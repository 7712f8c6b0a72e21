//! The layouts of other projects' samples, each read as part of a whole card.

use chipwire_apdu::{Aid, Response, StatusWord};
use chipwire_purse::Fci;
use chipwire_purse::transit::{Application, Options};
use chipwire_testkit::{Fields, Value, cases, to_hex};

use super::read_with;

/// The purse `aid` of a card that answers commands that start with `start` with `data`.
fn purse(aid: Aid, start: &str, data: &[u8]) -> Application {
    let (contents, _) = read_with(&Options::new().with_aid(aid), |command| {
        match to_hex(command.header().to_bytes()).as_str() {
            header if header == start => Response::ok(data),
            "00A40400" => Response::ok([]),
            "805C0002" => Response::ok([0; 4]),
            _ => StatusWord::FILE_NOT_FOUND.into(),
        }
    });
    contents.unwrap().purses.remove(0)
}

/// What the reader makes of a case, under the names of the case's fields.
fn observe(kind: &str, data: &[u8]) -> Option<Vec<(&'static str, Value)>> {
    let t_union = "A000000632010105".parse().unwrap();
    let hex = |bytes: &[u8]| Value::from(to_hex(bytes));
    let identity = |purse: Application| {
        let number = purse.number.unwrap();
        vec![
            ("number_le32", number.parse::<u32>().ok().into()),
            ("tunion_number", number.into()),
            ("df_name", hex(purse.aid.unwrap().as_bytes())),
            ("serial", hex(&purse.serial.unwrap().0)),
            ("factor", hex(&purse.serial.unwrap().factor())),
            ("start", hex(&purse.start.unwrap().to_bytes())),
            ("expiry", hex(&purse.expiry.unwrap().to_bytes())),
        ]
    };
    Some(match kind {
        "balance" => vec![("low_31_bits", purse(t_union, "805C0002", data).balance?.fen().into())],
        "fci" => identity(purse(Fci::parse(data).name?, "00A40400", data)),
        "file15" => identity(purse(t_union, "00B09500", data)),
        "log_record" => {
            let record = purse(t_union, "00B201C4", data).log[0];
            vec![
                ("counter", record.counter.into()),
                ("overdraft_limit", record.overdraft_limit.fen().into()),
                ("amount", record.amount.fen().into()),
                ("type", hex(&[record.kind.0])),
                ("terminal_id", hex(&record.terminal.0)),
                ("date", hex(&record.time.to_bytes()[..4])),
                ("time", hex(&record.time.to_bytes()[4..])),
            ]
        }
        "trip_record" => {
            let trip = purse(t_union, "00B201F4", data).trips[0];
            vec![
                ("type", hex(&[trip.kind.0])),
                ("terminal_id", hex(&trip.terminal)),
                ("mode", hex(&[trip.vehicle.0])),
                ("line_station", hex(&trip.station)),
                ("amount", trip.amount.fen().into()),
                ("balance", trip.balance.fen().into()),
                ("date", hex(&trip.time.to_bytes()[..4])),
                ("time", hex(&trip.time.to_bytes()[4..])),
                ("city", hex(&trip.city)),
                ("acquirer", hex(&trip.acquirer)),
            ]
        }
        "tunion_file17" => {
            let region = purse(t_union, "00B09700", data).region?;
            vec![
                ("country", hex(&region.country)),
                ("province", hex(&region.province)),
                ("city", hex(&region.city)),
                ("interop", hex(&region.interoperation)),
                ("card_type", hex(&[region.card_type])),
            ]
        }
        _ => return None,
    })
}

#[test]
#[ignore = "needs the outside vectors"]
fn balances_logs_trips_and_files() {
    let (mut ran, mut compared) = (0, 0);
    for case in cases("purse.json").iter().filter(|case| case["inputs"]["data"].is_string()) {
        let Some(seen) = observe(case.text("kind"), &case["inputs"].bytes("data")) else {
            continue;
        };
        for (name, value) in seen.iter().filter(|(name, _)| !case["expected"][name].is_null()) {
            assert_eq!(*value, case["expected"][name], "{name} of {}", case["id"]);
            compared += 1;
        }
        ran += 1;
    }
    println!("transit: {ran} cases, {compared} fields");
    assert!(ran >= 15);
}
