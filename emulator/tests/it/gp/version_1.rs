//! The card manager of `gp.card`: SCP03 and SCP11, SECURED, with one of its three tries spent.

use chipwire_apdu::{Command, tlv};
use chipwire_crypto::{SecretKey, TripleDes};
use chipwire_testkit::{bytes, command, to_hex};
use sha2::{Digest, Sha256};

use super::host::{APP, FILE, Host, ISSUER, MODULE, TEST_KEY, aes, fields, object, package};
use crate::fixtures;

/// [`FILE`] imports it.
const LIBRARY: &str = "F000000009";
/// It has Delegated Management, and has loaded [`DELEGATED`].
const DOMAIN: &str = "F0000000D1";
const DOMAIN_KEY: [u8; 16] = [0xD1; 16];
const DELEGATED: &str = "F000000003";
const SCP02_DOMAIN: &str = "F0000000D2";
const SCP02_KEY: [u8; 16] = *b"an SCP02 key set";
const TOKEN_KEY: [u8; 16] = [0x70; 16];
const RECEIPT_KEY: [u8; 16] = [0x71; 16];

/// The generator of P-256, which is the public key of the private key 1.
const GENERATOR: &str = "046B17D1F2E12C4247F8BCE6E563A440F277037D812DEB33A0F4A13945D898C296\
                         4FE342E2FE1A7F9B8EE7EB4A7C0F9E162BCE33576B315ECECBB6406837BF51F5";

fn host() -> Host {
    Host::with_card(fixtures::open("gp.card"))
}

#[test]
fn the_registry_has_its_entries_and_their_links() {
    let mut host = host();
    host.enter(ISSUER, &TEST_KEY);
    assert_eq!(host.attribute("80", ISSUER, 0x9F70), "0F");
    assert_eq!(host.list("20"), ["A0000001515350", LIBRARY, FILE, DELEGATED]);
    let states = [APP, MODULE, DOMAIN].map(|aid| host.attribute("40", aid, 0x9F70));
    assert_eq!(states, ["87", "03", "0F"]);
    assert_eq!(host.attribute("40", DOMAIN, 0xC5), "A00000");
    assert_eq!(host.attribute("40", APP, 0xC4), FILE);
    assert_eq!([0xCE, 0x84].map(|tag| host.attribute("10", FILE, tag)), ["0102", MODULE]);
    assert_eq!(host.attribute("20", DELEGATED, 0xCC), DOMAIN);
    for held in [LIBRARY, FILE, DOMAIN, "A0000001515350"] {
        assert_eq!(host.delete("00", held), 0x6985, "{held}");
    }
}

#[test]
fn deleting_a_package_frees_its_code() {
    let mut host = host();
    host.enter(ISSUER, &TEST_KEY);
    assert_eq!([FILE, LIBRARY].map(|aid| host.delete("80", aid)), [0x9000; 2]);
    let code = package(LIBRARY, &[], &[]);
    let holds_code = |image: Vec<u8>| image.windows(code.len()).any(|part| part == code);
    assert!(holds_code(fixtures::read("gp.card")) && !holds_code(host.image()));
}

#[test]
fn data_keys_and_counters_are_there() {
    let mut host = host();
    let zeros = |count| "00".repeat(count);
    let cplc = format!("{}010203040506{}1112131415161718", zeros(12), zeros(16));
    for (tag, value) in [("9F7F", &*cplc), ("0042", "11"), ("00C1", "000004"), ("00C2", "0001")] {
        assert_eq!(host.ok(&format!("00CA{tag}"), &[]), value, "{tag}");
    }
    let keys = host.ok("00CA00E0", &[]);
    for key in ["01FF8810", "1101B120F000", "2002B061F001", "2102B041F003", "0173A180A001"] {
        assert!(keys.contains(key), "{key} is not in {keys}");
    }
    assert!(host.ok("00CAFF33", &[]).ends_with("83021001"));
    let tries = [0; 3].map(|_| host.authenticate(&[0; 16], 0x01));
    assert_eq!(tries, [0x6300, 0x6300, 0x6983]);
}

#[test]
fn a_delegated_domain_takes_a_token_and_gives_the_next_receipt() {
    let mut host = host();
    host.enter(DOMAIN, &DOMAIN_KEY);
    let name = object(0x4F, &bytes(DELEGATED));
    let token = aes(&TOKEN_KEY).cmac(&[&[0, 0, 7], &name]);
    let answer = host.ok("80E40000", &[name, object(0x9E, token.as_bytes())].concat());
    let receipt = aes(&RECEIPT_KEY).cmac(&[&fields(&["0002", "11", DELEGATED])]);
    assert!(answer.contains(&to_hex(receipt.as_bytes())), "{answer}");
}

#[test]
fn a_domain_has_its_own_protocol() {
    let mut host = host();
    host.select(SCP02_DOMAIN);
    let answer = bytes(&host.ok("80500000", &[7; 8]));
    assert_eq!(answer[10..14], [0x21, 0x02, 0, 0]);
    let mut key = bytes("0182 0000 000000000000000000000000");
    SecretKey::<TripleDes>::new(&SCP02_KEY).encrypt_cbc(&[], &mut key).unwrap();
    let key = SecretKey::<TripleDes>::from_slice(&key).unwrap();
    assert!(key.cbc_mac(&[&[7; 8], &answer[12..20]]).verify(&answer[20..]));
}

#[test]
fn the_card_has_the_private_key_of_its_certificate() {
    let mut host = host();
    let get_chain = command("80CABF21 06 A60483021301").with_ne(4096);
    let chain = host.card.process(&get_chain).unwrap().into_data();
    let at = chain.windows(4).rposition(|part| part == [0x03, 0x42, 0x00, 0x04]).unwrap() + 4;
    let request = bytes(&format!("A60D 90021100 95013C 800188 810110 5F4941 {GENERATOR}"));
    let answer = bytes(&host.ok("80880113", &request));
    let field = |tag| tlv::find(&answer, &[tag]).unwrap().unwrap();

    // With the private key 1, each shared secret is the first half of the card's point.
    let secrets = [&field(0x5F49)[1..33], &chain[at..at + 32]].concat();
    let keys = Sha256::digest([secrets, bytes("00000001 3C8810")].concat());
    assert!(aes(&keys[..16]).cmac(&[&request, &object(0x5F49, field(0x5F49))]).verify(field(0x86)));
}

#[test]
fn a_hosts_chain_verifies_and_is_not_on_the_allow_list() {
    let (mut host, chain) = (host(), fixtures::read("gp-host-chain.der"));
    let statuses = tlv::Reader::new(&chain).zip([0x90, 0x10]).map(|(certificate, p2)| {
        let command = Command::new(0x80, 0x2A, 0x01, p2).with_data(certificate.unwrap().encoded());
        host.card.process(&command).unwrap().status().0
    });
    assert_eq!(statuses.collect::<Vec<_>>(), [0x9000, 0x6640]);
}
