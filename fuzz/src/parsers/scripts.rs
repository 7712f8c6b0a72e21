//! Text files that people write.

use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_purse::{BlockList, Timestamp};
use chipwire_terminal::Scheme;
use chipwire_text::{inert, printable};
use chipwire_transport::script::{Action, Script};
use chipwire_transport::{Recorder, Replay, Traced, Transport};

use crate::input::Input;
use crate::{now, shown};

pub(crate) fn run(input: &[u8]) {
    let mut input = Input(input);
    let check = input.pick(&[script, trace, scheme, lines]);
    if let Ok(text) = chipwire_text::decode(input.0) {
        assert!(!text.contains(['\0', '\r']));
        check(&text);
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        (0, "reset\n# 注释\n00 A4 04 00 \\\n02 3F00\nexit\n"),
        (0, "/card\n/select A000000151000000\n/send 80CA00E000 *9000 6A8?\n/echo done\n/atr"),
        (0, "; ACS\n<= 00 B0 00\n00 02\n=> 01 XX (9000)\n<= 00C0000002\n=> (61XX)"),
        (0, "powerup;\n/* a */ 0x80 0xB0 0x00 0x00 0x01 1 0x7F; // b\necho \"a;\";\ndelay 10;"),
        (
            1,
            "ATR 3B00\n> 0020000002XXXX\n< 63C2\n> 00B0000001 # lost\nATR 3B00\n> 00CA0000\n< XX9000",
        ),
        (1, include_str!("../../../testkit/fixtures/acosj_install.trace")),
        (2, Scheme::SAMPLE),
        (3, "2011-12-21 21:48:22\n20111221214822\n=1+1"),
        (3, "# Lost\n00012001081700000001\n"),
    ];
    let wide = texts[0].1.encode_utf16().flat_map(u16::to_le_bytes);
    let wide = [0, 0xFF, 0xFE].into_iter().chain(wide).collect();
    let narrow = texts.map(|(parser, text)| [&[parser], text.as_bytes()].concat());
    narrow.into_iter().chain([wide]).collect()
}

/// Every step has a line of the file, and every command can be sent.
fn script(text: &str) {
    let Some(script) = shown(text.parse::<Script>()) else { return };
    script.fetches_responses();
    assert!(script.steps().is_sorted_by_key(|step| step.line()));
    for step in script.steps() {
        assert!((1..=text.lines().count()).contains(&step.line()));
        if let Action::Send { command, expected, .. } = step.action() {
            command.encode().unwrap();
            for response in [Response::ok(command.data()), StatusWord(0x6A88).into()] {
                assert!(expected.matches(&response) || !expected.is_any(), "{expected}");
            }
        }
    }
}

/// Plays the trace's own commands. A recording of that plays the same way.
fn trace(text: &str) {
    let Some(replay) = shown(text.parse::<Replay>()) else { return };
    let commands = text.lines().filter_map(|line| {
        let command = line.split('#').next()?.trim().strip_prefix('>')?;
        Some(command.trim().to_ascii_uppercase().replace("XX", "00").parse().unwrap())
    });
    let commands: Vec<Command> = commands.collect();
    assert_eq!(replay.remaining(), commands.len());

    let play = |card: &mut dyn Transport| -> Vec<_> {
        commands.iter().map(|command| shown(now(card.exchange(command)))).collect()
    };
    let mut recorded = Traced::new(replay, Recorder::new(Vec::new()));
    let answers = play(&mut recorded);
    let recording = str::from_utf8(recorded.observer().get_ref()).unwrap();
    assert_eq!(play(&mut recording.parse::<Replay>().unwrap()), answers);
}

/// Every field of a scheme lies in its file.
fn scheme(text: &str) {
    let Some(scheme) = shown(Scheme::parse(text)) else { return };
    for field in scheme.fields() {
        assert_eq!(scheme.field(field.name()).unwrap().layout(), field.layout());
        field.application().file_len(field.file()).unwrap();
        shown(field.in_record(2));
    }
    for (code, factor) in scheme.keys() {
        assert_eq!(scheme.factor(code).unwrap(), factor);
    }
}

fn lines(text: &str) {
    if let Some(list) = shown(BlockList::parse(text)) {
        assert!(list.len() <= text.len());
    }
    assert!(!printable(text).contains(char::is_control));
    for line in text.lines() {
        assert!(!inert(line).trim_start().starts_with(['=', '+', '-', '@']));
        if let Some(time) = shown(line.parse::<Timestamp>()) {
            assert_eq!(time.to_string().parse(), Ok(time));
        }
    }
}
