use chipwire_emulator::gp::Profile;
use chipwire_testkit::{bytes, to_hex};

use super::host::{APP, FILE, Host, ISSUER, MODULE, object, package};

#[test]
fn get_status_has_both_formats() {
    let mut host = Host::new();
    assert_eq!(host.status("80F24002", &[0x4F, 0]), 0x6A88);
    host.install("0C", APP, "10");
    let ours = bytes("4F01F0");
    for (header, entry) in [
        ("80F24000", format!("06{APP} 07 10")),
        ("80F22000", format!("05{FILE} 01 00")),
        ("80F21000", format!("05{FILE} 01 00 01 06{MODULE}")),
        ("80F26000", format!("06{APP} 07 10 05{FILE} 01 00")),
        ("80F24002", format!("E322 4F06{APP} 9F700107 C503100000 C405{FILE} CC08{ISSUER}")),
        ("80F21002", format!("E321 4F05{FILE} 9F700101 CE020102 8406{MODULE} CC08{ISSUER}")),
    ] {
        assert_eq!(host.ok(header, &ours), to_hex(bytes(&entry)), "{header}");
    }
    assert_eq!(host.ok("80F28000", &[0x4F, 0]), format!("08{ISSUER}019E"));
    assert_eq!(host.ok("80F24002", &bytes("4F00 5C029F70")), "E3049F700107");
    assert_eq!(host.status("80F24002", &bytes("4F00 9F700103")), 0x6A88);
    assert_eq!(host.status("80F26002", &ours), 0x6A86);
}

#[test]
fn an_older_card_has_the_legacy_format_alone() {
    let mut host = Host::of(Profile::scp03().with_legacy_status(true));
    let statuses = ["80F22002", "80F21000", "80F22000"].map(|it| host.status(it, &[0x4F, 0]));
    assert_eq!(statuses, [0x6A86, 0x6A86, 0x9000]);
}

#[test]
fn long_lists_and_long_entries_come_in_pages() {
    let mut host = Host::new();
    let aids: Vec<_> = (0..20).map(|n| format!("F0000000010000000000000000000A{n:02X}")).collect();
    aids.iter().for_each(|aid| assert_eq!(host.install("0C", aid, "00"), 0x9000));
    assert_eq!(host.status("80F24002", &[0x4F, 0]), 0x6310);
    assert_eq!(host.list("40"), aids);
    assert_eq!(host.status("80F24003", &[0x4F, 0]), 0x6985);

    let modules: Vec<_> = aids.iter().map(String::as_str).collect();
    assert_eq!(host.load("F000000002", &package("F000000002", &modules, &[])), 0x9000);
    assert_eq!(host.list("10"), ["A0000001515350", FILE, "F000000002"]);
}

#[test]
fn get_data_describes_the_card() {
    let mut host = Host::before(Profile::acosj().with_chip_serial([1, 2, 3, 4, 5, 6]));
    assert_eq!(host.ok("80CA00E0", &[]), "E012C00401208010C00402208010C00403208010");
    assert_eq!(host.ok("80CA00C1", &[]), "C102000A");
    assert_eq!(host.ok("00CA00CF", &[]), "00000265018303953662");
    assert!(host.ok("80CA0066", &[]).starts_with("664C734A"));
    assert!(host.ok("80CA0067", &[]).contains("A006800102810155"));
    assert_eq!(host.ok("80CA2F00", &bytes("5C00")), format!("610A4F08{ISSUER}"));
    let cplc = bytes(&host.ok("00CA9F7F", &[]));
    assert_eq!((cplc.len(), &cplc[12..18]), (42, &[1, 2, 3, 4, 5, 6][..]));
    assert_eq!(host.status("80CA0042", &[]), 0x6A88);
}

#[test]
fn each_card_has_its_own_serial_and_diversifies_on_it() {
    let [first, second] = [0; 2].map(|_| {
        let mut host = Host::before(Profile::scp01());
        let serial = host.send("80500000", &[0; 8]).data()[4..10].to_vec();
        assert_eq!(host.send("00CA9F7F", &[]).data()[12..18], serial);
        serial
    });
    assert_ne!(first, second);
}

#[test]
fn store_data_commits_with_its_last_block() {
    let mut host = Host::new();
    let groups = [bytes("0070 05 4203112233 0101 FF0100"), vec![0xEE; 256]].concat();
    host.ok("80E20800", &groups[..100]);
    assert_eq!(host.status("80CA0042", &[]), 0x6A88);
    host.ok("80E28801", &groups[100..]);
    assert_eq!(host.ok("80CA0042", &[]), "4203112233");
    assert_eq!(host.ok("00CA0101", &[]), "EE".repeat(256));

    host.ok("80E29000", &object(0x45, &[9; 4]));
    assert_eq!(host.ok("80CA0045", &[]), "450409090909");
    host.ok("80E28000", &bytes("9F66 08 0102030405060708"));
    assert!(host.ok("80CA9F7F", &[]).ends_with("0102030405060708"));
}

#[test]
fn store_data_refuses_what_it_cannot_keep() {
    let mut host = Host::new();
    let before = host.image();
    for (header, data, status) in [
        ("80E28801", "010101AA", 0x6A86),
        ("80E28800", "010101AA 010205AA", 0x6A80),
        ("80E28800", "010101AA 800001AA", 0x6A81),
        ("80E2E800", "010101AA", 0x6A81),
        ("80E29000", "E000", 0x6A80),
        ("80E29000", "CF0100", 0x6A80),
    ] {
        assert_eq!(host.status(header, &bytes(data)), status, "{data}");
    }
    assert_eq!(host.image(), before);
}
