use chipwire_apdu::hex::{self, HexError};
use chipwire_apdu::iso7816::{self, AddressError, Sfi};
use chipwire_apdu::{Aid, Channel, Class, Command, CommandError, Response, StatusWord};
use proptest::prelude::*;

use crate::bytes;

#[test]
fn each_case_decodes_and_encodes() {
    for (text, nc, ne) in [
        ("00010203", 0, 0),
        ("0001020305", 0, 5),
        ("0001020300", 0, 256),
        ("0001020302AABB", 2, 0),
        ("0001020302AABB00", 2, 256),
        ("00010203000101", 0, 257),
        ("00010203000000", 0, 65536),
        ("00010203000005", 0, 5),
        ("00010203000002AABB", 2, 0),
        ("00010203000002AABB0000", 2, 65536),
        ("00010203000002AABB0100", 2, 256),
    ] {
        let command: Command = text.parse().unwrap();
        assert_eq!((command.data().len(), command.ne()), (nc, ne), "{text}");
        assert_eq!(*command.encode().unwrap(), bytes(text));
        assert_eq!(command.to_string(), text);
    }
}

#[test]
fn one_long_field_extends_both() {
    let command = Command::new(0, 1, 2, 3).with_data([0xAA]).with_ne(257);
    assert_eq!(command.to_string(), "00010203000001AA0101");
    let encoded = command.with_data([0; 256]).with_ne(256).encode().unwrap();
    assert_eq!((&encoded[4..7], &encoded[263..]), (&[0, 1, 0][..], &[1, 0][..]));
}

#[test]
fn bad_commands_say_what_is_wrong() {
    let error = |text: &str| text.parse::<Command>().unwrap_err();
    assert_eq!(error("00A404"), CommandError::NoHeader(3));
    assert_eq!(error("00B000000010"), CommandError::ZeroLc);
    assert_eq!(error("00B00000000000AA"), CommandError::ZeroLc);
    assert_eq!(error("00A4040003AABB"), CommandError::LengthMismatch { announced: 3, found: 2 });
    assert_eq!(error("00A4040001AABBCC"), CommandError::LengthMismatch { announced: 1, found: 3 });
    assert!(matches!(error("00A40400000001AABB"), CommandError::LengthMismatch { .. }));

    let command = Command::new(0, 0, 0, 0);
    let too_long = command.clone().with_data(vec![0; 65536]);
    assert_eq!(too_long.encode(), Err(CommandError::DataTooLong(65536)));
    assert_eq!(command.with_ne(65537).encode(), Err(CommandError::NeTooLarge(65537)));
}

#[test]
fn secrets_are_not_shown() {
    for header in ["00200000", "84D80000", "80D40000", "805E0100", "00B20200", "01B20200"] {
        let command: Command = format!("{header}02BEEF").parse().unwrap();
        assert!(!format!("{command} {command:?}").contains("BEEF"), "{header}");
    }
    let marked = Command::new(0x80, 0xE2, 0, 0).with_sensitive_data().with_data([0xBE, 0xEF]);
    assert_eq!(marked.to_string(), "80E2000002XXXX");
}

#[test]
fn hex_is_read_as_people_type_it() {
    for text in ["00a4040c", "00 A4 04 0C", "00:a4:04:0c", "0x00A4040C", "0x0, 0XA4,0x4 0xc\n"] {
        assert_eq!(hex::decode(text).unwrap(), [0x00, 0xA4, 0x04, 0x0C], "{text}");
    }
    assert_eq!(hex::decode("00 A 404"), Err(HexError::OddDigits { position: 4 }));
    assert_eq!(hex::decode("00 0x"), Err(HexError::OddDigits { position: 4 }));
    assert_eq!(hex::decode("00 0xAO"), Err(HexError::NotADigit { position: 7 }));
    assert_eq!(hex::decode("００"), Err(HexError::NotADigit { position: 1 }));
    assert_eq!(hex::decode_array::<3>("0011"), Err(HexError::Length { expected: 3, found: 2 }));
}

#[test]
fn moving_a_class_changes_only_its_channel() {
    let moved = |class, channel| Class(class).with_channel(Channel::new(channel).unwrap()).ok();
    for (class, channel, expected) in [
        (0x00, 3, 0x03),
        (0xA0, 0, 0xA0),
        (0xA0, 2, 0xA2),
        (0x00, 4, 0x40),
        (0x80, 19, 0xCF),
        (0x84, 4, 0xE0),
        (0xE5, 1, 0x85),
        (0x18, 5, 0x71),
        (0x71, 0, 0x18),
        (0xFF, 0, 0xFF),
    ] {
        assert_eq!(moved(class, channel), Some(Class(expected)), "{class:02X} on {channel}");
    }
    for (class, channel) in [(0xA0, 4), (0x0C, 4), (0xFF, 1), (0x94, 19)] {
        assert_eq!(moved(class, channel), None, "{class:02X} on {channel}");
    }
    assert!(Channel::new(20).is_err());
}

#[test]
fn a_moved_class_keeps_its_meaning() {
    for class in (0..=255).map(Class) {
        for channel in (0..20).map(|number| Channel::new(number).unwrap()) {
            let Ok(moved) = class.with_channel(channel) else { continue };
            let meaning = |c: Class| (c.is_secure(), c.is_chained(), c.is_proprietary());
            assert_eq!((moved.channel(), meaning(moved)), (channel, meaning(class)));
        }
    }
}

#[test]
fn status_words_explain_themselves() {
    assert_eq!(StatusWord(0x6100).bytes_available(), Some(256));
    assert_eq!(StatusWord(0x6C17).correct_ne(), Some(23));
    assert_eq!(StatusWord(0x63C0).tries_left(), Some(0));
    assert_eq!(StatusWord(0x9401).meaning().unwrap(), "not enough funds");
    assert_eq!(StatusWord(0x1234).meaning(), None);

    let command = Command::new(0x84, 0x82, 1, 0).with_name("EXTERNAL AUTHENTICATE");
    let refused = Response::from(StatusWord(0x6300)).success(&command).unwrap_err();
    assert_eq!(
        refused.to_string(),
        "EXTERNAL AUTHENTICATE (84 82 01 00) refused with 6300: verification failed"
    );
    assert!(refused.with_meaning("no key").to_string().ends_with("6300: no key"));
    assert!(Response::parse(&[0x90]).is_err());
}

#[test]
fn interindustry_commands_have_their_codings() {
    let sfi = |number| Sfi::new(number).ok();
    for (command, expected) in [
        (iso7816::select(Aid::from_array([0xA0, 1])), "00A4040002A00100"),
        (iso7816::select_default(), "00A4040000"),
        (iso7816::read_binary(sfi(0x15), 0, 256).unwrap(), "00B0950000"),
        (iso7816::read_binary(None, 0x7FFF, 1).unwrap(), "00B07FFF01"),
        (iso7816::update_binary(sfi(1), 255, [7]).unwrap(), "00D681FF0107"),
        (iso7816::read_record(sfi(0x18), 1), "00B201C400"),
        (iso7816::append_record(sfi(1), [7]), "00E200080107"),
        (iso7816::get_data(0x9F7F), "00CA9F7F00"),
        (iso7816::reset_retry_counter(1, &[1], &[]), "002C01010101"),
        (iso7816::get_challenge(4), "0084000004"),
        (iso7816::close_channel(Channel::new(2).unwrap()), "00708002"),
    ] {
        assert_eq!(*command.encode().unwrap(), bytes(expected));
    }
    assert_eq!(iso7816::read_binary(None, 0x8000, 1), Err(AddressError::Offset(0x8000)));
    assert_eq!(iso7816::read_binary(sfi(1), 256, 1), Err(AddressError::Offset(256)));
    assert!(Sfi::new(31).is_err() && Aid::new(&[]).is_err() && Aid::new(&[0; 17]).is_err());
}

proptest! {
    #[test]
    fn what_parses_encodes_to_the_same_bytes(input in prop::collection::vec(0..4u8, 0..12)) {
        if let Ok(command) = Command::parse(&input) {
            prop_assert_eq!(&*command.encode().unwrap(), &input);
        }
    }

    #[test]
    fn what_encodes_parses_to_the_same_command(nc in 0..300usize, ne in 0..=65536usize, extended: bool) {
        let command = Command::new(0x80, 1, 2, 3).with_data(vec![7; nc]).with_ne(ne).with_extended_length(extended);
        prop_assert_eq!(Command::parse(&command.encode().unwrap()).unwrap(), command);
    }
}
