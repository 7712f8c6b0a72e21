use chipwire_apdu::atr::AtrError;
use chipwire_apdu::{Atr, Protocol};

fn atr(text: &str) -> Atr {
    text.parse().unwrap()
}

#[test]
fn a_bare_atr_has_the_defaults() {
    let atr = atr("3B021450");
    let parameters = atr.parse().unwrap();
    assert_eq!(parameters.protocols(), [Protocol::T0]);
    assert_eq!((parameters.fi(), parameters.di()), (Some(372), Some(1)));
    assert_eq!((parameters.waiting_integer(), parameters.ifsc()), (10, 32));
    assert_eq!((parameters.bwi(), parameters.cwi(), parameters.uses_crc()), (4, 13, false));
    assert_eq!(parameters.historical_bytes(), [0x14, 0x50]);
}

#[test]
fn interface_bytes_are_read() {
    let atr = atr("3B F8 13 00 00 81 31 FE 45 4A 43 4F 50 76 32 34 31 B7");
    let parameters = atr.parse().unwrap();
    assert_eq!(parameters.protocols(), [Protocol::T1]);
    assert_eq!((parameters.fi_di(), parameters.di()), (0x13, Some(4)));
    assert_eq!((parameters.ifsc(), parameters.bwi(), parameters.cwi()), (254, 4, 5));
    assert_eq!(parameters.historical_bytes(), b"JCOPv241");
}

#[test]
fn the_first_offer_is_the_default_unless_ta2_says_otherwise() {
    assert_eq!(atr("3B80800101").parse().unwrap().protocols(), [Protocol::T0, Protocol::T1]);
    assert_eq!(atr("3B80800101").parse().unwrap().default_protocol(), Protocol::T0);
    assert_eq!(atr("3B8090010110").parse().unwrap().default_protocol(), Protocol::T1);
}

#[test]
fn faults_are_named() {
    for (text, error) in [
        ("", AtrError::Truncated),
        ("3A00", AtrError::BadConvention(0x3A)),
        ("3B0214", AtrError::Truncated),
        ("3B02145000", AtrError::TrailingBytes(1)),
        ("3B808001", AtrError::MissingCheckByte),
        ("3B80800102", AtrError::WrongCheckByte { expected: 1, found: 2 }),
        ("3B808001019000", AtrError::TrailingBytes(2)),
    ] {
        assert_eq!(atr(text).parse(), Err(error), "{text}");
    }
}
