use std::fs;
use std::path::Path;

use chipwire_emulator::{Card, Error};
use chipwire_testkit::command;
use chipwire_transport::ErrorKind;

use crate::probe::{Probe, card, expect};

fn open(path: &Path) -> Card {
    let mut card = Card::open(path).unwrap();
    card.bind("probe", Probe::default);
    card
}

#[test]
fn an_image_has_one_owner_and_outlives_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("card");
    let mut first = card();
    first.create_image(&path).unwrap();
    assert!(matches!(Card::open(&path), Err(Error::InUse)));
    expect(&mut first, &[("8002000001AA", "9000")]);
    assert!(matches!(Card::open(&path), Err(Error::InUse)));
    drop(first);

    assert!(matches!(card().create_image(&path), Err(Error::Io(_))));
    expect(&mut open(&path), &[("8001000000", "AA9000")]);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn a_commit_keeps_the_image_private_and_a_link_a_link() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let [path, link] = ["card", "link"].map(|name| folder.path().join(name));
    card().create_image(&path).unwrap();
    symlink(&path, &link).unwrap();
    expect(&mut open(&link), &[("8002000001AA", "9000")]);
    expect(&mut open(&path), &[("8001000000", "AA9000")]);
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_commit_that_cannot_be_written_is_not_answered() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("card");
    card().create_image(&path).unwrap();
    fs::create_dir(folder.path().join(".card.draft")).unwrap();

    let mut card = open(&path);
    assert_eq!(card.process(&command("8002000001AA")).unwrap_err().kind(), ErrorKind::Io);
    card.power_cycle();
    expect(&mut card, &[("8001000000", "119000")]);
}

#[test]
fn other_files_are_refused_by_name() {
    let image = card().to_image().unwrap().expose_secret().to_vec();
    assert!(matches!(Card::from_image(b""), Err(Error::NotAnImage)));
    assert!(matches!(Card::from_image(b"SQLite format 3\0"), Err(Error::NotAnImage)));

    let mut newer = image.clone();
    newer[15] = 2;
    assert!(matches!(Card::from_image(&newer), Err(Error::NewerVersion(2))));

    for at in 16..image.len() {
        let mut changed = image.clone();
        changed[at] ^= 1;
        assert!(matches!(Card::from_image(&changed), Err(Error::Damaged)));
        assert!(matches!(Card::from_image(&image[..at]), Err(Error::Damaged)));
    }
}
