use std::io::{Cursor, Write};

use chipwire_apdu::Aid;
use chipwire_gp_scp::{HashAlgorithm, LoadFile};
use chipwire_testkit::{bytes, fixture};
use zip::write::{SimpleFileOptions, ZipWriter};

use crate::bench::{APPLET, PACKAGE, sample};

type Files = Vec<(String, Vec<u8>)>;

fn sample_files() -> Files {
    let mut rest = &sample().encode()[..];
    let file =
        |(name, len)| (format!("p/javacard/{name}.cap"), rest.split_off(..len).unwrap().to_vec());
    sample().components().map(file).collect()
}

fn archive(files: &Files) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, contents) in files {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(contents).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn with(extra: &[(&str, &str)]) -> Vec<u8> {
    let extra = extra.iter().map(|(name, contents)| ((*name).to_owned(), bytes(contents)));
    archive(&extra.chain(sample_files().into_iter().rev()).collect())
}

#[track_caller]
fn assert_fails(file: &[u8], message: &str) {
    let error = LoadFile::parse(file).unwrap_err().to_string();
    assert!(error.contains(message), "{error}");
}

pub(crate) fn script(data: &[u8]) -> String {
    let line = |part: &[u8]| {
        let body: String = part.iter().map(|byte| format!("0x{byte:02X} ")).collect();
        format!("0x80 0xB4 0x01 0x00 0x{:02X} {body}0x7F;\n", part.len())
    };
    let lines: String = data.chunks(32).map(line).collect();
    format!(
        "powerup;\n// 0x80 0xB4 包\n0x80 0xB0 0x00 0x00 0x00 0x7F;\n\n{lines}0x80 0xBA 0x00 0x00 0x00 0x7F;\n"
    )
}

#[test]
fn the_sample_is_read() {
    let file = sample();
    assert_eq!(
        (file.package(), file.applets(), file.name()),
        (PACKAGE, &[APPLET][..], Some("pApp"))
    );
    assert_eq!(
        [file.format(), file.version(), file.imports()[1].version].map(|v| v.to_string()),
        ["2.2", "1.0", "1.3"]
    );
    assert_eq!(file.encode().len(), 285);
}

#[test]
fn components_are_put_in_order_and_the_rest_of_an_archive_is_passed_over() {
    let file = LoadFile::parse(&with(&[
        ("META-INF/MANIFEST.MF", "4D"),
        ("APPLET-INF/classes/p/Applet.class", "CAFEBABE"),
        ("__MACOSX/p/javacard/._Header.cap", "00"),
        ("p/javacard/Debug.cap", "0C0001AA"),
        ("p/javacard/Descriptor.cap", "0B0001BB"),
        ("p/javacard/Export.cap", "0A0001CC"),
    ]))
    .unwrap();
    let names: Vec<_> = file.components().map(|(name, _)| name).collect();
    assert_eq!(
        names.join(" "),
        "Header Directory Import Applet Class Method StaticField Export ConstantPool RefLocation"
    );

    let with_descriptor = file.clone().with_descriptor(true);
    assert_eq!(with_descriptor.encode(), [file.encode(), bytes("0B0001BB")].concat());
    assert_ne!(with_descriptor.hash(HashAlgorithm::Sha1), file.hash(HashAlgorithm::Sha1));
}

#[test]
fn a_library_has_no_applet_and_a_package_may_have_twenty() {
    for count in [0, 20] {
        let applets: Vec<_> = (0..count).map(|n| Aid::from_array([0xF0, 1, 2, 3, 4, n])).collect();
        let file =
            LoadFile::parse(&LoadFile::declaring(PACKAGE, &applets).unwrap().encode()).unwrap();
        assert_eq!((file.applets(), file.format().to_string().as_str()), (&applets[..], "2.1"));
    }
    assert!(LoadFile::declaring(Aid::from_array([0xF0]), &[]).is_err());
}

#[test]
fn format_2_3_is_read_in_its_compact_and_extended_forms() {
    let directory = format!("020020{}", "00".repeat(32));
    let compact = format!(
        "010010DECAFFED030204000105A01122334400 {directory} 03000A0106A011223344010000 0700011F 0D00000001EE"
    );
    let extended = format!(
        "010010DECAFFED03020C000105A01122334400 {directory} 03000B0106A01122334401000000 07000000011F 0D00000001EE"
    );
    for text in [compact, extended] {
        let file = LoadFile::parse(&bytes(&text)).unwrap();
        assert_eq!(
            (file.package(), file.applets(), file.encode()),
            (PACKAGE, &[APPLET][..], bytes(&text))
        );
        let names =
            ["Header.cap", "Directory.cap", "Applet.cap", "Method.capx", "StaticResources.capx"];
        let files = names.map(String::from).into_iter().zip(text.split(' ').map(bytes));
        assert_eq!(LoadFile::parse(&archive(&files.collect())).unwrap(), file);
    }
}

#[test]
fn ijc_files_and_scripts_give_the_same_package() {
    let data = sample().encode();
    let text = script(&data);
    let utf16: Vec<u8> =
        format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = text.to_lowercase().replace('\n', "\r\n").into_bytes();
    for file in
        [data.clone(), [bytes("C482011D"), data].concat(), text.into_bytes(), utf16, windows]
    {
        assert_eq!(LoadFile::parse(&file).unwrap(), sample());
    }
}

#[test]
fn a_file_truncated_anywhere_is_refused() {
    for whole in [std::fs::read(fixture("acosj_sample.cap")).unwrap(), sample().encode()] {
        for len in 0..whole.len() {
            assert!(LoadFile::parse(&whole[..len]).is_err(), "{len}");
        }
    }
    let text = script(&sample().encode());
    for (len, _) in text.match_indices(" ").take_while(|(len, _)| *len < text.len() - 45) {
        assert!(LoadFile::parse(&text.as_bytes()[..len]).is_err(), "{len}");
    }
}

#[test]
fn faults_are_named() {
    assert_fails(b"", "empty");
    assert_fails(b"just text", "not a CAP archive");
    assert_fails(&archive(&vec![("Applet.class".to_owned(), vec![0])]), "no Header.cap");
    assert_fails(&with(&[("q/javacard/Header.cap", "01")]), "several packages");
    assert_fails(&with(&[("q/javacard/Export.cap", "0A0001CC")]), "several packages");
    assert_fails(&with(&[("p/javacard/Export.cap", "0A0002CC")]), "Export component is truncated");
    assert_fails(&bytes("010007DECAFFED000300"), "format 3.0");
    assert_fails(b"\n0x80 0xB4 0x01 0x00 0x04 0x01;", "line 2: Lc is 4");

    let mut files = sample_files();
    files.retain(|(name, _)| !name.contains("Method"));
    assert_fails(&archive(&files), "Method component is missing");
}

/// An archive whose first entry has `value` at `offset` of its header in the central directory.
fn with_field(offset: usize, value: &[u8]) -> Vec<u8> {
    let mut file = with(&[("p/javacard/Debug.cap", "0C0000")]);
    let entry = file.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    file[entry + offset..][..value.len()].copy_from_slice(value);
    file
}

#[test]
fn an_archive_of_more_than_16_mib_is_refused() {
    assert_fails(&with_field(24, &(17_u32 << 20).to_le_bytes()), "16 MiB");
    assert_fails(&[b"PK".to_vec(), vec![0; 17 << 20]].concat(), "16 MiB");
}

#[test]
fn an_entry_must_have_its_size_and_its_checksum() {
    assert_fails(&with_field(24, &[2]), "damaged: Debug.cap");
    assert_fails(&with_field(24, &[4]), "Debug.cap is not of the size");
    assert_fails(&with_field(16, &[0; 4]), "damaged: Debug.cap");
}

#[test]
fn a_password_or_another_compression_is_not_called_damage() {
    assert_fails(&with_field(8, &[1]), "no password");
    assert_fails(&with_field(10, &[12]), "with deflate");
}

#[test]
fn two_entries_of_one_name_are_refused() {
    // The writer refuses them, so one is renamed afterwards.
    let mut file = with(&[("p/javacard/Methox.cap", "070001AA")]);
    while let Some(place) = file.windows(6).position(|name| name == b"Methox") {
        file[place + 5] = b'd';
    }
    assert_fails(&file, "two entries of one name");
}
