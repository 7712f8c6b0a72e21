//! `chipwire gp` and `chipwire cap`.

use std::fs;

use chipwire_apdu::tlv;
use chipwire_gp_scp::LoadFile;
use chipwire_testkit::{Fields, Value, cases, command, response};

use crate::sandbox::{Finished, Sandbox};

const KEY: &str = "404142434445464748494A4B4C4D4E4F";
const OTHER: &str = "00112233445566778899AABBCCDDEEFF";
const PACKAGE: &str = "A011223344";
const APPLET: &str = "A01122334401";

/// A folder with the sample package and a card image.
struct Desk(Sandbox);

impl Desk {
    fn new(profile: &str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.fixture("acosj_sample.cap");
        sandbox.run(&format!("emu new card --profile {profile}")).succeeds();
        Self(sandbox)
    }

    fn gp(&self, arguments: &str) -> Finished {
        self.0.run(&format!("-r emu:card gp {arguments}"))
    }

    /// What `gp list` says of `aid`.
    fn entry(&self, aid: &str) -> Value {
        let list = self.gp("list --json").succeeds().json();
        let entry = list.as_array().unwrap().iter().find(|entry| entry["aid"] == aid);
        entry.cloned().unwrap_or_default()
    }
}

/// The instruction bytes of the commands in the output of `--trace`.
fn instructions(finished: &Finished) -> Vec<&str> {
    finished.stderr.lines().filter_map(|line| line.strip_prefix("> ")?.get(2..4)).collect()
}

#[test]
fn the_acosj_manual_is_played_whole() {
    let sandbox = Sandbox::new();
    sandbox.fixture("acosj_sample.cap");
    sandbox.fixture("acosj_install.trace");
    let finished = sandbox
        .run(&format!(
            "-r replay:acosj_install.trace --trace gp install acosj_sample.cap --key {KEY} \
             --level 00 --host-challenge 1122334455667788"
        ))
        .succeeds();
    assert_eq!(instructions(&finished), ["A4", "50", "82", "E6", "E8", "E8", "E6"]);
    assert!(finished.stderr.contains("warning: --host-challenge"));
}

#[test]
fn cap_info_describes_the_load_file() {
    let desk = Desk::new("acosj");
    let info = desk.0.run("cap info acosj_sample.cap --json").succeeds().json();
    assert_eq!((&info["package_aid"], &info["applet_aids"][0]), (&PACKAGE.into(), &APPLET.into()));
    assert_eq!(info["load_file_length"], 285);
    assert_eq!(
        info["load_file_sha256"],
        "DDD95B1D82C6D883AD94B212C799F89E071CB06ED8100A04F3B680C6AF69EB40"
    );
}

#[test]
fn each_profile_installs_lists_and_deletes() {
    for (profile, level) in
        [("scp01", "03"), ("acosj --scp-i 75", "13"), ("scp03 --scp-i 71", "33")]
    {
        let desk = Desk::new(profile);
        desk.gp(&format!("install acosj_sample.cap --level {level} --logical-channel")).succeeds();
        let entry = desk.entry(APPLET);
        assert_eq!([entry.text("kind"), entry.text("life_cycle")], ["application", "SELECTABLE"]);

        desk.gp("install acosj_sample.cap").fails(1, "on the card already");
        desk.gp("install acosj_sample.cap --replace --load-only").succeeds();
        let second = "--instance F001020304 --privileges card-lock --params 0102 --not-selectable";
        desk.gp(&format!("install --package {PACKAGE} --applet {APPLET} {second}")).succeeds();
        desk.gp("make-selectable F001020304").succeeds();
        assert_eq!(desk.entry("F001020304")["privileges"][0], "card-lock");

        desk.gp(&format!("delete {PACKAGE}")).fails(1, "depends on it");
        desk.gp(&format!("delete {PACKAGE} --related")).succeeds();
        desk.gp(&format!("delete {PACKAGE}")).fails(1, "not on the card");
        desk.gp(&format!("delete {PACKAGE} --if-present")).succeeds();
        assert_eq!(desk.entry(PACKAGE), Value::Null);
    }
}

#[test]
fn a_package_is_not_deleted_for_one_that_takes_too_many_blocks() {
    let desk = Desk::new("scp03 --scp-i 71");
    desk.gp("install acosj_sample.cap").succeeds();
    // It fits 256 blocks of 247 bytes, but not of the 239 that S16 leaves.
    let small = LoadFile::open(desk.0.path("acosj_sample.cap")).unwrap().encode();
    desk.0.write("large.ijc", [small, vec![0x80, 0xF0, 0x00], vec![0; 0xF000]].concat());
    desk.gp("install large.ijc --replace").fails(1, "--wrap-blocks");
    assert_eq!(desk.entry(APPLET)["kind"], "application");
    desk.gp("install large.ijc --replace --wrap-blocks").succeeds();
}

#[test]
fn info_needs_no_key_and_send_prints_plain_answers() {
    let desk = Desk::new("scp03");
    let finished = desk.gp("info --json --trace").succeeds();
    assert_eq!(finished.json()["recognition"]["protocols"][0]["scp"], "SCP03");
    assert!(!instructions(&finished).contains(&"50"));

    let sent = desk.gp("send --level 33 80CA00E000 80CA123400").succeeds();
    assert_eq!(sent.stdout, "E012C00401FF8810C00402FF8810C00403FF88109000\n6A88\n");
}

#[test]
fn a_wrong_key_is_never_tried_on_the_card() {
    for profile in ["scp01", "acosj", "scp03"] {
        let finished =
            Desk::new(profile).gp(&format!("list --trace --key {OTHER}")).fails(1, "wrong key");
        assert_eq!(
            instructions(&finished).into_iter().filter(|&i| i != "A4").collect::<Vec<_>>(),
            ["50"]
        );
        assert!(!finished.stderr.contains(OTHER));
    }
}

#[test]
fn keys_come_from_options_files_and_variables() {
    let desk = Desk::new(&format!("acosj --manager-key {OTHER}"));
    desk.gp("list").fails(1, "TEST KEY");
    desk.0.write("key", format!("\u{FEFF}{}\r\n", OTHER.to_lowercase()));
    assert_eq!(desk.gp("list --key @key --key-ver 20").succeeds().stderr, "");
    desk.gp("list --key @key --key-ver 21").fails(1, "no such key version");

    let with = |variables: &[(&str, &str)], arguments: &str| {
        let mut command = desk.0.command(&format!("-r emu:card gp list {arguments}"));
        Finished::of(command.envs(variables.iter().copied()))
    };
    with(&[("GP_KEY", OTHER), ("GP_KEY_VER", "32")], "").succeeds();
    let three = ["GP_KEY_ENC", "GP_KEY_MAC", "GP_KEY_DEK"];
    with(&[&three.map(|name| (name, OTHER))[..], &[("GP_KEY_VERSION", "0x20")]].concat(), "")
        .succeeds();
    with(&three.map(|name| (name, KEY)), "--key @key").succeeds();
    with(&[("GP_KEY", OTHER), ("GP_KEY_KDF", "EMV")], "").fails(1, "give --key-kdf none");
    with(&[("GP_KEY", OTHER), ("GP_KEY_MAC", KEY)], "").fails(2, "are both set");
    with(&[("GP_KEY", "")], "").fails(2, "GP_KEY: a key has 16, 24 or 32 bytes");
}

#[test]
fn bad_input_sends_nothing_and_changes_nothing() {
    let desk = Desk::new("acosj");
    desk.0.write("cut.cap", &fs::read(desk.0.path("acosj_sample.cap")).unwrap()[..700]);
    let before = desk.0.files();
    for (arguments, message) in [
        ("install cut.cap", "cut.cap: the CAP archive is truncated"),
        ("install none.cap", "none.cap"),
        ("install acosj_sample.cap --applet F001020304", "has no applet F001020304"),
        ("install acosj_sample.cap --block-size 1", "--wrap-blocks"),
        ("install acosj_sample.cap --params 0G", "--params"),
        ("install acosj_sample.cap --privileges root", "not a privilege"),
        ("install acosj_sample.cap --token 00", "2 steps"),
        ("list --key 4041", "--key: a key has 16, 24 or 32 bytes"),
        ("list --key 40zz", "not a hex digit"),
        (&format!("list --key-enc {KEY}"), "all three"),
        ("list --level 02", "security level"),
        ("list --s16 --host-challenge 1122334455667788", "16 bytes"),
        ("list --scp11 b", "--trust-anchor"),
        ("list --host-key 01", "--trust-anchor"),
        ("list --card-public-key @none.hex", "none.hex"),
        ("put-key --purpose token --add", "needs --new-key"),
        ("list --trust-anchor cut.cap", "not a whole certificate"),
        ("send 80CA00E000 80CA", "command 2"),
        (&format!("send 80E20000F8{}", "00".repeat(248)), "247"),
        ("store-data --dgi 0101", "ID=HEX"),
        ("store-data --dgi 8000=00 --encrypt 8000", "whole cipher blocks"),
        (&format!("put-key --new-key {OTHER} --new-key-ver FF --yes"), "01 to 7F"),
        (&format!("put-key --new-key {KEY} --new-key-mac {KEY}{KEY} --yes"), "one length"),
        (&format!("put-key --new-key {OTHER}"), "--yes"),
        ("set-status secured", "--yes"),
        ("set-status terminated", "--yes"),
        ("set-status FF", "--yes"),
        ("delete --key-set 20", "--yes"),
        ("create-domain F001020304 --privileges 41", "--yes"),
    ] {
        let finished = desk.gp(&format!("{arguments} --trace --record trace")).fails(2, message);
        assert!(instructions(&finished).is_empty(), "{arguments}");
    }
    assert_eq!(desk.0.files(), before);
}

#[test]
fn a_short_answer_and_a_wrong_response_mac_have_their_exit_codes() {
    let desk = Desk::new("scp03");
    let send = "send 80CA00E000 --level 11 --host-challenge 1122334455667788";
    desk.gp(&format!("{send} --record trace")).succeeds();
    let trace = fs::read_to_string(desk.0.path("trace")).unwrap();
    let replay = |text: String| {
        desk.0.write("edited", text);
        desk.0.run(&format!("-r replay:edited gp {send}"))
    };
    replay(trace.clone()).succeeds();
    assert_eq!(
        replay(trace.replace("< E012C0", "< E012C1")).fails(1, "MAC is missing or wrong").stdout,
        ""
    );
    let start = trace.split("> 8050").next().unwrap().to_owned() + "> 80500000081122334455667788\n";
    replay(start.clone() + "< 00019000").fails(1, "malformed");
    replay(start + "< 90").fails(3, "too short");
}

#[test]
fn new_keys_are_shown_and_proved() {
    for (profile, kdf, check_value) in [("acosj", "emv", "FB0975"), ("scp03", "kdf3", "3544E0")] {
        let desk = Desk::new(profile);
        let finished =
            desk.gp(&format!("put-key --new-key {OTHER} --yes --json --trace")).succeeds();
        assert_eq!(finished.json()["check_values"]["mac"], check_value);
        assert!(
            finished.stderr.find(check_value).unwrap() < finished.stderr.find("> 84D8").unwrap()
        );
        assert_eq!(instructions(&finished)[3..], ["D8", "A4", "50", "82"]);
        desk.gp("list").fails(1, "wrong key");

        desk.gp(&format!("put-key --key {OTHER} --new-key {KEY} --new-key-kdf {kdf} --yes"))
            .succeeds();
        desk.gp("list").fails(1, &format!("give --key-kdf {kdf}"));
        desk.gp(&format!("list --key-kdf {kdf}")).succeeds();
    }
}

#[test]
fn no_stray_key_gets_into_the_set_that_opens_the_card() {
    let desk = Desk::new("acosj");
    desk.gp(&format!(
        "put-key --purpose dap --cipher des --new-key {OTHER} --new-key-ver 20 --yes"
    ))
    .fails(1, "holds the keys of this channel");

    let mut put = desk.0.command(&format!("-r emu:card gp put-key --new-key {OTHER} --yes"));
    Finished::of(put.env("CHIPWIRE_NEW_KEY_MAC", "11".repeat(16))).succeeds();
    desk.gp(&format!("list --key {OTHER}")).succeeds();
}

#[test]
fn states_change_and_data_is_stored() {
    let desk = Desk::new("scp03");
    desk.gp(&format!("install --declare --package {PACKAGE} --applet {APPLET}")).succeeds();
    desk.gp(&format!("set-status locked --application {APPLET}")).succeeds();
    assert_eq!(desk.entry(APPLET)["life_cycle"], "LOCKED");
    desk.gp(&format!("set-status unlocked --application {APPLET}")).succeeds();
    desk.gp(&format!("update {APPLET} --privileges 02")).succeeds();
    assert_eq!(desk.entry(APPLET)["privileges"][0], "cvm-management");

    desk.0.write("groupings", "# for the issuer\r\n0101 = AA BB\r\n\r\n0102=CC\r\n");
    desk.gp("store-data --dgi @groupings").succeeds();
    assert!(desk.gp("send 80CA010200").succeeds().stdout.ends_with("CC9000\n"));
    desk.gp("store-data --tlv 4203112233").succeeds();
    assert_eq!(desk.gp("info --json --authenticate").succeeds().json()["issuer_number"], "112233");

    for state in ["initialized --yes", "secured --yes", "locked"] {
        desk.gp(&format!("set-status {state}")).succeeds();
    }
    assert_eq!(desk.entry("A000000151000000")["life_cycle"], "CARD_LOCKED");
}

#[test]
fn a_provider_manages_content_with_tokens_a_dap_block_and_receipts() {
    let (desk, own) = (Desk::new("scp03"), format!("--domain F001020304 --key {OTHER}"));
    let [token, receipt, dap] = ["01", "02", "03"].map(|byte| byte.repeat(16));
    desk.gp(&format!("put-key --purpose token --add --new-key {token}")).succeeds();
    desk.gp(&format!("put-key --purpose receipt --add --new-key {receipt}")).succeeds();
    desk.gp("create-domain F001020304 --privileges delegated-management,dap-verification")
        .succeeds();
    desk.gp(&format!("put-key --domain F001020304 --add --new-key {OTHER} --yes")).succeeds();
    desk.gp(&format!("put-key {own} --purpose dap --add --new-key {dap}")).succeeds();

    let install = format!("install acosj_sample.cap {own} --dap-domain F001020304 --dap-key {dap}");
    desk.gp(&install).fails(1, "INSTALL [for load]");
    let messages = desk.0.run(&format!("gp {install} --print-token-messages")).succeeds().stdout;
    assert_eq!(
        messages.lines().map(|line| line.get(..4).unwrap()).collect::<Vec<_>>(),
        ["0200", "0C00"]
    );
    let done = desk.gp(&format!("{install} --token-key {token} --receipt-key {receipt} --json"));
    assert_eq!(done.succeeds().json()[1]["receipt"]["counter"], 2);

    desk.gp(&format!("delete {APPLET} {own} --token-key {token} --receipt-key {dap}"))
        .fails(1, "was deleted, but");
    desk.gp("install --declare --package F0AA000001 --applet F0AA00000101").succeeds();
    desk.gp("extradite F0AA00000101 --to F001020304").succeeds();
    assert_eq!(desk.entry("F0AA00000101")["domain"], "F001020304");
}

#[test]
fn scp11_is_used_when_there_is_a_trust_anchor() {
    let desk = Desk::new("scp11 --credentials ours");
    let trust = "--trust-anchor ours/card-ca.der";
    let host = "--host-chain ours/host-chain.der --host-key @ours/host-key.hex";
    desk.gp(&format!("install acosj_sample.cap {trust} {host}")).succeeds();
    desk.gp(&format!("delete {APPLET} --scp11 c --session-key-len 32 {trust} {host}")).succeeds();
    desk.gp(&format!("info --authenticate {trust}")).succeeds();
    desk.gp(&format!("list {trust}")).fails(1, "6982");
    desk.gp(&format!("list {trust} --host-key @ours/host-key.hex")).fails(2, "--host-chain");
    desk.gp("list --trust-anchor ours/host-chain.der").fails(1, "not trusted");
}

#[test]
#[ignore = "needs the outside vectors"]
fn gp_send_replays_the_recordings() {
    let sandbox = Sandbox::new();
    for file in ["scp01.json", "scp02.json", "scp03.json", "put_key.json"] {
        let mut played = 0;
        for case in cases(file) {
            let all = case["exchanges"].as_array().unwrap();
            let [first, _, rest @ ..] = &all[..] else { panic!() };
            // Where no answer was recorded, one stands in that needs no MAC.
            let answer = |exchange: &Value, name: &str| {
                let stand_in = if *exchange == all[1] { "9000" } else { "6A88" };
                exchange[name].as_str().unwrap_or(stand_in).to_uppercase() + "\n"
            };
            let line = |exchange: &Value| {
                format!(
                    "> {}\n< {}",
                    exchange.text("wire_command"),
                    answer(exchange, "wire_response")
                )
            };
            sandbox.write("trace", all.iter().map(line).collect::<String>());

            let keys = ["enc", "mac", "dek"]
                .map(|role| format!("--key-{role} {}", case["keys"].text(role)));
            let commands: Vec<_> =
                rest.iter().map(|exchange| exchange.text("plain_command")).collect();
            if commands.is_empty() {
                continue;
            }
            let finished = sandbox.run(&format!(
                "-r replay:trace gp send --no-select {} --key-ver {:02X} --level {} --host-challenge {} --scp-i {} {}",
                keys.join(" "),
                first.bytes("wire_command")[2],
                case.text("security_level"),
                case.text("host_challenge"),
                if case["icv_encryption"] == true { "15" } else { "05" },
                commands.join(" "),
            ));
            let expected: String =
                rest.iter().map(|exchange| answer(exchange, "plain_response")).collect();
            assert_eq!(finished.succeeds().stdout, expected, "{}", case["id"]);
            played += 1;
        }
        println!("{file}: {played} recordings with commands to send");
    }
}

#[test]
#[ignore = "needs the outside vectors"]
fn gp_send_replays_scp11() {
    let (sandbox, cases) = (Sandbox::new(), cases("scp11.json"));
    for case in &cases {
        let [before, session] = ["certificate_exchanges_unchecked", "exchanges"]
            .map(|name| case[name].as_array().unwrap());
        let line = |exchange: &Value| {
            format!("> {}\n< {}\n", exchange.text("wire_command"), exchange.text("wire_response"))
        };
        sandbox.write("trace", before.iter().chain(session).map(line).collect::<String>());

        // The card's certificate has expired, so it is its own anchor.
        let (fetched, presented): (Vec<_>, Vec<_>) =
            before.iter().partition(|exchange| exchange.text("wire_command").starts_with("00"));
        let store: Vec<_> =
            fetched.iter().flat_map(|e| response(e.text("wire_response")).into_data()).collect();
        sandbox.write("card", tlv::find(&store, &[0xBF21]).unwrap().unwrap());
        let chain = presented.iter().flat_map(|e| command(e.text("wire_command")).data().to_vec());
        sandbox.write("host", chain.collect::<Vec<_>>());

        let finished = sandbox.run(&format!(
            "-r replay:trace gp send --no-select --key-ver 3 --trust-anchor card --host-chain host \
             --scp11 {} --host-key {} --ephemeral-key {} --session-key-len {} {} {}",
            case.text("variant").trim_start_matches("11"),
            case["keys"].text("sk_oce_ecka"),
            case["keys"].text("esk_oce_ecka"),
            case["session_keys"].bytes("enc").len(),
            if case["mac_length"] == 16 { "--s16" } else { "" },
            session[1].text("plain_command"),
        ));
        assert_eq!(finished.succeeds().stdout.trim(), session[1].text("plain_response"));
    }
    println!("scp11.json: {} recordings", cases.len());
}
