//! The outside vectors, but for those on reading transit cards.

use std::collections::BTreeMap;

use chipwire_apdu::{Command, Response};
use chipwire_crypto::{AnyKey, Cipher, Pin};
use chipwire_keysys::pboc::{self, Factor};
use chipwire_purse::protocol::Initializing;
use chipwire_purse::psam::{self, PsamInfo};
use chipwire_purse::secure::{self, Protection};
use chipwire_purse::{
    ApplicationData, Cardholder, Fci, LogRecord, Money, Order, Profile, Proposal, Serial, Tac,
    TerminalId, Timestamp, TransactionMac, TransactionType, commands,
};
use chipwire_testkit::{Fields, Value, array, cases, command, to_hex};

use crate::scheme::{purchase, terminal_id};

/// What the crate makes of a case's inputs, under the names of the expected values.
#[derive(Default)]
struct Found(BTreeMap<&'static str, String>);

impl Found {
    fn put(&mut self, name: &'static str, value: impl ToString) -> &mut Self {
        self.0.insert(name, value.to_string());
        self
    }
}

#[test]
#[ignore = "needs the outside vectors"]
fn the_confirmed_cases_pass() {
    check_all("purse.json");
}

#[test]
#[ignore = "needs the outside vectors"]
fn the_unconfirmed_cases_pass() {
    check_all("purse_unconfirmed.json");
}

fn check_all(file: &str) {
    let (mut ran, mut values, mut transit) = (0, 0, 0);
    for case in cases(file) {
        let Some(Found(found)) = compute(&case) else {
            transit += 1;
            continue;
        };
        for (name, expected) in case["expected"].as_object().unwrap() {
            // Card numbers as printed are the transit module's. The folded key never leaves the
            // profile, and shows in the TAC.
            if ["tunion_number", "number_le32", "tac_des_key"].contains(&name.as_str()) {
                continue;
            }
            let expected = expected.as_str().map_or_else(|| expected.to_string(), str::to_owned);
            assert_eq!(found.get(name.as_str()), Some(&expected), "{} {name}", case["id"]);
            values += 1;
        }
        ran += 1;
    }
    println!("{file}: {ran} cases with {values} values pass; {transit} are for the transit tests");
    assert!(ran > 0);
}

fn compute(case: &Value) -> Option<Found> {
    let (inputs, mut found) = (&case["inputs"], Found::default());
    match case.text("kind") {
        "load" | "unload" | "update_limit" | "purchase" => transaction(case, &mut found),
        "fci" | "file15" | "log_record" | "cardholder_file_55" | "psam_file15" => {
            file(case.text("kind"), &inputs.bytes("data"), &mut found);
        }
        "balance" | "trip_record" | "tunion_file17" => return None,
        "init_purchase_response" => {
            let step = Initializing::begin(&purchase(0), terminal_id(1)).unwrap().0;
            let it = *step.initialized(&Response::ok(inputs.bytes("data"))).unwrap().proposal();
            found.put("balance", it.balance.fen()).put("counter", it.counter);
            found
                .put("overdraft_limit", it.overdraft_limit.fen())
                .put("card_random", to_hex(it.random));
            found
                .put("key_version", to_hex([it.key_version]))
                .put("alg_id", to_hex([it.algorithm]));
        }
        kind => primitive(kind, inputs, &mut found),
    }
    Some(found)
}

fn primitive(kind: &str, inputs: &Value, found: &mut Found) {
    let encoded = |command: Command| to_hex(command.encode().unwrap());
    let key = || key(inputs, "key");
    match kind {
        "diversify" => found.put("key", to_hex(card_key(inputs).expose_secret())),
        "sm_command" => {
            let plain = command(inputs.text("header")).with_data(inputs.bytes("data"));
            let protection =
                if inputs["encrypt"] == true { Protection::Encrypted } else { Protection::Mac };
            let sent = secure::protect(&plain, protection, &key(), &inputs.bytes("challenge"));
            found.put("command", encoded(sent.unwrap()))
        }
        "sm_encrypt" => {
            let plain = command("04D69500").with_data(inputs.bytes("data"));
            let sent = secure::protect(&plain, Protection::Encrypted, &key(), &[]).unwrap();
            found.put("ciphertext", to_hex(&sent.data()[..sent.data().len() - 4]))
        }
        "mac" => {
            let iv = if inputs["iv"].is_null() { Vec::new() } else { inputs.bytes("iv") };
            found.put("mac", to_hex(secure::mac(&key(), &iv, &inputs.bytes("data")).unwrap()));
            found.put("last_block", to_hex(key().cbc_mac(&[&inputs.bytes("data")]).as_bytes()))
        }
        "encrypt_block" => {
            let mut block = inputs.bytes("data");
            key().encrypt_ecb(&mut block).unwrap();
            found.put("output", to_hex(block))
        }
        "reload_pin" => {
            let pin = Pin::from_slice(&inputs.bytes("pin"));
            let mac = Profile::TRIPLE_DES.reload_mac(&key(), &pin).unwrap();
            found.put("command", encoded(commands::reload_pin(&pin, mac).unwrap()))
        }
        "prove_command" => {
            let kind = TransactionType(inputs.bytes("type")[0]);
            let prove = commands::get_proof(kind, u16::from_be_bytes(inputs.array("counter")));
            // The recorded terminal leaves Le out.
            found.put("command", encoded(prove.with_ne(0)))
        }
        _ => panic!("no check for the kind {kind}"),
    };
}

/// Runs the protocol's steps on the case's own answers, where it has them.
fn transaction(case: &Value, found: &mut Found) {
    let (inputs, expected) = (&case["inputs"], &case["expected"]);
    let number = |name| {
        let hex = inputs[name].as_str().unwrap_or("0");
        u32::from_str_radix(hex, 16).unwrap()
    };
    let (key, kind) = (card_key(inputs), TransactionType(inputs.bytes("type")[0]));
    let profile = Profile::new(key.cipher()).unwrap();
    let amount = Money::from_fen(number("amount") + number("new_limit"));
    let order = Order::new(kind, amount, Timestamp::from_bytes(inputs.array("date_time")));
    let order = order.with_key_index(number("key_index").try_into().unwrap());

    let (step, initialize) =
        Initializing::begin(&order, TerminalId(inputs.array("terminal_id"))).unwrap();
    let step = step.initialized(&Response::ok(expected.bytes("init_response"))).unwrap();
    let (proposal, terminal_seq): (Proposal, _) = (*step.proposal(), number("terminal_seq"));
    assert_eq!(
        (proposal.balance.fen(), proposal.counter.into()),
        (number("balance"), number("counter"))
    );
    assert_eq!(proposal.random, inputs.array("card_random"));
    found.put("init_command", initialize).put("init_response", expected.text("init_response"));

    let session = proposal.session(profile, terminal_seq).apply(&key).unwrap();
    let (mac1, mac2) = (proposal.compute_mac1(&session), proposal.compute_mac2(&session));
    found
        .put("card_key", to_hex(key.expose_secret()))
        .put("session_key", to_hex(session.expose_secret()));
    found.put("mac1", mac1).put("mac2", mac2);
    found.put("new_balance", to_hex(proposal.balance_after().unwrap().to_bytes()));

    let (step, last) = if proposal.mac1.is_some() {
        proposal.verify_mac1(&session).unwrap();
        step.authorize(proposal.time, mac2).unwrap()
    } else {
        step.debit(terminal_seq, mac1).unwrap()
    };
    found.put("final_command", last);
    if inputs["tac_key"].is_string() {
        let transaction = proposal.transaction(Serial::UNKNOWN, terminal_seq, Tac([0; 4])).unwrap();
        found.put("tac", transaction.compute_tac(profile, &self::key(inputs, "tac_key")).unwrap());
    }
    if expected["final_response"].is_string() {
        let proof = step.finish(&Response::ok(expected.bytes("final_response"))).unwrap();
        if kind == TransactionType::UNLOAD {
            proposal.verify_mac3(&session, proof.tac).unwrap();
            found.put("mac3", proof.tac);
        } else {
            assert_eq!(proof.tac.to_string(), expected.text("tac"));
            assert!(proposal.mac1.is_some() || proof.mac2 == mac2);
        }
        found.put("final_response", expected.text("final_response"));
    }
    if expected["psam_init_response"].is_string() {
        let answer: (u32, TransactionMac) =
            psam::parse_mac1(&expected.bytes("psam_init_response")).unwrap();
        assert_eq!(answer, (terminal_seq, mac1));
        found.put(
            "psam_init_command",
            psam::init_for_purchase(&proposal, &factors(inputs)).unwrap(),
        );
        found.put("psam_init_response", expected.text("psam_init_response"));
        found.put("psam_credit_command", psam::credit_for_purchase(mac2));
    }
}

fn file(kind: &str, data: &[u8], found: &mut Found) {
    let application = match kind {
        "fci" => {
            let fci = Fci::parse(data);
            found.put("df_name", fci.name.unwrap());
            fci.application.unwrap()
        }
        "file15" => ApplicationData::parse(data).unwrap(),
        "log_record" => {
            let it = LogRecord::parse(data).unwrap();
            found.put("counter", it.counter).put("overdraft_limit", it.overdraft_limit.fen());
            found
                .put("amount", it.amount.fen())
                .put("type", it.kind)
                .put("terminal_id", it.terminal);
            let time = it.time.to_bytes();
            found.put("date", to_hex(&time[..4])).put("time", to_hex(&time[4..]));
            return;
        }
        "psam_file15" => {
            let it = PsamInfo::parse(data).unwrap();
            found.put("serial", to_hex(it.serial)).put("version", to_hex([it.version]));
            found
                .put("card_type", to_hex([it.card_type]))
                .put("issuer_data", to_hex(it.issuer_data));
            return;
        }
        _ => {
            let it = Cardholder::parse(data).unwrap();
            assert_eq!(it.encode().unwrap(), data);
            found.put("card_type", to_hex([it.card_type])).put("staff", to_hex([it.staff]));
            found
                .put("name", format!("{:0<40}", to_hex(&it.name)))
                .put("id_type", to_hex([it.id_type]));
            found.put("id_number", format!("{:0<64}", to_hex(&it.id_number)));
            return;
        }
    };
    let ApplicationData { issuer, serial, start, expiry, .. } = application;
    found
        .put("issuer", to_hex(issuer))
        .put("serial", serial)
        .put("factor", to_hex(serial.factor()));
    found.put("app_type", to_hex([application.application_type]));
    found
        .put("app_version", to_hex([application.version]))
        .put("length", application.encode().len());
    found.put("start", to_hex(start.to_bytes())).put("expiry", to_hex(expiry.to_bytes()));
    found.put("tail", to_hex(&application.issuer_data));
}

fn key(inputs: &Value, name: &str) -> AnyKey {
    let bytes = inputs.bytes(name);
    let cipher = match (inputs["alg"].as_str(), bytes.len()) {
        (Some("sm4"), _) => Cipher::Sm4,
        (_, 8) => Cipher::Des,
        _ => Cipher::TripleDes,
    };
    AnyKey::new(cipher, &bytes).unwrap()
}

fn factors(inputs: &Value) -> Vec<Factor> {
    let factors = inputs["factors_root_first"].as_array().into_iter().flatten();
    factors.map(|factor| array(factor.as_str().unwrap())).collect()
}

fn card_key(inputs: &Value) -> AnyKey {
    pboc::diversify(&key(inputs, "key"), &factors(inputs)).unwrap()
}
