//! `chipwire keys`, `issue` and `terminal`, and the key cards of `emu new`.

use std::fs;

use chipwire_testkit::to_hex;
use serde_json::json;

use crate::sandbox::{Finished, Sandbox};

const KEY: &str = "00112233445566778899AABBCCDDEEFF";
const TRANSPORT_KEY: &str = "0F1E2D3C4B5A69788796A5B4C3D2E1F0";
const HOLDERS: &str =
    "number,name,born,points\n2026000000000001,李雷,19900131,100\n2026000000000002,Han,,7\n";

const WITH_ROOT: &str = "--key-card emu:root --key-card-pin 111111";
const WITH_ISSUER: &str = "--key-card emu:issuer --key-card-pin 222222";
const TERMINAL: &str = "terminal --device-card emu:device --device-pin 333333";

/// A station's settings, and all that its commands have printed and recorded.
struct Site {
    sandbox: Sandbox,
    seen: String,
}

impl Site {
    fn new() -> Self {
        let mut site = Self { sandbox: Sandbox::new(), seen: String::new() };
        site.sandbox.write("holders.csv", HOLDERS);
        site.run("issue init scheme.toml").succeeds();
        for card in ["root", "issuer", "device", "first", "second"] {
            site.run(&format!("emu new {card} --profile scp01")).succeeds();
        }
        site
    }

    fn with_cards() -> Self {
        let mut site = Self::new();
        site.traced("issue root-card -r emu:root --pin 111111").succeeds();
        site.traced(&format!("issue issuer-card -r emu:issuer --pin 222222 {WITH_ROOT}"))
            .succeeds();
        let keys = "--keys 0003,0102,0203,0204";
        site.traced(&format!("issue device-card -r emu:device --pin 333333 {keys} {WITH_ROOT}"))
            .succeeds();
        site.traced(&format!("issue user-cards holders.csv -r emu:first {WITH_ISSUER}")).succeeds();
        site
    }

    fn run(&mut self, arguments: &str) -> Finished {
        let finished = Finished::of(self.sandbox.command(arguments).envs([
            ("CHIPWIRE_SCHEME", "scheme.toml"),
            ("CHIPWIRE_TRANSPORT_KEY", TRANSPORT_KEY),
            ("CHIPWIRE_FACTORY_KEY", "404142434445464748494A4B4C4D4E4F"),
            ("CHIPWIRE_INITIAL_PIN", "888888"),
        ]));
        self.seen.extend([&*finished.stdout, &finished.stderr]);
        finished
    }

    fn traced(&mut self, arguments: &str) -> Finished {
        let record = format!("trace-{}", self.seen.len());
        self.run(&format!("{arguments} --trace --record {record}"))
    }

    fn terminal(&mut self, arguments: &str) -> Finished {
        self.run(&format!("{TERMINAL} -r emu:first {arguments}"))
    }
}

#[test]
fn blank_cards_become_user_cards_that_a_terminal_serves() {
    let mut site = Site::with_cards();
    let listed = site.run("issue check holders.csv --json").succeeds().json();
    assert_eq!([&listed[0]["state"], &listed[1]["state"]], ["done", "waiting"]);
    let batch = format!("issue user-cards holders.csv emu:first emu:second {WITH_ISSUER} --json");
    let issued = site.run(&batch).succeeds();
    let report = json!({ "issued": ["2026000000000002"], "unfinished": [], "done": 2, "total": 2 });
    assert_eq!(issued.json(), report);
    assert!(issued.stderr.contains("[1/2] 2026000000000001 was done already"), "{issued:?}");

    site.terminal("set points=120").succeeds();
    let swapped = "terminal show --device-card emu:first -r emu:device --device-pin 333333 --json";
    let fields = json!({ "name": "李雷", "born": "19900131", "points": "120" });
    assert_eq!(site.run(swapped).json(), json!({ "number": "2026000000000001", "fields": fields }));

    site.terminal("set points=1 name=Li").fails(1, "the device card has no key 0103");
    assert_eq!(site.terminal("read service 1 --length 4").stdout, "00000078\n");
    site.terminal("set visit=library --in-record 2").succeeds();
    let record = "service 4 --in-record 2 --record-length 40";
    site.terminal(&format!("write {record} 4C")).succeeds();
    assert_eq!(site.terminal(&format!("read {record} --format text")).stdout, "Library\n");

    site.terminal("change-pin --pin 888888 --new-pin 135790").succeeds();
    site.terminal("verify-pin --pin 888888").fails(1, "wrong PIN");
    site.terminal("reload-pin --new-pin 246810").succeeds();
    site.terminal("verify-pin --pin 246810").succeeds();
}

#[test]
fn an_issued_card_is_managed_through_the_issuer_card() {
    let mut site = Site::with_cards();
    site.sandbox.fixture("acosj_sample.cap");
    let mut issue = |arguments: &str| site.run(&format!("issue {arguments} {WITH_ISSUER} --json"));
    let added = issue("load acosj_sample.cap -r emu:first --mode 1").succeeds().json();
    let [package, applet] = [0, 1].map(|at| added["added"][at].as_str().unwrap());
    let listed = issue("list -r emu:first").succeeds();
    assert_eq!(listed.json()["entries"][0]["life_cycle"], "SECURED");
    assert!(listed.stdout.contains(applet));
    issue(&format!("delete {applet} {package} -r emu:first --mode 3")).succeeds();
    assert!(!issue("list -r emu:first").succeeds().stdout.contains(package));

    issue("list -r emu:first --mode 0").fails(1, "no key was tried on it");
    issue("list -r emu:second --mode 0").succeeds();
    issue("secure -r emu:second").succeeds();
    issue("list -r emu:second --mode 1").succeeds();

    issue("release holders.csv 2026000000000002").fails(2, "no card has that number");
    issue("release holders.csv 2026000000000001").succeeds();
    issue("user-cards holders.csv emu:second").succeeds();
    issue("user-cards holders.csv emu:first").fails(1, "is on record for the chip");

    issue(&format!("change-transport-key --new-transport-key {KEY}")).succeeds();
    issue("change-pin --new-pin 999999").succeeds();
    issue("list -r emu:first")
        .fails(1, "wrong PIN for the issuer card; tries left before it locks for good: 2");
}

#[test]
fn no_key_or_pin_is_in_any_output_or_recording() {
    let mut site = Site::with_cards();
    site.traced(&format!("{TERMINAL} -r emu:first show")).succeeds();
    site.traced(&format!("{TERMINAL} -r emu:first reload-pin --new-pin 246810")).succeeds();
    let chip = site.traced(&format!("issue list -r emu:first {WITH_ISSUER} --json")).json();

    // Only an emulated card's image gives its system root away: after its name and two CBOR heads.
    let image = fs::read(site.sandbox.path("root")).unwrap();
    let at = image.windows(11).position(|window| window == b"system root").unwrap();
    let system = to_hex(&image[at + 13..][..16]);
    let mut secrets = vec![system.clone(), TRANSPORT_KEY.to_owned()];
    let chip = format!("--chip {}", chip["chip"].as_str().unwrap());
    for (which, holder) in
        [("", "issuer"), ("--number 2026000000000001", "first"), (&chip, "first")]
    {
        let derive =
            format!("keys derive scheme --scheme scheme.toml --master-key {system} {which}");
        site.run(&derive).succeeds();
        let image = to_hex(fs::read(site.sandbox.path(holder)).unwrap());
        for entry in
            site.sandbox.run(&format!("{derive} --reveal --json")).json().as_array().unwrap()
        {
            let key = entry["key"].as_str().unwrap();
            assert!(image.contains(key));
            secrets.push(key.to_owned());
        }
    }
    assert_eq!(secrets.len(), 25);

    let files = site.sandbox.files();
    let traces = files.iter().filter(|(path, _)| path.to_string_lossy().contains("trace-"));
    site.seen.extend(traces.map(|(_, text)| String::from_utf8_lossy(text)));
    let seen = site.seen.replace(' ', "");
    assert!(seen.contains(">80F4"));
    let halves = secrets.iter().flat_map(|key| <[_; 2]>::from(key.split_at(16))).map(String::from);
    for secret in halves.chain(["111111", "222222", "333333", "888888", "246810"].map(to_hex)) {
        assert!(!seen.contains(&secret), "{secret}");
    }
}

#[test]
fn a_mistyped_column_is_pointed_out() {
    let mut site = Site::new();
    site.sandbox.write("holders.csv", HOLDERS.replace("name", "nmae"));
    let warnings = site.run("issue check holders.csv").succeeds().stderr;
    assert!(warnings.contains("the column nmae") && warnings.contains("the field name has no"));
}

#[test]
fn each_problem_of_a_list_has_its_own_line() {
    let mut site = Site::new();
    site.sandbox.write("bad.csv", format!("{HOLDERS}3,A,,\n4,B,,\n"));
    let stderr = site.run("issue check bad.csv").fails(2, "bad.csv: 2 problems").stderr;
    assert_eq!(stderr.lines().filter(|line| line.starts_with("bad.csv: line ")).count(), 2);
}

#[test]
fn a_tokens_pin_is_never_taken_for_a_file() {
    let check = "keys check --key pkcs11:object=a?module-path=./absent&pin-value=@secret";
    let stderr = Sandbox::new().run(check).fails(2, "cannot load the PKCS#11 library").stderr;
    assert!(!stderr.contains("secret"), "{stderr}");
}

#[test]
fn bad_input_touches_no_card() {
    let mut site = Site::new();
    site.sandbox.write("bad.csv", format!("{HOLDERS}2026000000000003,Lin,1990-01-31,0\n"));
    site.sandbox.write("bad.toml", "format = 1\n[card_manager]\nkey_version = 2\nchanel = 'mac'\n");
    let before = site.sandbox.files();
    for (arguments, message) in [
        (&*format!("issue user-cards bad.csv emu:first {WITH_ISSUER}"), "bad.csv: line 4: born"),
        ("issue root-card -r emu:root --pin 111111 --scheme bad.toml", "line 4: unknown field"),
        ("issue root-card -r emu:root --pin 1111", "--pin: expected six digits"),
        ("issue root-card -r emu:root --pin 111111 --factory-key 00", "expected 16 bytes"),
        ("issue issuer-card -r emu:issuer --pin 222222", "--key-card"),
        (
            &format!("issue device-card -r emu:device --pin 333333 --keys 0902 {WITH_ROOT}"),
            "no key 0902",
        ),
        ("issue init scheme.toml", "the file exists"),
        (&format!("{TERMINAL} -r emu:first set points=many"), "digits 0 to 9"),
        (&format!("{TERMINAL} -r emu:first show age"), "no field age"),
        (&format!("{TERMINAL} -r emu:first read holder 2 --length 129"), "has 128 bytes"),
    ] {
        site.run(arguments).fails(2, message);
    }
    assert_eq!(site.sandbox.files(), before);
}

#[test]
fn the_key_cards_of_emu_new_answer_at_once_and_join_a_scheme() {
    let mut site = Site::new();
    site.sandbox.run("emu new x --profile root-card").fails(2, "needs --pin and --transport-key");
    for (name, aid, pin) in
        [("root", "4D", "111111"), ("issuer", "49", "222222"), ("device", "44", "333333")]
    {
        fs::remove_file(site.sandbox.path(name)).unwrap();
        site.run(&format!("emu new {name} --profile {name}-card --pin {pin}")).succeeds();
        let verify = format!("0020000006{} 0020000006{}", to_hex("000000"), to_hex(pin));
        let answers = site.run(&format!("apdu -r emu:{name} 00A40400064B4559{aid}4301 {verify}"));
        assert_eq!(answers.stdout, "9000\n6802\n9000\n");
    }
    site.run("issue root-card -r emu:root --pin 111111").succeeds();
    site.run(&format!("issue issuer-card -r emu:issuer --pin 222222 {WITH_ROOT}")).succeeds();
    site.run(&format!("issue device-card -r emu:device --pin 333333 {WITH_ROOT}")).succeeds();
    site.run(&format!("issue user-cards holders.csv emu:first {WITH_ISSUER}")).succeeds();
    assert_eq!(site.terminal("show points --json").json()["fields"], json!({ "points": "100" }));
}

/// The expected keys come from `openssl enc -des-ede -nopad`.
#[test]
fn keys_are_printed_only_when_asked_for() {
    let sandbox = Sandbox::new();
    sandbox.run("issue init scheme.toml").succeeds();
    assert_eq!(sandbox.run("keys check --key 404142434445464748494A4B4C4D4E4F").stdout, "8BAF47\n");
    sandbox.run("keys check --key 4041").fails(2, "--key");
    for (method, key) in [
        ("scheme --scheme scheme.toml --code 0102", "3F9DE27D8FC41AB2DB5EB2DCDB88314A"),
        (
            "scheme --scheme scheme.toml --code 0112 --number 2026000000000001",
            "C92555254B6922B88AE9B0974CB75A85",
        ),
        ("pboc --factor 00001122334455667788", "496BD7A3513644533100B54E71196528"),
        ("gp --kdf emv --data 00000000010203040506", "F0857944D45F8FC373887894AFD36E08"),
    ] {
        let derive = format!("keys derive {method} --master-key {KEY} --json");
        let check_value =
            sandbox.run(&format!("keys check --key {key} --json")).json()["check_value"].take();
        let hidden = sandbox.run(&derive).succeeds();
        assert!(!hidden.stdout.contains(key) && hidden.json()[0]["check_value"] == check_value);
        assert_eq!(sandbox.run(&format!("{derive} --reveal")).json()[0]["key"], key);
    }
}
