use chipwire_apdu::tlv::{self, MAX_DEPTH, Reader, Tag, TlvError, Writer};
use proptest::prelude::*;

use crate::bytes;

fn outline(text: &str) -> Result<Vec<String>, TlvError> {
    let input = bytes(text);
    let walk = Reader::new(&input).walk();
    walk.map(|object| object.map(|object| format!("{}:{}", object.depth(), object.tag()))).collect()
}

#[test]
fn a_walk_visits_parents_first() {
    let outline = outline("6F0B 8401AA A506 9F6501FF 6000 500141").unwrap();
    assert_eq!(outline, ["0:6F", "1:84", "1:A5", "2:9F65", "2:60", "0:50"]);
}

#[test]
fn what_real_cards_do_is_forgiven() {
    assert_eq!(outline("0000 8401AA FFFF 5082000141 FFFF00").unwrap(), ["0:84", "0:50"]);
    assert_eq!(outline("9F0100").unwrap(), ["0:9F01"]);
    assert_eq!(outline("FF2103 8001AA").unwrap(), ["0:FF21", "1:80"]);
    assert_eq!(tlv::find(&bytes("8401AA 9F"), &[0x84]), Ok(Some(&[0xAA][..])));
}

#[test]
fn damage_is_named() {
    let truncated = TlvError::TruncatedValue { tag: Tag(0x84), announced: 2, found: 1 };
    assert_eq!(outline("6F03 8402AA 500141"), Err(truncated));
    assert_eq!(outline("9F"), Err(TlvError::TruncatedHeader));
    assert_eq!(outline("848201"), Err(TlvError::TruncatedHeader));
    assert_eq!(outline("6F80 0000"), Err(TlvError::BadLength(0x80)));
    assert_eq!(outline("9F8181810100"), Err(TlvError::TagTooLong));
    assert!(matches!(outline("8484FFFFFFFF"), Err(TlvError::TruncatedValue { .. })));
}

#[test]
fn depth_is_bounded() {
    let nested = |levels| {
        (0..levels).fold(Vec::new(), |inner, _| Writer::new().put(0x30, inner).as_bytes().to_vec())
    };
    assert_eq!(Reader::new(&nested(MAX_DEPTH)).walk().flatten().count(), MAX_DEPTH);
    assert_eq!(Reader::new(&nested(MAX_DEPTH + 1)).walk().last(), Some(Err(TlvError::TooDeep)));
}

#[test]
fn lengths_are_as_short_as_they_can_be() {
    for (length, head) in
        [(0, "C400"), (127, "C47F"), (128, "C48180"), (256, "C4820100"), (65536, "C483010000")]
    {
        let mut writer = Writer::new();
        writer.put(0xC4, vec![0; length]);
        assert_eq!(writer.into_bytes(), [bytes(head), vec![0; length]].concat());
    }
}

proptest! {
    #[test]
    fn any_input_ends_after_at_most_one_error(input: Vec<u8>) {
        let objects: Vec<_> = Reader::new(&input).walk().collect();
        prop_assert!(objects.iter().rev().skip(1).all(Result::is_ok));
    }

    #[test]
    fn written_objects_read_back(value in prop::collection::vec(any::<u8>(), 0..400)) {
        let mut writer = Writer::new();
        writer.nest(0xBF21, |inner| { inner.put(0x5F8101, &value); });
        prop_assert_eq!(tlv::find(writer.as_bytes(), &[0xBF21, 0x5F8101]), Ok(Some(&value[..])));
    }
}
