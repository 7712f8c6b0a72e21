//! Every outside case that a card or a PSAM can answer.

use std::collections::BTreeMap;

use chipwire_apdu::iso7816::Sfi;
use chipwire_crypto::{AnyKey, Cipher, Padding, Pin};
use chipwire_emulator::Card;
use chipwire_emulator::purse::{
    self, Account, KeyKind, LogCounter, Profile, PsamKeyKind, PsamProfile, ReportProfile,
};
use chipwire_keysys::pboc::diversify;
use chipwire_testkit::{Fields, Value, array, bytes, cases, to_hex};

use super::host::{self, BALANCE, ask, send};

/// A case's inputs, and what it expects.
struct Case<'a>(&'a Value, &'a Value);

impl Case<'_> {
    fn key(&self, name: &str) -> AnyKey {
        let bytes = bytes(self.0[name].as_str().unwrap_or(self.0.text("key")));
        let des = if bytes.len() == 8 { Cipher::Des } else { Cipher::TripleDes };
        AnyKey::new(if self.0["alg"] == "sm4" { Cipher::Sm4 } else { des }, &bytes).unwrap()
    }

    fn factors(&self) -> Vec<[u8; 8]> {
        let factors = self.0["factors_root_first"].as_array().into_iter().flatten();
        factors.map(|factor| array(factor.as_str().unwrap())).collect()
    }

    fn levels(&self) -> u8 {
        self.factors().len().try_into().unwrap()
    }

    fn number(&self, name: &str) -> u32 {
        u32::from_str_radix(self.0[name].as_str().unwrap_or("0"), 16).unwrap()
    }

    fn byte(&self, name: &str) -> u8 {
        self.number(name).try_into().unwrap()
    }

    /// Compares `seen` with the value `name`, if the case has one.
    #[track_caller]
    fn check(&self, name: &str, seen: &str) {
        assert_eq!(seen, self.1[name].as_str().unwrap_or(seen), "{name} of {}", self.0);
    }

    /// The command `name`, which must be `made` if the case has one.
    fn command(&self, name: &str, made: String) -> String {
        self.check(name, &made);
        made
    }
}

/// A card whose transaction key has the case's own algorithm byte.
fn transaction_card(case: &Case<'_>, kind: KeyKind) -> Card {
    let key = diversify(&case.key("key"), &case.factors()).unwrap();
    let counter = case.number("counter").try_into().unwrap();
    let account =
        Account::new().with_balance(case.number("balance")).with_counters(counter, counter);
    let profile = Profile::new([0; 10])
        .with_key(KeyKind::Master, 0, 0, &host::key())
        .with_key(KeyKind::Tac, 0, 0, &case.key("tac_key"))
        .with_log_counter(LogCounter::After);
    let mut card = profile.with_purse(account).with_deposit(account).build().unwrap();
    let (version, algorithm) = (case.0.text("key_version"), case.0.text("alg_id"));
    let record =
        format!("{:02X}F0F0{version}{algorithm}{}", u8::from(kind), to_hex(key.expose_secret()));
    let header = format!("84D401{:02X}", case.byte("key_index"));
    assert_eq!(host::send_signed(&mut card, &header, &host::encrypt(&record)), "9000");
    card.queue_random(&case.0.bytes("card_random"));
    card
}

fn transaction(case: &Case<'_>) -> Card {
    let (kind, parameters, last, le) = match case.byte("type") {
        1 => (KeyKind::Load, "0001", "805200000B", "04"),
        2 => (KeyKind::Load, "0002", "805200000B", "04"),
        3 => (KeyKind::Unload, "0501", "805403000B", "04"),
        4 => (KeyKind::Purchase, "0201", "805401000F", "08"),
        5 => (KeyKind::Purchase, "0101", "805401000F", "08"),
        6 => (KeyKind::Purchase, "0102", "805401000F", "08"),
        7 => (KeyKind::Update, "0401", "805800000E", "04"),
        _ => (KeyKind::Purchase, "0302", "805401000F", "08"),
    };
    let mut card = transaction_card(case, kind);
    let field = |name: &str| case.0[name].as_str().unwrap_or_default();
    let data = format!("{:02X}{}{}", case.byte("key_index"), field("amount"), field("terminal_id"));
    let offer = ask(&mut card, &format!("8050{parameters}{:02X}{data}", data.len() / 2));
    assert_eq!(offer, case.1.text("init_response"));

    let Some(mac) = case.1[if kind == KeyKind::Purchase { "mac1" } else { "mac2" }].as_str() else {
        return card;
    };
    let terms = [field("terminal_seq"), field("new_limit"), field("date_time")].concat();
    let answer = ask(&mut card, &case.command("final_command", format!("{last}{terms}{mac}{le}")));
    case.check("final_response", &answer);
    case.check("tac", &answer[..8]);
    if kind == KeyKind::Purchase {
        case.check("mac2", &answer[8..]);
    }
    case.check("new_balance", &ask(&mut card, &format!("805C00{}04", &parameters[2..])));

    if let Some(sign) = case.1["psam_init_command"].as_str() {
        let psam = PsamProfile::new(case.0.array("terminal_id"))
            .with_sequence(case.number("terminal_seq"));
        let psam = psam.with_key(
            PsamKeyKind::Purchase,
            case.levels(),
            case.byte("key_version"),
            &case.key("key"),
        );
        let psam = &mut psam.build().unwrap();
        assert_eq!(ask(psam, sign), case.1.text("psam_init_response"));
        ask(psam, case.1.text("psam_credit_command"));
    }
    card
}

/// What a PSAM makes of `data` with the case's key, diversified by its factors.
fn calculate(case: &Case<'_>, p1: &str, data: &str) -> String {
    let key = case.key("key");
    // 3DES with equal halves is DES.
    let key = match key.cipher() {
        Cipher::Des => AnyKey::new(Cipher::TripleDes, &key.expose_secret().repeat(2)).unwrap(),
        _ => key,
    };
    let psam =
        PsamProfile::new([0; 6]).with_key(PsamKeyKind::MacAndEncryption, case.levels(), 1, &key);
    let psam = &mut psam.build().unwrap();
    let factors: String = case.factors().iter().rev().map(to_hex).collect();
    let lc = if factors.is_empty() { String::new() } else { format!("{:02X}", factors.len() / 2) };
    ask(psam, &format!("801A{:02X}01{lc}{factors}", case.levels() << 5 | 8));
    ask(psam, &format!("80FA{p1}00{:02X}{data}", data.len() / 2))
}

fn secure_command(case: &Case<'_>) {
    let key = case.key("key");
    let mut card = if case.0["header"] == "84D40000" {
        PsamProfile::new([0; 6]).with_key(PsamKeyKind::Master, 0, 0, &key).build().unwrap()
    } else {
        let profile = Profile::new([0; 10]).with_binary_file(Sfi::of::<5>(), [0; 48]);
        let profile = profile.with_key(KeyKind::Master, 0, 0, &key).with_key(
            KeyKind::Maintenance,
            0,
            0,
            &key,
        );
        profile.build().unwrap()
    };
    let card = &mut card;
    send(card, "00A40000020005");
    card.queue_random(&case.0.bytes("challenge"));
    ask(card, "0084000004");
    ask(card, case.1.text("command"));

    let (header, data) = (case.0.text("header"), case.0.text("data"));
    match &header[2..4] {
        "D6" => assert!(ask(card, &format!("00B0{}00", &header[4..])).starts_with(data)),
        "1E" => assert_eq!(send(card, BALANCE), "6A81"),
        _ => {}
    }
}

/// A file that demands encryption takes the ciphertext, and then holds the data.
fn encrypted_update(case: &Case<'_>) {
    let card = &mut Card::bare().unwrap();
    card.install(purse::AID, purse::MODULE, &[]).unwrap();
    ask(card, &format!("80D401001536F0F00000{}", case.0.text("key")));
    ask(card, "80E0000507E80007F0F0FFFF");
    let challenge = ask(card, "0084000008");
    let signed = format!("04D685000C{}", case.1.text("ciphertext"));
    let padded = to_hex(Padding::Method2.pad(Cipher::Des, &bytes(&signed)));
    ask(card, &(signed + &calculate(case, "05", &(challenge + &padded))));
    assert_eq!(ask(card, "00B0850000"), case.0.text("data"));
}

/// Runs the case, unless it is for a host alone.
fn run(kind: &str, case: &Case<'_>) -> bool {
    match kind {
        "load" | "purchase" | "unload" | "update_limit" => drop(transaction(case)),
        "sm_command" => secure_command(case),
        "sm_encrypt" => encrypted_update(case),
        "encrypt_block" => {
            assert_eq!(calculate(case, "00", case.0.text("data")), case.1.text("output"))
        }
        "mac" => {
            let cipher = case.key("key").cipher();
            let iv = case.0["iv"].as_str().map_or("00".repeat(cipher.block_len()), String::from);
            let padded = to_hex(Padding::Method2.pad(cipher, &case.0.bytes("data")));
            assert_eq!(calculate(case, "05", &(iv + &padded)), case.1.text("mac"));
            if cipher == Cipher::Des {
                let sent = format!("0062000010{}{}", case.0.text("key"), case.0.text("data"));
                assert_eq!(
                    ask(&mut ReportProfile::new().build().unwrap(), &sent),
                    case.1.text("mac")
                );
            }
        }
        // The PSAM never shows a key, but what it encrypts does.
        "diversify" => {
            let mut block = [0; 16];
            case.key("key").sibling(&case.1.bytes("key")).unwrap().encrypt_ecb(&mut block).unwrap();
            assert_eq!(calculate(case, "00", &"00".repeat(16)), to_hex(block));
        }
        "reload_pin" => {
            let profile = Profile::new([0; 10]).with_pin(&Pin::packed("0000").unwrap());
            let card =
                &mut profile.with_key(KeyKind::PinReload, 0, 0, &case.key("key")).build().unwrap();
            ask(card, case.1.text("command"));
            ask(card, &format!("0020000003{}", case.0.text("pin")));
        }
        "prove_command" => {
            let before = u16::try_from(case.number("counter")).unwrap() - 1;
            let profile = host::profile().with_purse(Account::new().with_counters(0, before));
            let card = &mut profile.build().unwrap();
            let tac = host::transact(card, case.byte("type"), 0);
            assert_eq!(ask(card, case.1.text("command"))[8..], tac[..8]);
        }
        _ => return false,
    }
    true
}

#[test]
#[ignore = "needs the outside vectors"]
fn every_case_for_a_card_or_psam() {
    for (file, at_least) in [("purse.json", 28), ("purse_unconfirmed.json", 9)] {
        let (all, mut ran) = (cases(file), BTreeMap::<&str, usize>::new());
        for case in &all {
            if run(case.text("kind"), &Case(&case["inputs"], &case["expected"])) {
                *ran.entry(case.text("kind")).or_default() += 1;
            }
        }
        let total: usize = ran.values().sum();
        println!("{file}: {total} of {} cases: {ran:?}", all.len());
        assert!(total >= at_least);
    }
}

/// Cases that come in pairs: a load with its log record, and a read with the MAC of its answer.
#[test]
#[ignore = "needs the outside vectors"]
fn a_logged_load_and_a_signed_read() {
    let all = cases("purse.json");
    let find = |id: &str| all.iter().find(|case| case["id"] == id).unwrap();

    let load = find("fmcos-load-algid-01");
    let card = &mut transaction(&Case(&load["inputs"], &load["expected"]));
    assert_eq!(ask(card, "00B201C400"), find("log-fmcos-after-first-load")["inputs"].text("data"));

    let (read, answer) = (find("read-binary-mac"), find("response-mac-aligned"));
    let case = Case(&answer["inputs"], &answer["expected"]);
    let profile = Profile::new([0; 10]).with_binary_file(Sfi::of::<5>(), case.0.bytes("data"));
    let card = &mut profile.with_key(KeyKind::Maintenance, 0, 0, &case.key("key")).build().unwrap();
    ask(card, "00A40000020005");
    card.queue_random(&read["inputs"].bytes("challenge"));
    ask(card, "0084000004");
    assert_eq!(
        ask(card, read["expected"].text("command")),
        [case.0.text("data"), case.1.text("mac")].concat()
    );
    println!("2 pairs of cases");
}
