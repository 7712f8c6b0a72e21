use chipwire_text::{Error, decode, read_bytes};

const TEXT: &str = "# 选择\n00A4\n";

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn every_way_to_save_reads_alike() {
    let marked = format!("\u{FEFF}{TEXT}");
    for saved in [
        TEXT.into(),
        marked.clone().into_bytes(),
        TEXT.replace('\n', "\r\n").into_bytes(),
        TEXT.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(TEXT, u16::to_le_bytes),
        utf16(TEXT, u16::to_be_bytes),
        b"# \xD1\xA1\xD4\xF1\n00A4\n\x1A".to_vec(),
    ] {
        assert_eq!(decode(&saved).unwrap(), TEXT, "{saved:02X?}");
    }
}

#[test]
fn binary_data_is_refused() {
    for saved in [&b"PK\x03\x04\0\0\0\0"[..], b"\xFF\xFF\xFF", b"\xFF\xFEa"] {
        assert!(matches!(decode(saved), Err(Error::NotText)), "{saved:02X?}");
    }
}

#[test]
fn reading_stops_at_the_limit() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [b'a'; 10]).unwrap();
    assert_eq!(read_bytes(&file, 10).unwrap().len(), 10);
    assert!(matches!(read_bytes(&file, 9), Err(Error::TooLarge(9))));
    #[cfg(unix)]
    assert!(matches!(read_bytes("/dev/zero", 9), Err(Error::TooLarge(9))));
}

#[test]
fn a_limit_is_named_in_its_own_unit() {
    for (limit, named) in [(9, "of 9 bytes"), (64 << 10, "of 64 KiB"), (64 << 20, "of 64 MiB")] {
        assert!(Error::TooLarge(limit).to_string().ends_with(named));
    }
}
