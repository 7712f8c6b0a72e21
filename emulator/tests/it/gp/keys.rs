use chipwire_testkit::bytes;

use super::host::{Host, ISSUER, TEST_KEY, aes};

fn versions(host: &mut Host) -> Vec<u8> {
    let template = host.send("00CA00E0", &[]).into_data();
    template.chunks(6).filter(|key| key[2] == 1).map(|key| key[3]).collect()
}

#[test]
fn new_keys_displace_the_initial_ones_and_no_others() {
    let mut host = Host::new();
    let check_value = aes(&[1; 16]).check_value().to_string();
    assert_eq!(
        host.ok("80D80081", &host.key_data(1, &[1; 16], 3)),
        format!("01{}", check_value.repeat(3))
    );
    assert_eq!(host.put_keys(0, 2, &[2; 16]), 0x9000);
    assert_eq!(versions(&mut host), [1, 2]);
    assert_eq!(host.authenticate(&TEST_KEY, 0x01), 0x6300);

    host.enter(ISSUER, &[1; 16]);
    assert_eq!(host.put_keys(1, 3, &[3; 16]), 0x9000);
    assert_eq!(versions(&mut host), [3, 2]);
    assert_eq!(host.ok("80CA00C1", &[]), "C103000000");
    host.enter(ISSUER, &[3; 16]);
}

#[test]
fn one_key_takes_its_set_to_the_new_version() {
    let mut host = Host::new();
    host.ok("80D8FF03", &host.key_data(5, &[9; 16], 1));
    assert_eq!(host.ok("00CA00E0", &[]), "C00401058810C00402058810C00403058810");
}

#[test]
fn a_refused_key_changes_nothing() {
    let mut host = Host::new();
    assert_eq!([1, 2].map(|version| host.put_keys(0, version, &TEST_KEY)), [0x9000; 2]);
    let (before, good) = (host.image(), host.key_data(4, &[4; 16], 3));
    let changed = |at: usize, to| [&good[..at], &[to], &good[at + 1..]].concat();
    for (header, data, status) in [
        ("80D80181", changed(good.len() - 1, !good[good.len() - 1]), 0x9485),
        ("80D80181", changed(1, 0x42), 0x9484),
        ("80D80181", changed(0, 0x00), 0x6A80),
        ("80D80181", changed(0, 0x02), 0x6A80),
        ("80D80081", changed(0, 0x02), 0x6A80),
        ("80D80181", good[..30].to_vec(), 0x6A80),
        ("80D80101", good.clone(), 0x6A80),
        ("80D80981", good.clone(), 0x6A88),
        // 3DES keys could open no channel on this card.
        ("80D80101", [&[4, 0x80, 16][..], &[0; 16], &[0]].concat(), 0x9484),
    ] {
        assert_eq!(host.status(header, &data), status, "{header} {data:02X?}");
    }
    assert_eq!(host.image(), before);
}

#[test]
fn the_last_keys_cannot_be_deleted() {
    let mut host = Host::new();
    assert_eq!([1, 2].map(|version| host.put_keys(0, version, &TEST_KEY)), [0x9000; 2]);
    let mut delete = |criteria| host.status("80E40000", &bytes(criteria));
    let statuses = ["D20101", "D20101", "D20102", "D00103D20102", ""].map(&mut delete);
    assert_eq!(statuses, [0x9000, 0x6A88, 0x6985, 0x6985, 0x6A80]);
    assert_eq!(versions(&mut host), [2]);
}
