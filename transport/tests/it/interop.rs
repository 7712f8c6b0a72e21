//! Tests against software that we did not write. `.ci/interop/links.sh` runs them.

use std::collections::BTreeMap;

use chipwire_apdu::Atr;
use chipwire_apdu::atr::AtrError;

#[cfg(feature = "pcsc")]
mod pcscd;

#[test]
#[ignore = "needs pcsc-tools"]
fn every_listed_atr_parses_or_is_refused_with_a_reason() {
    let list = std::fs::read("/usr/share/pcsc/smartcard_list.txt").unwrap();
    let list = String::from_utf8_lossy(&list);
    let mut counts = BTreeMap::<_, usize>::new();
    for entry in
        list.lines().filter(|line| line.starts_with(|c: char| c != '#' && !c.is_whitespace()))
    {
        let verdict = match entry.parse::<Atr>().as_ref().map(Atr::parse) {
            Err(_) => "pattern",
            Ok(Ok(_)) => "sound",
            Ok(Err(AtrError::BadConvention(_))) => "bad first byte",
            Ok(Err(AtrError::Truncated)) => "cut short",
            Ok(Err(AtrError::TrailingBytes(_))) => "bytes after the end",
            Ok(Err(AtrError::TooLong(_))) => "more than 33 bytes",
            Ok(Err(AtrError::MissingCheckByte)) => "no check byte",
            Ok(Err(AtrError::WrongCheckByte { .. })) => "wrong check byte",
            Ok(Err(error)) => panic!("{error}"),
        };
        *counts.entry(verdict).or_default() += 1;
    }
    let literal = counts.values().sum::<usize>() - counts["pattern"];
    println!("smartcard_list.txt: {literal} literal ATRs, {counts:?}");
    assert!(literal > 3000 && counts["sound"] * 100 > literal * 96);
}
