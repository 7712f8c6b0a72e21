//! Readers, served cards and scripts.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use serde_json::json;

use crate::sandbox::{Finished, Sandbox};

const COMMANDS: &str = "apdu 00A4040000 00EE0000";

/// A process that is killed when this is dropped.
struct Running(Child);

impl Running {
    /// Starts the binary, and returns the word of its first note that starts with `start`.
    fn start(sandbox: &Sandbox, arguments: &str, start: &str) -> (Self, String) {
        let mut command = sandbox.command(arguments);
        let mut child =
            Self(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(child.0.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        let word = line.split_whitespace().find(|word| word.starts_with(start));
        (child, word.unwrap_or_else(|| panic!("{line}")).to_owned())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn built_in(sandbox: &Sandbox) -> String {
    sandbox.run(&format!("-r emu: {COMMANDS}")).succeeds().stdout
}

#[test]
fn a_served_card_answers_like_the_built_in_one() {
    let sandbox = Sandbox::new();
    for options in ["", "--protocol t0"] {
        let server = sandbox.serve(options);
        for _ in 0..2 {
            let served = sandbox.run(&format!("-r {} {COMMANDS}", server.reader)).succeeds();
            assert_eq!(served.stdout, built_in(&sandbox));
        }
        let raw = sandbox.run(&format!("-r {} apdu --raw 00A4040000", server.reader)).succeeds();
        assert_eq!(raw.stdout.starts_with("6C"), !options.is_empty(), "{raw:?}");
    }
}

#[test]
fn an_emulator_can_come_to_the_host() {
    let sandbox = Sandbox::new();
    let host = format!("-r tcp-listen://127.0.0.1:0 {COMMANDS}");
    let (mut host, address) = Running::start(&sandbox, &host, "127.0.0.1:");
    let _card = Running::start(&sandbox, &format!("emu serve --connect {address}"), "connected");
    let answers = std::io::read_to_string(host.0.stdout.take().unwrap()).unwrap();
    assert_eq!(answers, built_in(&sandbox));
}

#[cfg(unix)]
#[test]
fn the_emulator_is_a_serial_reader() {
    let sandbox = Sandbox::new();
    for (options, settings) in
        [("", ""), ("--protocol t0", "?slot=0"), ("--framing acs", "?framing=acs")]
    {
        let (_reader, path) =
            Running::start(&sandbox, &format!("emu serve --pty {options}"), "/dev/");
        for _ in 0..2 {
            let served = sandbox.run(&format!("-r serial:{path}{settings} {COMMANDS}")).succeeds();
            assert_eq!(served.stdout, built_in(&sandbox));
        }
    }
}

#[test]
fn a_bad_reader_is_named_with_its_cure() {
    let sandbox = Sandbox::new();
    sandbox.write("plain", "");
    for (reader, code, message) in [
        ("usb:", 2, "a reader starts with emu:, pcsc:"),
        ("tcp://localhost", 2, "an address is HOST:PORT"),
        ("tcp://127.0.0.1:1?framing=x", 2, "framing=oracle"),
        ("serial:", 2, "name the port"),
        ("serial:port?baud=fast", 2, "baud is a number"),
        ("serial:port?speed=1", 2, "takes framing, baud, slot"),
        ("serial:missing", 3, "cannot open missing"),
        ("serial:plain", 3, "check that it is the reader's serial port (not sent)"),
    ] {
        sandbox.run(&format!("-r {reader} {COMMANDS}")).fails(code, message);
    }
}

#[cfg(all(target_os = "linux", not(feature = "pcsc")))]
#[test]
fn a_build_without_pcsc_says_how_to_get_it() {
    for arguments in ["-r pcsc: apdu 00A4040000", "readers", "readers --watch"] {
        Sandbox::new().run(arguments).fails(2, "--features pcsc");
    }
}

#[test]
fn an_atr_is_explained() {
    let sandbox = Sandbox::new();
    let text = sandbox.run("readers --atr 3BF81300008131FE454A434F5076323431B7").succeeds().stdout;
    assert!(text.contains("43010 bit/s") && text.contains("\"JCOPv241\""), "{text}");
    sandbox.run("readers --atr 3B80800102").fails(1, "should be 01");
    let readers = sandbox.run("-r emu: readers --json").succeeds().json();
    assert_eq!(readers[0]["card"]["protocols"], json!(["T=1"]));
}

#[test]
fn a_script_reads_the_same_however_it_was_saved() {
    let sandbox = Sandbox::new();
    let text = "# 选择\r\n/send 00A4040000\r\n<= 00EE\r\n0000\r\n";
    let utf16 = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let gbk = [b"# \xD1\xA1\xD4\xF1", text.trim_start_matches("# 选择").as_bytes()].concat();
    for saved in [text.into(), format!("\u{FEFF}{text}").into_bytes(), utf16, gbk] {
        sandbox.write("script", saved);
        assert_eq!(sandbox.run("-r emu: run script").succeeds().stdout, built_in(&sandbox));
    }
    let script = std::fs::File::open(sandbox.path("script")).unwrap();
    let piped = Finished::of(sandbox.command("run --check -").stdin(script)).succeeds();
    assert_eq!(piped.stdout, "00A4040000\n00EE0000\n");
}

#[test]
fn nothing_is_sent_from_a_script_that_does_not_parse() {
    let sandbox = Sandbox::new();
    sandbox.write("script", "00A4040000\n\n00A404000\n");
    sandbox.write("empty", "# nothing\n");
    let before = sandbox.files();
    let failed = sandbox.run("-r emu: --record trace run script").fails(2, "script: line 3:");
    sandbox.run("-r emu: --record trace run empty").fails(2, "has no commands");
    assert_eq!((failed.stdout.as_str(), sandbox.files()), ("", before));
}

#[test]
fn an_unexpected_answer_stops_a_script() {
    let sandbox = Sandbox::new();
    sandbox.write("trace", "> 00010000\n< 6A82\n> 00020000\n< 019000\n");
    sandbox.write("script", "<= 00010000\n=> (9000)\n<= 00020000\n=> 01(9000)\n");
    let stopped = sandbox.run("-r replay:trace run script");
    assert_eq!(
        stopped.fails(1, "line 1: expected *9000, and the card answered 6A82").stdout,
        "6A82\n"
    );

    let all = sandbox.run("-r replay:trace run script --keep-going --json");
    let all = all.fails(1, "unexpected answers: 1").json();
    assert_eq!((&all[0]["as_expected"], &all[1]["line"]), (&json!(false), &json!(3)));

    sandbox.write("trace", "> 00010000\n< 9000\n> 00020000\n");
    let lost = sandbox.run("-r replay:trace run script --json");
    assert_eq!(lost.fails(3, "line 3: the command on line 3").json()[0]["status"], "9000");

    sandbox.write("trace", "");
    let none = sandbox.run("-r replay:trace run script --json").fails(3, "the trace has ended");
    assert_eq!(none.json(), json!([]));
    let listed = sandbox.run("run --check script --json").succeeds();
    assert_eq!(listed.json()[1], json!({ "line": 3, "command": "00020000", "expected": "019000" }));
    assert_eq!(listed.stdout, format!("{:#}\n", listed.json()));
}
