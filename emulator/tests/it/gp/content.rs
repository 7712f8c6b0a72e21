use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_emulator::gp::Profile;
use chipwire_emulator::{Applet, Context, Reply, Tear};
use chipwire_testkit::{bytes, to_hex};
use sha2::{Digest, Sha256};

use super::host::{APP, FILE, Host, ISSUER, MODULE, TEST_KEY, component, fields, object, package};

/// Answers with what it was installed and personalised with. `80 10` locks the card.
pub(super) struct Notebook;

impl Applet for Notebook {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        cx.put("notes", parameters)?;
        if parameters == [0xBA, 0xD0] { Err(StatusWord::WRONG_DATA) } else { Ok(()) }
    }

    fn personalize(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        cx.put("notes", &[&cx.get::<Vec<u8>>("notes")?, command.data()].concat())?;
        Ok(Response::ok([]))
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        if command.header().instruction.0 == 0x10 {
            cx.block_card()?;
        }
        Ok(Response::ok(cx.get::<Vec<u8>>("notes")?))
    }
}

pub(super) fn with_notebook() -> Host {
    let mut host = Host::before(Profile::scp03());
    host.card.bind(bytes(MODULE), || Notebook);
    host.enter(ISSUER, &TEST_KEY);
    host
}

fn large_package(size: usize) -> Vec<u8> {
    [package(FILE, &[MODULE], &[]), component(7, &vec![0x5A; size])].concat()
}

#[test]
fn a_bound_applet_gets_its_parameters_and_its_personalisation() {
    let mut host = with_notebook();
    assert_eq!(host.install("0C", APP, "00"), 0x9000);
    host.ok("80E62000", &fields(&["", "", APP, "", "", ""]));
    host.ok("80E20000", &[3]);
    host.ok("80E28001", &[4]);
    assert_eq!(host.select(APP), 0x9000);
    assert_eq!(host.ok("80000000", &[]), "01020304");
}

#[test]
fn an_installation_that_is_refused_leaves_nothing() {
    let mut host = with_notebook();
    assert_eq!(host.install("0C", APP, "00"), 0x9000);
    let (before, other) = (host.image(), "F00000000103");
    for (data, status) in [
        ([FILE, MODULE, other, "00", "C902BAD0", ""], 0x6A80),
        ([FILE, MODULE, other, "80", "C900", ""], 0x6A80),
        ([FILE, MODULE, other, "0000", "C900", ""], 0x6A80),
        ([FILE, MODULE, other, "00", "C905", ""], 0x6A80),
        ([FILE, MODULE, "F000", "00", "C900", ""], 0x6A80),
        ([FILE, other, other, "00", "C900", ""], 0x6A88),
        ([other, MODULE, other, "00", "C900", ""], 0x6A88),
        ([FILE, MODULE, APP, "00", "C900", ""], 0x6985),
        ([FILE, MODULE, FILE, "00", "C900", ""], 0x6985),
    ] {
        assert_eq!(host.status("80E60C00", &fields(&data)), status, "{data:?}");
    }
    assert_eq!(host.image(), before);
}

#[test]
fn long_parameters_come_in_segments() {
    let mut host = with_notebook();
    assert_eq!(host.load(FILE, &large_package(1)), 0x9000);
    let parameters = to_hex(object(0xC9, &[0xAB; 250]));
    let data = fields(&[FILE, MODULE, APP, "00", &parameters, ""]);
    host.ok("80E68C00", &data[..200]);
    host.ok("80E60C00", &data[200..]);
    host.select(APP);
    assert_eq!(host.ok("80000000", &[]), "AB".repeat(250));
}

#[test]
fn an_installed_application_waits_to_be_made_selectable() {
    let mut host = Host::new();
    assert_eq!(host.install("04", APP, "00"), 0x9000);
    assert_eq!(host.attribute("40", APP, 0x9F70), "03");
    assert_eq!(host.select(APP), 0x6A82);
    host.enter(ISSUER, &TEST_KEY);
    let data = fields(&["", "", APP, "00", "", ""]);
    assert_eq!([0; 2].map(|_| host.status("80E60800", &data)), [0x9000, 0x6985]);
    assert_eq!(host.select(APP), 0x9000);
    assert_eq!(host.status("80000000", &[]), 0x6D00, "its bytecode is not executed");
}

#[test]
fn a_load_that_is_torn_at_any_block_leaves_the_card_as_it_was() {
    let data = object(0xC4, &large_package(900));
    let blocks: Vec<_> = data.chunks(200).collect();
    for torn in 0..blocks.len() {
        for moment in [Tear::BeforeCommit, Tear::AfterCommit] {
            let mut host = Host::new();
            let before = host.image();
            host.ok("80E60200", &fields(&[FILE, "", "", "", ""]));
            host.card.tear(moment, torn);
            for (number, block) in blocks.iter().enumerate().take(torn + 1) {
                let p1 = if number + 1 == blocks.len() { 0x80 } else { 0 };
                let command = host.wrap(&format!("80E8{p1:02X}{number:02X}"), block);
                assert_eq!(host.card.process(&command).is_err(), number == torn);
            }
            host.card.power_cycle();
            let is_whole = torn + 1 == blocks.len() && moment == Tear::AfterCommit;
            assert_eq!(host.image() == before, !is_whole, "{moment:?} at block {torn}");
            host.enter(ISSUER, &TEST_KEY);
            assert!(is_whole || host.load(FILE, &large_package(900)) == 0x9000);
            assert_eq!(host.install("0C", APP, "00"), 0x9000);
        }
    }
}

#[test]
fn blocks_come_in_order_and_their_numbers_wrap() {
    let mut host = Host::new();
    let (announce, data) = (fields(&[FILE, "", "", "", ""]), object(0xC4, &large_package(600)));
    assert_eq!(host.status("80E88000", &[0]), 0x6985);
    host.ok("80E60200", &announce);
    assert_eq!(host.status("80E80001", &[0]), 0x6A86);
    assert_eq!(host.status("80E80000", &[0]), 0x6985, "the load was abandoned");
    host.ok("80E60200", &announce);
    assert_eq!(host.send_blocks(&data, 2).to_string(), "009000");
    assert_eq!(host.status("80E60200", &announce), 0x6985);
}

#[test]
fn a_load_file_must_be_whole_and_be_what_was_announced() {
    let mut host = Host::of(Profile::scp03().with_capacity(4000));
    let (before, code) = (host.image(), large_package(10));
    assert_eq!(host.load(FILE, &code[..code.len() - 1]), 0x6A80);
    assert_eq!(host.load(FILE, &code[18..]), 0x6A80);
    assert_eq!(host.load("F000000002", &code), 0x6A80);
    assert_eq!(host.load(FILE, &large_package(4000)), 0x6A84);
    for (hashed, status) in [(&b"other"[..], 0x6985), (&code, 0x9000)] {
        assert_eq!(host.image(), before);
        host.ok("80E60200", &fields(&[FILE, ISSUER, &to_hex(Sha256::digest(hashed)), "", ""]));
        assert_eq!(host.send_blocks(&object(0xC4, &code), 200).status().0, status);
    }
}

#[test]
fn the_extended_format_of_cap_2_3_loads() {
    let code = [
        component(1, &[bytes("DECAFFED 0302 0C 0001"), fields(&[FILE]), vec![0]].concat()),
        component(3, &[vec![1], fields(&[MODULE]), vec![0; 3]].concat()),
        bytes("07 00000002 0000 0D 00000001 00"),
    ];
    let mut host = Host::new();
    assert_eq!(host.load(FILE, &code.concat()), 0x9000);
    assert_eq!(host.attribute("10", FILE, 0x84), MODULE);
}

#[test]
fn a_combined_load_and_installation_is_one_commit() {
    let mut host = with_notebook();
    for (parameters, status, files) in [("C902BAD0", 0x6A80, 1), ("C900", 0x9000, 2)] {
        host.ok("80E60E01", &fields(&[FILE, "", "", "", ""]));
        assert!(host.send_blocks(&object(0xC4, &large_package(300)), 200).status().is_success());
        assert_eq!(
            host.status("80E60E03", &fields(&["", MODULE, APP, "00", parameters, ""])),
            status
        );
        assert_eq!(host.list("20").len(), files);
    }
    assert_eq!(host.select(APP), 0x9000);
}

#[test]
fn imports_must_be_there_and_keep_their_library() {
    let (mut host, library) = (Host::new(), "F000000002");
    let importing = |version| package(FILE, &[], &[("A0000000620101", [3, 1]), (library, version)]);
    assert_eq!(host.load(FILE, &importing([2, 1])), 0x6A88);
    assert_eq!(host.load(library, &package(library, &[], &[])), 0x9000);
    assert_eq!(host.load(FILE, &importing([3, 1])), 0x6A88, "a later minor version");
    assert_eq!(host.load(FILE, &importing([0, 2])), 0x6A88, "another major version");
    assert_eq!(host.load(FILE, &importing([1, 1])), 0x9000);
    assert_eq!(host.delete("80", library), 0x6985);
    assert_eq!([FILE, library].map(|aid| host.delete("00", aid)), [0x9000; 2]);
}

#[test]
fn deleting_respects_instances_and_gives_the_memory_back() {
    let mut host = Host::new();
    let resources = host.ok("80CAFF21", &[]);
    assert_eq!([APP, MODULE].map(|aid| host.install("0C", aid, "00")), [0x9000; 2]);
    assert_eq!(host.delete("00", FILE), 0x6985);

    let elsewhere =
        |host: &mut Host, text: &str| host.card.process(&text.parse().unwrap()).unwrap();
    elsewhere(&mut host, &format!("01A4040006{APP}"));
    assert_eq!([APP, FILE].map(|aid| host.delete("80", aid)), [0x6985; 2], "it is selected");
    assert_eq!(host.list("40"), [APP, MODULE]);
    elsewhere(&mut host, "00708001");

    assert_eq!(host.delete("80", FILE), 0x9000);
    assert_eq!(host.ok("80CAFF21", &[]), resources);
    assert_eq!([ISSUER, "A0000001515350"].map(|aid| host.delete("80", aid)), [0x6985; 2]);
}
