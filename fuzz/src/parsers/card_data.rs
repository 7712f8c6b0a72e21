//! What cards say about themselves.

use std::time::Duration;

use chipwire_gp_scp::card_data::CardData;
use chipwire_gp_scp::delegation::Receipt;
use chipwire_gp_scp::scp11::{Certificate, Curve, PrivateKey, Trust};
use chipwire_gp_scp::{Domain, Privileges, Registry, Scope};
use chipwire_purse::psam::PsamInfo;
use chipwire_purse::transit::{Region, Trip};
use chipwire_purse::{ApplicationData, Cardholder, Fci, LogRecord};
use chipwire_testkit::bytes;

use crate::input::Input;
use crate::{host, shown};

macro_rules! pem {
    ($($name:literal),+) => {
        concat!($(include_str!(concat!("../../../gp-scp/tests/certificates/", $name, ".pem"))),+)
    };
}

const ROOT: &str = pem!("root");
const CHAIN: &str = pem!("factory", "card");
/// A moment in 2029, when those certificates are valid.
const NOW: Duration = Duration::from_secs(1_890_000_000);

pub(crate) fn run(input: &[u8]) {
    let mut input = Input(input);
    input.pick(&[registry, card_data, purse_files, certificates])(input.0);
}

/// What emulated cards answer in the host flows, and certificates in each form.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let exchanges = host::recordings().iter().flat_map(|recording| &recording.exchanges);
    let answers = exchanges.filter(|(_, response)| !response.data().is_empty());
    let answers = answers.filter_map(|(command, response)| {
        let parser = match command.header().instruction.0 {
            0xF2 => 0,
            0xA4 | 0xCA | 0xE4 | 0xE6 => 1,
            0xB0 | 0xB2 => 2,
            _ => return None,
        };
        Some([&[parser], response.data()].concat())
    });

    let chain = Certificate::parse_chain(CHAIN.as_bytes()).unwrap();
    let der: Vec<u8> = chain.iter().flat_map(Certificate::as_bytes).copied().collect();
    let point = chipwire_testkit::to_hex(chain[0].public_key().as_bytes());
    let compact = format!(
        "7F2181B2 930101 420102 5F200103 95020080 5F250420200101 5F240420400101 \
         7F4946 B041{point} F00100 5F3740{} 73088006010203040506",
        "11".repeat(64)
    );
    let forms = [der, CHAIN.into(), pem!("root-key").into(), bytes(&compact)];
    let mut seeds: Vec<_> = answers.chain(forms.map(|form| [vec![3], form].concat())).collect();
    seeds.sort();
    seeds.dedup();
    seeds
}

fn registry(input: &[u8]) {
    use Scope::*;
    for scope in [CardManager, Applications, Packages, PackagesAndModules] {
        let registry = Registry::parse(scope, input);
        assert!(registry.entries.len() + registry.warnings.len() <= input.len());
        for entry in &registry.entries {
            assert!(registry.get(entry.aid).is_some());
            assert!(!entry.life_cycle.name(entry.kind).is_empty());
            assert_eq!(Privileges::parse(&entry.privileges.encode()), entry.privileges);
            assert!(entry.privileges.names().count() <= 24);
        }
    }
}

fn card_data(input: &[u8]) {
    let mut data = CardData::default();
    for &tag in CardData::TAGS {
        data.set(tag, input);
    }
    assert!(data.keys.len() <= input.len());
    let domain = Domain::parse(Domain::CARD_MANAGER, input);
    assert!(domain.max_data() > 0);
    std::hint::black_box(format!("{data:?}{domain:?}"));
    if let Some(receipt) = Receipt::parse(input) {
        assert!(receipt.message(b"subject").ends_with(b"subject"));
    }
}

fn purse_files(input: &[u8]) {
    if let Some(file) = shown(ApplicationData::parse(input)) {
        assert_eq!(ApplicationData::parse(&file.encode()).unwrap(), file);
    }
    if let Some(file) = shown(Cardholder::parse(input)) {
        assert_eq!(Cardholder::parse(&file.encode().unwrap()).unwrap(), file);
    }
    std::hint::black_box(Fci::parse(input));
    shown(LogRecord::parse(input));
    shown(PsamInfo::parse(input));
    shown(Region::parse(input));
    shown(Trip::parse(input));
}

/// No change to a chain may make the root vouch for a key that it has not certified.
fn certificates(input: &[u8]) {
    shown(Trust::parse(input));
    shown(PrivateKey::parse(Curve::P256, input));
    let Some(chain) = shown(Certificate::parse_chain(input)) else { return };
    if let Some(key) = shown(Trust::parse(ROOT.as_bytes()).unwrap().verify(&chain, NOW)) {
        let genuine = Certificate::parse_chain([ROOT, CHAIN].concat().as_bytes()).unwrap();
        assert!(genuine.iter().any(|certificate| *certificate.public_key() == key));
    }
}
