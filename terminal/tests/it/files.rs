//! The scheme file, the list of cardholders and the ledger.

use std::fs;

use chipwire_terminal::{CardState, Cardholders, ChipSerial, Ledger, Scheme};
use chipwire_testkit::fixture;
use proptest::prelude::*;

use crate::formats::seeded;
use crate::world::{HOLDERS, fails};

const LEDGER: &str = "# chipwire ledger format 1\nnumber,chip,state\n";

fn sample() -> Scheme {
    Scheme::parse(Scheme::SAMPLE).unwrap()
}

#[test]
fn a_bad_scheme_is_refused_with_its_line() {
    let factor = |hex: &str| format!("factors = {{ read = '{hex}' }}");
    // What to replace, with what, the start of the line to blame, and the message.
    for (old, new, blamed, message) in [
        ("format = 1", "format = 2\nnovelty = 1", "format = 2", "this release reads 1; upgrade"),
        ("write_keys = 2", "write_key = 2", "write_key =", "unknown field `write_key`"),
        ("key_version = 0x20", "key_version = 0xFF", "key_version = 0xFF", "0x01 to 0x7F"),
        ("= \"encrypted\"", "= 'secret'", "channel", "unknown variant `secret`"),
        ("\"415050303101\"", "'4150'", "aid = '", "5 to 16 bytes"),
        ("[16]", "[8]", "files = [8]", "takes 16 bytes"),
        ("key_version = 1\n", &factor("00"), "factors", "16"),
        ("key_version = 1\n", &factor(&"00".repeat(16)), "factors", "equal halves"),
        ("= \"bcd\"", "= 'date'", "format = 'date'", "text, bcd, binary or hex"),
        ("[cap_files]", "[cap_files]\nuser = ['absent.cap']", "user", "absent.cap"),
    ] {
        let text = Scheme::SAMPLE.replacen(old, new, 1);
        let line = text.lines().position(|line| line.starts_with(blamed)).unwrap() + 1;
        fails(Scheme::parse(&text), &format!("line {line}: "));
        fails(Scheme::parse(&text), message);
    }
    let cap = fixture("acosj_sample.cap").display().to_string();
    let field = "[[field]]\nname = 'a'\napplication = 'holder'\nfile = 2\noffset = 0\nlength = 1\n\
                 format = 'hex'\n";
    for (old, new, message) in [
        ("format = 1", "", "lacks `format = 1`"),
        ("format = 1", "format = 0", "lacks `format = 1`"),
        ("[16]", &format!("{:?}", [16; 256]), "1 to 255 files"),
        ("[cap_files]", &format!("[cap_files]\nuser = ['{cap}', '{cap}']"), "in this list twice"),
        ("[[field]]", &format!("{}[[field]]", field.repeat(1024)), "at most 1024 fields"),
        ("code = 0", "code = 9", "no application has code 0"),
        ("code = 2", "code = 1", "the name, code or AID of holder"),
        ("offset = 40", "offset = 39", "overlaps name"),
        ("offset = 40", "offset = 253", "has 256 bytes, and this ends at 257"),
        ("record_length = 40", "record_length = 8", "past the end of its record"),
        ("file = 4", "file = 5", "files 1 to 4"),
        ("name = \"born\"", "name = 'Name'", "a name of its own"),
        ("key_version = 1\n", &factor("0002010000000000FFFDFEFFFFFFFFFF"), "have one factor"),
    ] {
        fails(Scheme::parse(&Scheme::SAMPLE.replacen(old, new, 1)), message);
    }
}

#[test]
fn a_key_version_changes_the_factors_of_its_application() {
    let next = Scheme::parse(&Scheme::SAMPLE.replace("key_version = 1\n", "key_version = 2\n"));
    for ((code, old), (_, new)) in sample().keys().zip(next.unwrap().keys()) {
        assert_eq!(old != new, code.application == 1);
    }
}

#[test]
fn cardholders_are_read_as_spreadsheets_save_them() {
    let saved = "Class 3\n\nPoints;Remark;NAME;Number;Born\n100;x; 李雷 ;=\"2026000000000001\";19900131\n\
                 ;;;;\n7;;\"Han Meimei\";'2026000000000002\n";
    let scheme = sample();
    let [plain, saved] = [HOLDERS, saved].map(|text| Cardholders::parse(text, &scheme).unwrap());
    assert_eq!(saved.ignored_columns(), ["remark"]);
    assert_eq!(saved.as_slice().len(), 2);
    for (plain, saved) in plain.as_slice().iter().zip(saved.as_slice()) {
        assert_eq!(plain.number(), saved.number());
        assert!(scheme.fields().iter().all(|field| plain.value(field) == saved.value(field)));
    }
}

#[test]
fn every_bad_row_is_reported_at_once() {
    let text = format!("{HOLDERS}2.026E+15,A,,\n2026000000000001,B,1990-01-31,-1\n");
    let error = Cardholders::parse(&text, &sample()).unwrap_err().to_string();
    for expected in [
        "4 problems",
        "line 4: number \"2.026E+15\"",
        "line 5: born \"1990-01-31\"",
        "line 5: points \"-1\"",
        "line 5: number 2026000000000001 is on line 2 already",
    ] {
        assert!(error.contains(expected), "{error}");
    }
    fails(Cardholders::parse("number,name,Name\n", &sample()), "two columns are named name");
    fails(Cardholders::parse("number,name\n", &sample()), "no cardholder");
    fails(Cardholders::parse("name\nLi\n", &sample()), "missing: number");
}

#[test]
fn a_ledger_survives_being_cut_anywhere() {
    let folder = tempfile::tempdir().unwrap();
    let (path, number) = (folder.path().join("ledger"), "2026000000000001".parse().unwrap());
    let begun = format!("{LEDGER}2026000000000001,0x010203040506,begun");
    let whole = format!("{begun}\n2026000000000001,0x010203040506,done");
    let chip = ChipSerial([1, 2, 3, 4, 5, 6]);
    for length in 0..=whole.len() {
        fs::write(&path, &whole.as_bytes()[..length]).unwrap();
        let mut ledger = Ledger::open(&path).unwrap();
        let expected = match length {
            _ if length == whole.len() => CardState::Done(chip),
            _ if length >= begun.len() => CardState::Begun(chip),
            _ => CardState::Waiting,
        };
        assert_eq!(ledger.state(&number), expected, "{length}");
        fails(Ledger::open(&path), "another station");
        ledger.release(number).unwrap();
        drop(ledger);
        assert_eq!(Ledger::open(&path).unwrap().state(&number), CardState::Waiting);
        assert!(fs::read_to_string(&path).unwrap().starts_with(LEDGER));
    }
}

#[test]
fn another_file_is_not_taken_for_a_ledger() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ledger");
    let rounded = format!("{LEDGER}2.026E+15,0x010203040506,done\n");
    let endless = format!("{LEDGER}{}", "0".repeat(1 << 20));
    for text in [HOLDERS, "notes", "# notes", &rounded, &endless] {
        fs::write(&path, text).unwrap();
        fails(Ledger::open(&path), "not a record of cards");
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_edit_makes_a_parser_panic(at: prop::sample::Index, edit in "[0-9]{1,19}|[\"',\n=-]|.{0,4}") {
        let edited = |text: &str| {
            let mut letters: Vec<char> = text.chars().collect();
            let at = at.index(letters.len());
            letters.splice(at..=at, edit.chars());
            String::from_iter(letters)
        };
        let settings: Vec<_> = Scheme::SAMPLE.lines().filter(|line| !line.starts_with('#')).collect();
        let scheme = Scheme::parse(&edited(&settings.join("\n"))).unwrap_or_else(|_| sample());
        let _ = Cardholders::parse(&edited(HOLDERS), &scheme);
    }
}
