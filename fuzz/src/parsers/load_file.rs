//! Load files in their three forms.

use std::io::{Cursor, Read, Write};

use chipwire_apdu::tlv;
use chipwire_gp_scp::{Load, LoadFile};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::input::{Input, join};
use crate::shown;
use crate::specimen::CAP;

pub(crate) fn run(input: &[u8]) {
    let mut input = Input(input);
    let bytes = if input.flag() { archive(input) } else { input.0.to_vec() };
    let Some(file) = shown(LoadFile::parse(&bytes)) else { return };

    let file = file.with_descriptor(true);
    let encoded = file.encode();
    assert!(encoded.len() <= LoadFile::MAX_LEN);
    assert_eq!(file.components().map(|(_, len)| len).sum::<usize>(), encoded.len());
    let again = LoadFile::parse(&encoded).unwrap().with_descriptor(true);
    assert_eq!((again.package(), again.applets()), (file.package(), file.applets()));
    assert_eq!(again.encode(), encoded);

    if let Ok(blocks) = Load::new(&file).blocks(239) {
        let sent: Vec<u8> = blocks.iter().flat_map(|block| block.data()).copied().collect();
        assert_eq!(tlv::find(&sent, &[0xC4]), Ok(Some(encoded.as_slice())));
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let ijc = LoadFile::parse(CAP).unwrap().with_descriptor(true).encode();
    let mut block = tlv::Writer::new();
    block.put(0xC4, &ijc);
    let script = ijc.chunks(32).map(|chunk| {
        let data: String = chunk.iter().map(|byte| format!(" 0x{byte:02X}")).collect();
        format!("// A block\n0x80 0xB4 0x01 0x00 0x{:02X}{data} 0x7F;\n", chunk.len())
    });
    let script = script.collect::<String>().into_bytes();

    let mut archive = ZipArchive::new(Cursor::new(CAP)).unwrap();
    let entries = (0..archive.len()).flat_map(|index| {
        let (mut entry, mut contents) = (archive.by_index(index).unwrap(), Vec::new());
        entry.read_to_end(&mut contents).unwrap();
        [entry.name_raw().to_vec(), contents]
    });
    let unpacked = [vec![1], join(entries)].concat();
    let whole = [CAP.to_vec(), ijc, block.into_bytes(), script];
    whole.map(|file| [vec![0], file].concat()).into_iter().chain([unpacked]).collect()
}

/// Packs names and contents, so that a mutated component has the right checksum.
fn archive(input: Input<'_>) -> Vec<u8> {
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    let (mut archive, mut parts) = (ZipWriter::new(Cursor::new(Vec::new())), input.parts());
    while let (Some(name), Some(contents)) = (parts.next(), parts.next()) {
        if archive.start_file(String::from_utf8_lossy(name.0), options).is_ok() {
            archive.write_all(contents.0).unwrap();
        }
    }
    archive.finish().unwrap().into_inner()
}
