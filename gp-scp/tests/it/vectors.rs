//! The recordings of real cards and of other hosts.

use chipwire_apdu::{Aid, Command, Response, StatusWord};
use chipwire_crypto::{AnyKey, Cipher};
use chipwire_gp_scp::card_data::{Capabilities, Cplc, KeyInfo, Recognition, Resources};
use chipwire_gp_scp::{
    Domain, Handshake, Kdf, KeySource, Level, Options, Privileges, PutKey, Registry, Scope,
    Session, StaticKey, StaticKeys,
};
use chipwire_testkit::{Fields, Value, bytes, cases, command, response, to_hex};

pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn static_keys(case: &Value) -> StaticKeys {
    let key = |holder: &Value, name| StaticKey::from_slice(&holder.bytes(name)).unwrap();
    match (&case["diversification"], &case["keys"]) {
        (Value::Null, keys) => {
            StaticKeys::separate(key(keys, "enc"), key(keys, "mac"), key(keys, "dek"))
        }
        (scheme, _) => {
            assert_eq!(scheme["method"], "visa2");
            StaticKeys::single(key(scheme, "master_key")).with_kdf(Kdf::Visa2)
        }
    }
}

/// Hosts differ on whether to send Le.
#[track_caller]
pub(crate) fn assert_same(sent: &Command, recorded: &str, id: &str) {
    let encoded = |command: &Command| to_hex(command.clone().with_ne(0).encode().unwrap());
    assert_eq!(encoded(sent), encoded(&command(recorded)), "{id}");
}

async fn open(case: &Value) -> Session {
    let id = case.text("id");
    let [first, second, ..] = items(&case["exchanges"]) else { panic!("{id}") };
    let mut options = Options::new()
        .with_level(Level(case.bytes("security_level")[0]))
        .with_key_version(first.bytes("wire_command")[2]);
    let aid = case["pseudo_random_challenge_aid"].as_str().map(|aid| aid.parse().unwrap());
    if let Some(aid) = aid {
        options = options.with_domain(Domain::parse(aid, &[])).with_strict_challenge(true);
    }
    if let Some(encrypted) = case["icv_encryption"].as_bool() {
        options = options.with_i(0x05 | u8::from(encrypted) << 4 | u8::from(aid.is_some()) << 6);
    }

    let challenge = case.text("host_challenge").parse().unwrap();
    let (handshake, sent) =
        Handshake::begin(&options.with_host_challenge(challenge), [0; 16]).unwrap();
    assert_same(&sent, first.text("wire_command"), id);
    let card = handshake.card_info(&response(first.text("wire_response"))).unwrap();
    let keys = static_keys(case).session_keys(&card).await.unwrap();
    let (confirming, sent) = card.authenticate(keys).unwrap();
    assert_same(&sent, second.text("wire_command"), id);
    let session = confirming.finish(&StatusWord::SUCCESS.into()).unwrap();
    assert_eq!(session.protocol().to_string(), format!("SCP{}", case.text("scp")));
    assert_eq!(session.challenge_matches(), aid.map(|_| true), "{id}");
    session
}

/// Plays one protected exchange of a recording.
#[track_caller]
pub(crate) fn play(session: &mut Session, exchange: &Value, id: &str) {
    let sent = session.protect(&command(exchange.text("plain_command"))).unwrap();
    assert_same(&sent, exchange.text("wire_command"), id);
    // Where no answer was recorded, an error stands in: it needs no MAC.
    let answer =
        |name: &str| exchange[name].as_str().map_or(Response::from(StatusWord(0x6A88)), response);
    assert_eq!(
        session.verify(answer("wire_response")).expect(id),
        answer("plain_response"),
        "{id}"
    );
}

async fn check_put_key(session: &Session, exchange: &Value, id: &str) {
    let (put, recorded) = (&exchange["put_key"], command(exchange.text("plain_command")));
    let cipher = if put["type"] == "aes" { Cipher::Aes } else { Cipher::TripleDes };
    let key = |index: usize| bytes(put["new_keys"][index].as_str().unwrap());
    let keys = [0, 1, 2].map(|index| AnyKey::new(cipher, &key(index)).unwrap());
    let put = PutKey::replacing(session, &keys)
        .await
        .unwrap()
        .with_version(put.bytes("new_kvn")[0])
        .with_replaced(recorded.header().p1)
        .with_aes_length_byte(put["inner_length_byte"] == true);
    assert_same(&put.command().unwrap(), exchange.text("plain_command"), id);
    put.check_answer(response(exchange.text("plain_response")).data()).unwrap();
}

#[tokio::test]
#[ignore = "needs the outside vectors"]
async fn sessions() {
    for file in ["scp01.json", "scp02.json", "scp03.json", "put_key.json"] {
        let (cases, mut commands, mut key_sets) = (cases(file), 0, 0);
        for case in &cases {
            let mut session = open(case).await;
            for exchange in &items(&case["exchanges"])[2..] {
                if exchange["put_key"].is_object() {
                    check_put_key(&session, exchange, case.text("id")).await;
                    key_sets += 1;
                }
                play(&mut session, exchange, case.text("id"));
                commands += 1;
            }
        }
        assert!(file != "put_key.json" || key_sets == cases.len());
        println!("{file}: {} cases, {commands} commands after the handshakes", cases.len());
    }
}

#[test]
#[ignore = "needs the outside vectors"]
fn get_status() {
    let cases = cases("get_status.json");
    for case in &cases {
        let id = case.text("id");
        let scope = match id.rsplit_once("p1-").map(|(_, p1)| p1) {
            Some("80") => Scope::CardManager,
            Some("20") => Scope::Packages,
            Some("10") => Scope::PackagesAndModules,
            _ => Scope::Applications,
        };
        let registry = Registry::parse(scope, &case.bytes("data"));
        assert_eq!(registry.warnings, [""; 0], "{id}");
        assert_eq!(registry.entries.len(), items(&case["decoded"]).len(), "{id}");
        for (entry, expected) in registry.entries.iter().zip(items(&case["decoded"])) {
            let aid = |value: &Value| value.as_str().map(|aid| aid.parse::<Aid>().unwrap());
            let hex = |name: &str| expected[name].as_str().map(bytes);
            assert_eq!(Some(entry.aid), aid(&expected["aid"]), "{id}");
            assert_eq!(entry.life_cycle.0, expected.bytes("life_cycle")[0], "{id}");
            assert_eq!(entry.privileges, Privileges::parse(&hex("privileges").unwrap_or_default()));
            assert_eq!(entry.package, aid(&expected["load_file"]), "{id}");
            assert_eq!(entry.domain, aid(&expected["domain"]), "{id}");
            assert_eq!(entry.version.map(|v| vec![v.major, v.minor]), hex("version"), "{id}");
            let modules: Vec<_> = items(&expected["modules"]).iter().filter_map(aid).collect();
            assert_eq!(entry.modules, modules, "{id}");
        }
    }
    println!("get_status.json: {} cases", cases.len());
}

/// The values that a decoded tree holds under `tag`, at any depth.
fn tagged<'a>(tree: &'a Value, tag: &str) -> Vec<&'a Value> {
    let objects = items(tree).iter().flat_map(|object| object.as_object().unwrap());
    objects
        .flat_map(|(name, value)| if name == tag { vec![value] } else { tagged(value, tag) })
        .collect()
}

fn texts<'a>(tree: &'a Value, tag: &str) -> Vec<&'a str> {
    tagged(tree, tag).into_iter().filter_map(Value::as_str).collect()
}

fn check_recognition(recognition: Option<&Recognition>, tree: &Value) {
    assert_eq!(recognition.map(|found| found.oids.clone()).unwrap_or_default(), texts(tree, "06"));
    let Some(recognition) = recognition else { return };
    let version = texts(tagged(tree, "60")[0], "06")[0].strip_prefix("1.2.840.114283.2.");
    assert_eq!(recognition.version.as_deref(), version);
    assert_eq!(recognition.protocols.len(), tagged(tree, "64").len());
    for ((scp, i), holder) in recognition.protocols.iter().zip(tagged(tree, "64")) {
        // SCP80's number is not a valid arc, and SCP11 has more than a byte of options.
        if scp.0 <= 3 {
            assert_eq!(texts(holder, "06"), [format!("1.2.840.114283.4.{}.{i}", scp.0)]);
        }
    }
}

fn check_keys(keys: &[KeyInfo], decoded: &[Value]) {
    assert_eq!(keys.len(), decoded.len());
    for (key, expected) in keys.iter().zip(decoded) {
        assert_eq!([[key.id], [key.version]], [expected.array("id"), expected.array("version")]);
        let found: Vec<_> = key.components.iter().map(|part| (part.key_type.0, part.len)).collect();
        if let Some(extended) = expected["extended"].as_str() {
            // The vectors leave this format undecoded: each component must be in it, then the usage.
            let mut rest = extended;
            for (key_type, len) in &found {
                let component = format!("{key_type:02X}{len:04X}");
                rest = rest.trim_start_matches("FF").strip_prefix(&component).unwrap();
            }
            assert_eq!(rest.len(), 8, "{extended}");
        } else {
            let part =
                |part: &Value| (part.bytes("type")[0], part["length"].to_string().parse().unwrap());
            assert_eq!(found, items(&expected["components"]).iter().map(part).collect::<Vec<_>>());
        }
    }
}

#[test]
#[ignore = "needs the outside vectors"]
fn card_data() {
    let cases = cases("card_data.json");
    for case in &cases {
        let (data, tree) = (case.bytes("data"), &case["decoded"]);
        let number = |tag| usize::from_str_radix(texts(tree, tag)[0], 16).unwrap();
        match case.text("format") {
            "fci" => {
                let domain = Domain::parse(Aid::from_array([0]), &data);
                assert_eq!([domain.aid().to_string()], *texts(tree, "84"));
                assert_eq!(domain.max_data(), number("9F65").min(255));
                check_recognition(domain.recognition(), tree);
            }
            "card-recognition" => check_recognition(Recognition::parse(&data).as_ref(), tree),
            "cplc" => {
                let cplc = Cplc::parse(&data).unwrap();
                assert_eq!(cplc.fields().count(), tree.as_object().unwrap().len());
                cplc.fields().for_each(|(name, value)| assert_eq!(value, tree.bytes(name)));
            }
            "key-info" => check_keys(&KeyInfo::parse_all(&data), items(tree)),
            "card-capabilities" => {
                let found = Capabilities::parse(&data).unwrap();
                assert_eq!(found.protocols.len(), tagged(tree, "A0").len());
                for ((scp, options), expected) in found.protocols.iter().zip(tagged(tree, "A0")) {
                    assert_eq!([to_hex([scp.0])], *texts(expected, "80"));
                    assert_eq!([to_hex(options)], *texts(expected, "81"));
                }
                let last = |tag| bytes(texts(tree, tag).last().unwrap());
                assert_eq!(found.domain_privileges, Some(Privileges::parse(&last("81"))));
                assert_eq!(found.application_privileges, Some(Privileges::parse(&last("82"))));
                assert_eq!(found.hashes, last("83"));
            }
            "card-resources" => {
                let found = Resources::parse(&data).unwrap();
                let found = [found.applications, found.free_persistent, found.free_volatile];
                assert_eq!(found, ["81", "82", "83"].map(number));
            }
            format => panic!("unknown format {format}"),
        }
    }
    println!("card_data.json: {} cases", cases.len());
}
