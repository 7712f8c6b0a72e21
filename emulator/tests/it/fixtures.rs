//! Card images of format version 1, which every later release must open. All keys are test keys.
//!
//! They were written once and nothing writes them again: if a test of them fails, mend the code. The
//! modules named `version_1` say what each holds, and use it.

use std::fs;
use std::path::Path;

use chipwire_emulator::Card;
use chipwire_testkit::to_hex;
use sha2::{Digest, Sha256};

/// Each image, and the start of its SHA-256.
const IMAGES: [(&str, &str); 7] = [
    ("cmap-blocked.card", "12A395E08C1F3D50"),
    ("cmap-new.card", "92A7C58C4B9118C3"),
    ("cmap.card", "EB8BFA95AE9E5BFE"),
    ("gp.card", "5401A3D0D42C6C1E"),
    ("keys.card", "17B8B37F8F0C0CF8"),
    ("psam.card", "9D7725B16FD92428"),
    ("user.card", "BCE498EC9C1666D9"),
];

pub(crate) fn read(name: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)).unwrap()
}

/// The card in memory, so that its file stays as it is.
pub(crate) fn open(name: &str) -> Card {
    Card::from_image(&read(name)).unwrap()
}

#[test]
fn the_images_are_as_they_were_written() {
    for (name, digest) in IMAGES {
        let image = read(name);
        assert!(image.starts_with(b"chipwire card\n\x00\x01"), "{name}");
        assert_eq!(to_hex(&Sha256::digest(&image)[..8]), digest, "{name} must never change");
    }
}

#[test]
fn opening_an_image_leaves_its_file_alone() {
    let folder = tempfile::tempdir().unwrap();
    for (name, _) in IMAGES {
        let path = folder.path().join(name);
        fs::write(&path, read(name)).unwrap();
        drop(Card::open(&path).unwrap());
        assert!(fs::read(&path).unwrap() == read(name), "{name}");
    }
}
