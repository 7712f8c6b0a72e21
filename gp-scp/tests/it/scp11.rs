use std::time::Duration;

use chipwire_apdu::tlv::Reader;
use chipwire_apdu::{Protocol, Response, StatusWord};
use chipwire_crypto::{AnyKey, Cipher};
use chipwire_emulator::gp::{self, Credentials, Profile};
use chipwire_gp_scp::scp11::{
    Certificate, Curve, Handshake, Host, KeyAgreement, Options, PrivateKey, PublicKey, Trust,
};
use chipwire_gp_scp::{CardManager, Error, Level, PutKey, Scp, Secured, StaticKeys};
use chipwire_testkit::{Fields, Value, bytes, cases, response};
use chipwire_transport::WholeResponses;
use sha2::{Digest, Sha256};

use crate::bench::{Fault, Manager, Wire, refusal};
use crate::channel::work;
use crate::vectors::{assert_same, items, play};

const YEAR: u64 = 365 * 24 * 60 * 60;
/// A moment in 2029, when the certificates in `tests/certificates` are valid.
const NOW: Duration = Duration::from_secs(60 * YEAR);

fn trust(credentials: &Credentials) -> Trust {
    Trust::parse(credentials.trust_anchor()).unwrap()
}

fn host(credentials: &Credentials) -> Host {
    let chain = Certificate::parse_chain(&credentials.host_certificates().concat()).unwrap();
    let curve = chain[0].public_key().curve();
    Host::new(PrivateKey::parse(curve, credentials.host_key().expose_secret()).unwrap(), chain)
        .unwrap()
}

async fn open<'a>(card: &'a mut Wire, options: &Options) -> Result<Manager<'a>, Error> {
    Secured::open_scp11(WholeResponses::new(card), options).await.map(CardManager::new)
}

#[tokio::test]
async fn each_variant_works_on_each_curve() {
    let curves = [gp::Curve::P256, gp::Curve::P384, gp::Curve::BrainpoolP256r1];
    let settings = [(16, false, Protocol::T1), (32, true, Protocol::T1), (24, false, Protocol::T0)];
    for (curve, (key_len, s16, protocol)) in curves.into_iter().zip(settings) {
        let credentials = Credentials::generate(curve).unwrap();
        let (trust, host) = (trust(&credentials), host(&credentials));
        let mut card = Wire::to(&Profile::scp11(&credentials).with_options(0x70 | u8::from(s16)));
        card.card.set_protocol(protocol);
        let set = |options: Options| options.with_key_len(key_len).with_s16(s16);

        work(&mut open(&mut card, &set(Options::a(trust.clone(), host.clone()))).await.unwrap())
            .await;
        let c = set(Options::c(trust.clone(), host)).with_level(Level::C_MAC_R_MAC);
        work(&mut open(&mut card, &c).await.unwrap()).await;

        let mut manager = open(&mut card, &set(Options::b(trust))).await.unwrap();
        assert_eq!(manager.session().protocol(), Scp::SCP11);
        assert_eq!(refusal(manager.list().await), StatusWord::SECURITY_NOT_SATISFIED);
        assert!(manager.get_data(0xE0).await.unwrap().is_some());
    }
}

#[tokio::test]
async fn scp11a_can_put_scp03_keys() {
    let credentials = Credentials::generate(gp::Curve::P256).unwrap();
    let mut card = Wire::to(&Profile::scp11(&credentials));
    let mut manager =
        open(&mut card, &Options::a(trust(&credentials), host(&credentials))).await.unwrap();
    let key = AnyKey::new(Cipher::Aes, &[0x11; 16]).unwrap();
    let put = PutKey::replacing(manager.session(), &[(); 3].map(|()| key.clone())).await;
    manager.put_key(&put.unwrap().with_version(0x30)).await.unwrap();
    card.open_with(&StaticKeys::single(key), &Default::default()).await.unwrap();
}

#[tokio::test]
async fn strangers_are_refused() {
    let [ours, theirs] = [(); 2].map(|()| Credentials::generate(gp::Curve::P256).unwrap());
    let mut card = Wire::to(&Profile::scp11(&ours));
    let result = open(&mut card, &Options::a(trust(&theirs), host(&ours))).await;
    assert!(matches!(result, Err(Error::Untrusted(_))), "{result:?}");
    assert!(card.instructions().iter().all(|instruction| [0xCA, 0xC0].contains(instruction)));

    refusal(open(&mut card, &Options::a(trust(&ours), host(&theirs))).await);

    let other_key = PrivateKey::generate(Curve::P256).unwrap();
    let pinned = Options::b(Trust::CardKey(other_key.public_key())).with_key_version(1);
    assert!(matches!(open(&mut card, &pinned).await, Err(Error::KeyAgreement)));
    card.fault = Some(Fault::Edit(|answer| {
        Response::ok([&answer.data()[..8], &[0; 8], &answer.data()[16..]].concat())
    }));
    assert!(matches!(open(&mut card, &pinned).await, Err(Error::Malformed { .. })));

    let chain = Certificate::parse_chain(&ours.host_certificates().concat()).unwrap();
    assert!(matches!(Host::new(other_key, chain), Err(Error::Credential(_))));
}

/// The files of `tests/certificates` with these names, joined.
pub(crate) fn pem(names: &str) -> Vec<u8> {
    let path = |name| format!("{}/tests/certificates/{name}.pem", env!("CARGO_MANIFEST_DIR"));
    names.split(' ').flat_map(|name| std::fs::read(path(name)).unwrap()).collect()
}

fn verify(anchors: &str, chain: &str, now: Duration) -> Result<PublicKey, Error> {
    Trust::parse(&pem(anchors))?.verify(&Certificate::parse_chain(&pem(chain))?, now)
}

#[test]
fn chains_from_openssl_are_verified() {
    let card = Certificate::parse_chain(&pem("card")).unwrap().remove(0);
    for (anchors, chain) in [
        ("root", "factory card"),
        ("root", "root factory card"),
        ("root-key", "factory card"),
        ("subcontractor factory", "card"),
        ("card", "factory card"),
    ] {
        assert_eq!(&verify(anchors, chain, NOW).unwrap(), card.public_key(), "{anchors}: {chain}");
    }
    for (anchors, chain, now, fault) in [
        ("root", "card", NOW, "not signed by"),
        ("subcontractor", "root factory card", NOW, "not signed by"),
        ("root", "factory card below-card", NOW, "may not sign"),
        ("card", "below-card", NOW, "CN=card may not sign"),
        ("factory", "subcontractor too-deep", NOW, "CN=factory may not sign"),
        ("root", "signing-only", NOW, "not for key agreement"),
        ("root", "unknown-extension", NOW, "critical extension 1.2.3.4"),
        ("root", "other-curve", NOW, "1.3.132.0.35, not of P-256"),
        ("factory", "card", NOW * 2, "expired"),
        ("factory", "card", NOW / 2, "not valid yet"),
    ] {
        let error = verify(anchors, chain, now).unwrap_err().to_string();
        assert!(error.contains(fault), "{anchors}: {chain}: {error}");
    }
}

#[test]
fn a_private_key_is_read_in_each_form_and_never_shown() {
    let scalar = "11".repeat(32);
    let key = PrivateKey::parse(Curve::P256, &bytes(&scalar)).unwrap();
    let pkcs8 =
        format!("3041020100301306072A8648CE3D020106082A8648CE3D030107042730250201010420{scalar}");
    let base64 = format!("MCUCAQEEIBER\r\n{}", "ERER".repeat(10));
    let pem = format!(
        "a note\r\n-----BEGIN EC PRIVATE KEY-----\r\n{base64}\r\n-----END EC PRIVATE KEY-----"
    );
    for form in [bytes(&pkcs8), pem.into_bytes()] {
        assert_eq!(PrivateKey::parse(Curve::P256, &form).unwrap().public_key(), key.public_key());
    }
    assert!(PrivateKey::parse(Curve::BrainpoolP256r1, &bytes(&pkcs8)).is_err());
    assert!(PrivateKey::parse(Curve::P256, &[0; 32]).is_err());
    assert_eq!(format!("{key:?}"), "PrivateKey(P-256)");
}

/// The data of a case's recorded commands or responses that start with one of `starts`, joined.
fn joined(case: &Value, starts: [&str; 2], part: fn(&Value) -> Vec<u8>) -> Vec<u8> {
    let exchanges = items(&case["certificate_exchanges_unchecked"]).iter();
    let chosen = |exchange: &&Value| {
        starts.iter().any(|start| exchange.text("wire_command").starts_with(start))
    };
    exchanges.filter(chosen).flat_map(part).collect()
}

fn card_store(case: &Value) -> Vec<u8> {
    joined(case, ["00CA", "00C0"], |exchange| response(exchange.text("wire_response")).into_data())
}

/// The vectors lack the authority's key, but an ECDSA signature gives it away, bar one bit.
fn authority_candidates(store: &[u8]) -> [PublicKey; 2] {
    let certificate =
        Reader::new(store).next().unwrap().unwrap().children().next().unwrap().unwrap();
    let parts: Vec<_> = certificate.children().map(Result::unwrap).collect();
    let signature = p256::ecdsa::Signature::from_der(&parts[2].value()[1..]).unwrap();
    let hash = Sha256::digest(parts[0].encoded());
    [false, true].map(|odd| {
        let id = ecdsa::RecoveryId::new(odd, false);
        let key = p256::ecdsa::VerifyingKey::recover_from_prehash(&hash, &signature, id).unwrap();
        PublicKey::from_point(key.to_sec1_point(false).as_bytes()).unwrap()
    })
}

#[tokio::test]
#[ignore = "needs the outside vectors"]
async fn scp11_vectors() {
    let cases = cases("scp11.json");
    // The recorded certificates are valid from February 2025 to May 2026.
    let now = Duration::from_secs(56 * YEAR);
    let mut candidates = authority_candidates(&card_store(&cases[0])).to_vec();
    for case in &cases {
        let (id, keys) = (case.text("id"), &case["keys"]);
        let card_key = PublicKey::from_point(&keys.bytes("pk_sd_ecka")).unwrap();
        assert_eq!(card_key.curve().to_string(), case.text("curve"));
        let key = |name| PrivateKey::parse(card_key.curve(), &keys.bytes(name)).unwrap();
        let chain = joined(case, ["902A", "802A"], |exchange| {
            chipwire_testkit::command(exchange.text("wire_command")).data().to_vec()
        });
        let host =
            Host::new(key("sk_oce_ecka"), Certificate::parse_chain(&chain).unwrap()).unwrap();
        let options = |authority: &PublicKey| {
            let variant = if case["variant"] == "11c" { Options::c } else { Options::a };
            variant(Trust::Authority(authority.clone()), host.clone())
                .with_key_version(3)
                .with_key_len(case["session_keys"].bytes("enc").len().try_into().unwrap())
                .with_s16(case["mac_length"] == 16)
        };

        // One authority signed every card's certificate, so one candidate must verify them all.
        let store = Response::ok(card_store(case));
        candidates.retain(|key| Handshake::begin(&options(key), Some(&store), now).is_ok());
        let options = options(candidates.first().expect(id));
        let handshake = Handshake::begin(&options, Some(&store), now).unwrap();
        assert_eq!(handshake.card_key(), &card_key);

        let mut sent = Vec::from_iter(Handshake::certificate_request(&options));
        sent.extend(handshake.host_certificates(255));
        let recorded =
            items(&case["certificate_exchanges_unchecked"]).iter().map(|e| e.text("wire_command"));
        let recorded: Vec<_> = recorded.filter(|command| !command.starts_with("00C0")).collect();
        assert_eq!(sent.len(), recorded.len(), "{id}");
        sent.iter().zip(recorded).for_each(|(sent, recorded)| assert_same(sent, recorded, id));

        let [first, rest @ ..] = items(&case["exchanges"]) else { panic!("{id}") };
        let secret = host.key().agree(&card_key).await.unwrap();
        let (agreement, sent) = handshake.agree(key("esk_oce_ecka"));
        assert_same(&sent, first.text("wire_command"), id);
        let mut session =
            agreement.finish(&response(first.text("wire_response")), Some(&secret)).expect(id);
        rest.iter().for_each(|exchange| play(&mut session, exchange, id));
        let dek = AnyKey::new(Cipher::Aes, &case["session_keys"].bytes("dek")).unwrap();
        assert_eq!(session.dek().unwrap().check_value().await.unwrap(), dek.check_value());
    }
    assert_eq!(candidates.len(), 1);
    println!("scp11.json: {} cases", cases.len());
}
