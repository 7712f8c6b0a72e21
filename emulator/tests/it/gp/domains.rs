use chipwire_apdu::Response;
use chipwire_emulator::gp::Profile;
use chipwire_testkit::{bytes, to_hex};
use sha2::{Digest, Sha256};

use super::host::{APP, FILE, Host, ISSUER, MODULE, TEST_KEY, aes, fields, object, package};

const DOMAIN: &str = "F0000000D1";
const DOMAIN_KEY: [u8; 16] = [0xD1; 16];
const TOKEN_KEY: [u8; 16] = [0x70; 16];
const RECEIPT_KEY: [u8; 16] = [0x71; 16];
const DAP_KEY: [u8; 16] = [0x73; 16];

fn create(host: &mut Host, aid: &str, privileges: &str, parameters: &str) -> u16 {
    let data = fields(&["A0000001515350", "A000000151535041", aid, privileges, parameters, ""]);
    host.status("80E60C00", &data)
}

/// A host in a session with the issuer, on a card whose [`DOMAIN`] has its keys.
fn with_domain(privileges: &str) -> Host {
    let mut host = Host::new();
    assert_eq!(create(&mut host, DOMAIN, privileges, "C900"), 0x9000);
    host.enter(DOMAIN, &TEST_KEY);
    assert_eq!(host.put_keys(0, 1, &DOMAIN_KEY), 0x9000);
    host.ok("80D80001", &host.key_data(0x73, &DAP_KEY, 1));
    host.enter(ISSUER, &TEST_KEY);
    host
}

fn extradite(host: &mut Host, aid: &str, to: &str) -> u16 {
    host.status("80E61000", &fields(&[to, "", aid, "", "", ""]))
}

#[test]
fn a_domain_borrows_keys_until_it_has_its_own() {
    let mut host = Host::new();
    assert_eq!(create(&mut host, DOMAIN, "00", "C900"), 0x6A80);
    assert_eq!(create(&mut host, DOMAIN, "80", "C900"), 0x9000);
    host.install("0C", APP, "00");
    assert_eq!(extradite(&mut host, APP, DOMAIN), 0x6985, "it is not personalised");

    host.enter(DOMAIN, &TEST_KEY);
    assert_eq!(host.put_keys(0, 1, &DOMAIN_KEY), 0x9000);
    assert_eq!(host.authenticate(&TEST_KEY, 0x01), 0x6300);
    host.enter(DOMAIN, &DOMAIN_KEY);
    assert_eq!(host.attribute("40", DOMAIN, 0x9F70), "0F");
}

#[test]
fn borrowed_keys_spend_their_owners_tries() {
    let mut host = Host::of(Profile::scp03().with_authentication_limit(1));
    assert_eq!(create(&mut host, DOMAIN, "80", "C900"), 0x9000);
    host.select(DOMAIN);
    assert_eq!(host.authenticate(&[0; 16], 0x01), 0x6300);
    host.select(ISSUER);
    assert_eq!(host.authenticate(&TEST_KEY, 0x01), 0x6983);
}

#[test]
fn a_domain_can_have_another_protocol() {
    let mut host = Host::new();
    assert_eq!(create(&mut host, DOMAIN, "80", "C90481020499"), 0x6A80);
    assert_eq!(create(&mut host, DOMAIN, "80", "C90481020255"), 0x9000);
    host.enter(DOMAIN, &TEST_KEY);
    let key = [&[0x80, 16][..], &[0x33; 16], &[0]].concat();
    host.ok("80D80081", &[vec![0x21], key.repeat(3)].concat());
    host.select(DOMAIN);
    assert_eq!(host.send("80500000", &[0; 8]).data()[10..14], [0x21, 0x02, 0, 0]);
}

#[test]
fn a_plain_domain_sees_and_locks_its_own_and_changes_no_content() {
    let mut host = with_domain("80");
    assert_eq!([APP, MODULE].map(|aid| host.install("0C", aid, "00")), [0x9000; 2]);
    assert_eq!(extradite(&mut host, APP, DOMAIN), 0x9000);
    assert_eq!(host.attribute("40", APP, 0xCC), DOMAIN);
    assert_eq!(host.status("80E62000", &fields(&["", "", APP, "", "", ""])), 0x6985);
    assert_eq!(host.delete("00", DOMAIN), 0x6985, "an application depends on it");

    host.enter(DOMAIN, &DOMAIN_KEY);
    assert_eq!((host.list("40"), host.list("20")), (vec![DOMAIN.into(), APP.into()], vec![]));
    assert_eq!([APP, MODULE].map(|aid| host.status("80F04080", &bytes(aid))), [0x9000, 0x6982]);
    assert_eq!(["07", "FF"].map(|to| host.status(&format!("80F080{to}"), &[])), [0x6982; 2]);
    assert_eq!(host.delete("00", APP), 0x6985);
    assert_eq!(host.status("80E60200", &fields(&["F000000002", "", "", "", ""])), 0x6985);

    host.enter(ISSUER, &TEST_KEY);
    assert_eq!([APP, DOMAIN].map(|aid| host.delete("00", aid)), [0x9000; 2]);
}

#[test]
fn a_domain_is_locked_with_its_applications() {
    let mut host = with_domain("80");
    assert_eq!([APP, MODULE].map(|aid| host.install("0C", aid, "00")), [0x9000; 2]);
    assert_eq!([APP, FILE].map(|aid| extradite(&mut host, aid, DOMAIN)), [0x9000; 2]);
    assert_eq!(host.attribute("20", FILE, 0xCC), DOMAIN);
    host.ok("80F06080", &bytes(DOMAIN));
    assert_eq!([DOMAIN, APP, MODULE].map(|aid| host.select(aid)), [0x6A82, 0x6A82, 0x9000]);
}

#[test]
fn extradition_makes_no_cycle() {
    let (mut host, child) = (with_domain("804000"), "F0000000D2");
    host.enter(DOMAIN, &DOMAIN_KEY);
    assert_eq!(create(&mut host, child, "80", "C900"), 0x9000);
    host.enter(child, &DOMAIN_KEY);
    assert_eq!(host.put_keys(0, 1, &DOMAIN_KEY), 0x9000);
    host.enter(ISSUER, &TEST_KEY);
    assert_eq!([DOMAIN, ISSUER].map(|aid| extradite(&mut host, aid, child)), [0x6985; 2]);
    assert_eq!(extradite(&mut host, DOMAIN, DOMAIN), 0x9000);
    assert_eq!(host.attribute("40", DOMAIN, 0xCC), DOMAIN);
}

#[test]
fn a_dap_is_demanded_and_checked() {
    let code = package(FILE, &[MODULE], &[]);
    let hash = Sha256::digest(&code);
    // Its own files need the DAP of a domain that verifies, and all files that of a mandated one.
    for (privileges, target, unsigned) in
        [("C0", DOMAIN, 0x6985), ("C1", ISSUER, 0x6985), ("C0", ISSUER, 0x9000)]
    {
        let mut host = with_domain(privileges);
        for (key, status) in [(Some(TEST_KEY), 0x6985), (Some(DAP_KEY), 0x9000), (None, unsigned)] {
            let block = key.map(|key| {
                let signature = object(0xC3, aes(&key).cmac(&[&hash]).as_bytes());
                object(0xE2, &[object(0x4F, &bytes(DOMAIN)), signature].concat())
            });
            host.ok("80E60200", &fields(&[FILE, target, &to_hex(hash), "", ""]));
            let data = [block.unwrap_or_default(), object(0xC4, &code)].concat();
            assert_eq!(host.send_blocks(&data, 200).status().0, status, "{privileges} {key:?}");
            host.delete("00", FILE);
        }
    }
}

fn token(key: &[u8; 16], header: &str, signed: &[u8]) -> String {
    let len = [signed.len().try_into().unwrap()];
    to_hex(aes(key).cmac(&[&bytes(header)[2..], &len, signed]).as_bytes())
}

fn install_with_token(host: &mut Host, key: &[u8; 16], header: &str, values: &[&str]) -> Response {
    let signed = fields(values);
    host.send(header, &[signed.clone(), fields(&[&token(key, header, &signed)])].concat())
}

#[test]
fn delegated_management_takes_tokens_and_gives_receipts() {
    let mut host = with_domain("A0");
    host.ok("80D80001", &host.key_data(0x70, &TOKEN_KEY, 1));
    host.ok("80D80001", &host.key_data(0x71, &RECEIPT_KEY, 1));
    host.ok("80E29000", &bytes("420111 45022233"));
    host.enter(DOMAIN, &DOMAIN_KEY);
    let receipt = |counter: &str, facts: &[&str]| {
        let mac = aes(&RECEIPT_KEY).cmac(&[&fields(&[counter, "112233"]), &fields(facts)]);
        Response::ok(fields(&[&to_hex(fields(&[&to_hex(mac.as_bytes()), counter, "112233"]))]))
    };

    let code = package(FILE, &[MODULE], &[]);
    let hash = to_hex(Sha256::digest(&code));
    assert_eq!(host.status("80E60200", &fields(&[FILE, DOMAIN, &hash, "", ""])), 0x6985);
    for (key, values, status) in [
        (DOMAIN_KEY, [FILE, DOMAIN, &hash, ""], 0x6985),
        (TOKEN_KEY, [FILE, DOMAIN, "", ""], 0x6A80),
        (TOKEN_KEY, [FILE, ISSUER, &hash, ""], 0x6985),
        (TOKEN_KEY, [FILE, DOMAIN, &hash, ""], 0x9000),
    ] {
        assert_eq!(install_with_token(&mut host, &key, "80E60200", &values).status().0, status);
    }
    assert_eq!(host.send_blocks(&object(0xC4, &code), 200), receipt("0001", &[FILE, DOMAIN]));

    let mut install =
        |header, values: &[&str]| install_with_token(&mut host, &TOKEN_KEY, header, values);
    let installed = install("80E60C00", &[FILE, MODULE, APP, "00", "C900"]);
    assert_eq!(installed, receipt("0002", &[FILE, APP]));
    let extradited = install("80E61000", &[ISSUER, "", MODULE, "", ""]);
    assert_eq!(extradited.status().0, 0x6A88);

    let name = object(0x4F, &bytes(FILE));
    let data = [name.clone(), object(0x9E, &bytes(&token(&TOKEN_KEY, "80E40080", &name)))].concat();
    assert_eq!(host.status("80E40000", &data), 0x6985, "the token covers P2");
    assert_eq!(host.send("80E40080", &data), receipt("0003", &[FILE]));
    assert_eq!(host.ok("80CA00C2", &[]), "C2020003");
}
