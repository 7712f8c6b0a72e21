//! Recordings of other hosts and cards, played to this card.
//!
//! The recorded cards had other contents than ours, so their answers are checked in two runs. In
//! the first the card is as it is, and must accept every command. In the second a [`StandIn`]
//! gives the recorded plain answers, and the bytes on the wire must be the recorded ones.

use std::sync::{Arc, Mutex};

use chipwire_apdu::{Channel, Command, Response, StatusWord, tlv};
use chipwire_testkit::{Fields, Value, bytes, cases, command, response};
use ecdsa::{RecoveryId, Signature, VerifyingKey};
use sha2::{Digest, Sha256};

use super::{Phase, SecureChannel, scp11};
use crate::gp::curve::{PrivateKey, PublicKey};
use crate::gp::domain;
use crate::gp::keys::{AUTHORITY, Key, Keys, Material};
use crate::gp::registry::Registry;
use crate::gp::{Curve, Profile};
use crate::{Applet, Card, Context, Reply};

const OVERPADDED: [&str; 4] = [
    "openscp-scp03-aes128-s8",
    "openscp-scp03-aes128-s16",
    "openscp-scp03-aes192-s8",
    "openscp-scp03-aes256-s16",
];

/// The card's secure channel, in front of the plain side of a recording.
struct StandIn {
    channel: SecureChannel,
    case: Value,
    /// The plain commands that the channel has handed on.
    seen: Arc<Mutex<Vec<Command>>>,
}

impl StandIn {
    fn take_over(card: &mut Card, case: &Value) -> Arc<Mutex<Vec<Command>>> {
        let (case, seen) = (case.clone(), Arc::<Mutex<_>>::default());
        let shared = seen.clone();
        card.bind(domain::ISSUER, move || Self {
            channel: SecureChannel::default(),
            case: case.clone(),
            seen: shared.clone(),
        });
        seen
    }

    /// The recordings lack the card's private keys, so the secrets come from the host's.
    fn agree(&mut self, cx: &mut Context<'_>, request: &Command, answer: &Response) -> Reply {
        let curve = curve(&self.case);
        let keys = &self.case["keys"];
        let point = tlv::find(answer.data(), &[0x5F49]).unwrap().unwrap();
        let secret = |own: &str, peer: &[u8]| {
            PrivateKey::new(curve, &keys.bytes(own))?.agree(&PublicKey::new(curve, peer)?)
        };
        let secrets =
            [secret("esk_oce_ecka", point)?, secret("sk_oce_ecka", &keys.bytes("pk_sd_ecka"))?];
        let variant = if self.case["variant"] == "11c" { 0b11 } else { 0b01 };
        let terms = scp11::Terms::parse(cx, request.data(), variant)?;
        let (response, session) = terms.establish(&secrets, point)?;
        assert_eq!(session.dek.expose_secret(), self.case["session_keys"].bytes("dek"));
        self.channel.phase = Phase::Open(session);
        Ok(response)
    }
}

impl Applet for StandIn {
    fn process(&mut self, cx: &mut Context<'_>, wire: &Command) -> Reply {
        let exchange =
            exchanges(&self.case).iter().find(|it| command(it.text("wire_command")) == *wire);
        let answer = exchange.and_then(|it| it["plain_response"].as_str());
        let answer = answer.map_or(StatusWord::SUCCESS.into(), response);
        if self.case["kind"] == "scp11" && wire.header().instruction.0 == 0x82 {
            return self.agree(cx, wire, &answer);
        }
        self.channel.process(cx, wire, |_, plain, _| {
            self.seen.lock().unwrap().push(plain.clone());
            Ok(answer)
        })
    }
}

fn exchanges(case: &Value) -> &[Value] {
    case["exchanges"].as_array().unwrap()
}

/// The answer to `wire`, fetched whole.
fn send(card: &mut Card, wire: &Command) -> Response {
    let mut answer = card.process(wire).unwrap();
    let mut data = answer.data().to_vec();
    while answer.status().bytes_available().is_some() {
        answer = card.process(&command("00C0000000")).unwrap();
        data.extend(answer.data());
    }
    Response::new(data, answer.status())
}

/// A card with the recorded one's keys, options, counter and challenge. Where the recording names
/// the AID behind a pseudo-random challenge, the card has to work that out.
fn card_of(case: &Value) -> Card {
    let first = &exchanges(case)[0];
    let (asked, answer) = (first.bytes("wire_command")[2], first.bytes("wire_response"));
    let icv = if case["icv_encryption"] == true { 0x10 } else { 0 };
    let number = |digits: &[u8]| digits.iter().fold(0, |n, &digit| n << 8 | u32::from(digit));
    let (profile, challenge) = match case.text("scp") {
        "01" => (Profile::scp01().with_options(0x05 | icv), &answer[12..20]),
        "02" => {
            let profile = Profile::scp02().with_sequence_counter(number(&answer[12..14]));
            (profile.with_options(0x65 | icv), &answer[14..20])
        }
        _ => {
            let (challenge, counter) = if answer[12] & 1 == 0 { (21, 29) } else { (29, 45) };
            let counter = number(&answer[counter..answer.len() - 2]).saturating_sub(1);
            let profile = Profile::scp03().with_options(answer[12]).with_sequence_counter(counter);
            (profile, &answer[13..challenge])
        }
    };
    let keys = &case["keys"];
    let profile = profile
        .with_keys(&keys.bytes("enc"), &keys.bytes("mac"), &keys.bytes("dek"))
        .with_key_version(if asked == 0 { answer[10] } else { asked })
        .with_diversification_data(answer[..10].try_into().unwrap());
    match case["pseudo_random_challenge_aid"].as_str() {
        Some(aid) => profile.with_aid(aid.parse().unwrap()).build().unwrap(),
        None => {
            let mut card = profile.with_random_challenge(true).build().unwrap();
            card.queue_random(challenge);
            card
        }
    }
}

/// Checks the exchanges, of which `handshake` open the channel, and returns how many answers were equal.
fn check_wire(card: &mut Card, case: &Value, handshake: usize) -> usize {
    let (id, seen) = (case.text("id"), StandIn::take_over(card, case));
    let mut compared = 0;
    for (index, exchange) in exchanges(case).iter().enumerate() {
        let wire = command(exchange.text("wire_command"));
        let found = send(card, &wire).encode();
        if let Some(recorded) = exchange["wire_response"].as_str() {
            let mut recorded = bytes(recorded);
            // One stand-in card answers with another key version than it was asked for.
            if id == "pysim-scp02" && index == 0 {
                recorded[10] = wire.header().p1;
            }
            // These pad 11 bytes to two blocks, where amendment D has one. Only that is compared.
            if OVERPADDED.contains(&id) && index == 4 {
                assert_eq!((&found[..16], found.len() + 16), (&recorded[..16], recorded.len()));
                println!("card, {id}: the last answer has a block of padding too many");
                continue;
            }
            assert_eq!(found, recorded, "{id}, exchange {index}");
            compared += 1;
        }
    }
    let plain = exchanges(case)[handshake..].iter().map(|it| command(it.text("plain_command")));
    assert_eq!(*seen.lock().unwrap(), plain.collect::<Vec<_>>(), "{id}");
    compared
}

/// Plays the recording to the real card manager, and returns the card.
fn check_acceptance(case: &Value) -> Card {
    let (id, mut card) = (case.text("id"), card_of(case));
    for (index, exchange) in exchanges(case).iter().enumerate() {
        let answer = send(&mut card, &command(exchange.text("wire_command")));
        assert!(index >= 2 || answer.status().is_success(), "{id}, exchange {index}: {answer}");
        assert_ne!(answer.status(), StatusWord::SECURITY_NOT_SATISFIED, "{id}, exchange {index}");
        if case["id"].as_str().is_some_and(|id| id.contains("-put")) && index >= 2 {
            assert_eq!(answer, response(exchange.text("wire_response")), "{id}, exchange {index}");
        }
    }
    card
}

fn with_keys(card: &mut Card, work: impl FnOnce(&mut Keys)) {
    let changed = card.administer(|kernel| {
        let id = kernel.state().issuer()?.id;
        let cx = &mut Context::new(kernel, id, Channel::BASIC)?;
        let mut keys = Keys::of(cx)?;
        work(&mut keys);
        keys.save(cx)
    });
    changed.unwrap();
}

#[test]
#[ignore = "needs the outside vectors"]
fn symmetric_sessions() {
    for file in ["scp01.json", "scp02.json", "scp03.json", "put_key.json"] {
        let (cases, mut commands, mut answers) = (cases(file), 0, 0);
        for case in &cases {
            check_acceptance(case);
            answers += check_wire(&mut card_of(case), case, 2);
            commands += exchanges(case).len();
        }
        let count = cases.len();
        println!(
            "card, {file}: {count} sessions, {commands} commands accepted, {answers} answers equal"
        );
    }
}

#[test]
#[ignore = "needs the outside vectors"]
fn put_key_leaves_the_recorded_keys() {
    let cases = cases("put_key.json");
    for case in &cases {
        let change = &exchanges(case).last().unwrap()["put_key"];
        let [version] = change.array("new_kvn");
        with_keys(&mut check_acceptance(case), |keys| {
            for (id, recorded) in (1..).zip(change["new_keys"].as_array().unwrap()) {
                let (Material::Des(key) | Material::Aes(key)) =
                    &keys.get(version, id).unwrap().material
                else {
                    panic!("not a symmetric key");
                };
                assert!(key.matches(&bytes(recorded.as_str().unwrap())), "{}", case["id"]);
            }
        });
    }
    println!("card, put_key.json: {} key sets stored", cases.len());
}

fn curve(case: &Value) -> Curve {
    match case.text("curve") {
        "P-256" => Curve::P256,
        "P-384" => Curve::P384,
        _ => Curve::BrainpoolP256r1,
    }
}

/// The commands that carry the host's certificate.
fn certificate_commands(case: &Value) -> Vec<Command> {
    let recorded = case["certificate_exchanges_unchecked"].as_array().unwrap().iter();
    let commands = recorded.map(|exchange| command(exchange.text("wire_command")));
    commands.filter(|command| command.header().instruction.0 == 0x2A).collect()
}

/// The two keys that can have signed the host's X.509 certificate in `case`.
fn signers(case: &Value) -> [Vec<u8>; 2] {
    let der: Vec<u8> =
        certificate_commands(case).iter().flat_map(|it| it.data().to_vec()).collect();
    let parts = crate::gp::fields::objects(tlv::find(&der, &[0x30]).unwrap().unwrap()).unwrap();
    let signature = Signature::<p256::NistP256>::from_der(&parts[2].value()[1..]).unwrap();
    let digest = Sha256::digest(parts[0].encoded());
    [false, true].map(|is_odd| {
        let key =
            VerifyingKey::recover_from_prehash(&digest, &signature, RecoveryId::new(is_odd, false));
        key.unwrap().to_sec1_point(false).as_bytes().to_vec()
    })
}

#[test]
#[ignore = "needs the outside vectors"]
fn scp11_sessions() {
    let cases = cases("scp11.json");
    // The authority's key is not recorded. It is the one that two of its signatures have in common.
    let others = signers(cases.iter().find(|case| curve(case) == Curve::P384).unwrap());
    let point = signers(&cases[0]).into_iter().find(|point| others.contains(point)).unwrap();
    let authority = Material::EcPublic(PublicKey::new(Curve::P256, &point).unwrap());

    let mut answers = 0;
    for case in &cases {
        let options = if case["mac_length"] == 16 { 0x71 } else { 0x70 };
        let mut card = Profile::scp03().with_options(options).build().unwrap();
        with_keys(&mut card, |keys| keys.all.push(Key::new(3, AUTHORITY, authority.clone())));
        for command in certificate_commands(case) {
            assert_eq!(send(&mut card, &command).status(), StatusWord::SUCCESS, "{}", case["id"]);
        }
        card.power_cycle();
        answers += check_wire(&mut card, case, 1);
    }
    let count = cases.len();
    println!(
        "card, scp11.json: {count} certificates verified, {count} sessions, {answers} answers equal"
    );
}
