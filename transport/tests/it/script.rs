use chipwire_testkit::{response, vector_file};
use chipwire_transport::script::{Action, Script};
use chipwire_transport::{Replay, Transport};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Each step as `LINE ACTION`, parted by commas.
#[track_caller]
fn outline(text: &str) -> String {
    let script: Script = text.parse().unwrap();
    let steps = script.steps().map(|step| match step.action() {
        Action::Send { command, expected, .. } if expected.is_any() => {
            format!("{} {command}", step.line())
        }
        Action::Send { command, expected, .. } => format!("{} {command} {expected}", step.line()),
        other => format!("{} {other:?}", step.line()),
    });
    steps.collect::<Vec<_>>().join(", ")
}

#[test]
fn scriptors_form() {
    let text = "# exit, reset\nRESET\n00 a4 04 00 \\\n  02 3F00 // it's the MF\n\n00B0000000 ; read\n\
                0x00 0x84 0x00 0x00 0x08\nexit\nnot read";
    assert_eq!(outline(text), "2 Reset, 3 00A40400023F00, 6 00B0000000, 7 0084000008");
}

#[test]
fn the_jcop_shells_form() {
    let text = "/term Remote\n/card\n#//选择\n/select 1535200801\ncm> /send 00b016001e\n\
                /select |a#b\n/send \"80 CA 00 66 00\" *9000 6A88\n/send 00 D6 00 00 01 FF 9000\n\
                /send 00D6000003|a c|00 *??9000\n/echo done";
    assert_eq!(
        outline(text),
        "2 Reset, 4 00A4040005153520080100, 5 00B016001E, 6 00A404000361236200, \
         7 80CA006600 *9000 or *6A88, 8 00D6000001FF *9000, 9 00D600000361206300 *XX9000, \
         10 Echo(\"done\")"
    );
}

#[test]
fn acss_form_in_both_directions() {
    let text = ";select\n<= 00A4040002\n3F0\n0\n=>\n6F0\n2 84XX(9000)\n\n<= 00440000 (9000)\n\
                <= 00440001\n=> （6A82）\n<= 00440002";
    assert_eq!(
        outline(text),
        "2 00A40400023F00 6F0284XX9000, 9 00440000 *9000, 10 00440001 *6A82, 12 00440002"
    );
    let text = "=>0084000002 (9000)\n<=0102\n=>0084000002 (9000)\n<=01029000\n=>00440000\n<=9000";
    assert_eq!(outline(text), "1 0084000002 01029000, 3 0084000002 01029000, 5 00440000 *9000");
}

#[test]
fn apdutools_form() {
    let text = "powerup;\n/* a\ncomment */ 0x80 0xB0 0x00 0x00 0x00 0x7F;\necho \"a; b\"; delay 5;\n\
                0x80 0xB4 0x01 0x00 4\n  0xA 010 \"a\" 'b' // data\n0x7F ;\nextended on;\n\
                0x80 0xB4 0 0 0x00 0x01 0xFF 0x7F 0xFF; 0x80 0xB4 0 0 0 0 1 0;\npowerdown;";
    assert_eq!(
        outline(text),
        "1 Reset, 3 80B000007F, 4 Echo(\"a; b\"), 4 Delay(5ms), 5 80B40100040A0861627F, \
         9 80B40000000001FF7FFF, 9 80B40000000100"
    );
}

#[test]
fn an_error_gives_its_line_and_quotes_nothing() {
    for (text, message) in [
        ("00440000\n\n0020000002 12345", "line 3: in the hex, odd number of hex digits"),
        ("00440000\n0020000003 1234", "line 2: Lc announces 3 bytes"),
        ("00440000\nauth 1234", "line 2: this is neither hex nor"),
        ("00440000; 00441234;", "line 1: a command after ; would be"),
        ("\x1B[1m00440000", "line 1: there is a control code"),
        ("/send", "line 1: a command has at least 4 bytes"),
        ("/select", "line 1: /select takes an AID"),
        ("/send 80E60200#(1234)", "line 1: variables and #( )"),
        ("/send 00B0000002 9000", "line 1: the last two bytes could be"),
        ("/send 00D6000004 1234", "line 1: Lc announces 4 bytes"),
        ("/send 00440000\n=> 00 44 00 00\n<= 90 00", "line 2: this answer has no command"),
        ("<= 00D6000002\n12G4\n=> (9000)", "line 2: this line has a character"),
        ("<= 00440000\n=> (90)", "line 2: a status word is written"),
        ("<= 00440000\n=> 123(9000)", "line 2: an expected answer is whole bytes"),
        (
            "powerup;\n0x80 0xB0 0x00 0x00 0x00 0x7F\npowerdown;",
            "line 2: this command does not end",
        ),
        ("0x80 0xB0 0x00 0x00\n0x1234 0x7F;\n0x00;", "line 2: a byte is written"),
        ("00440000\n/* 1234\n00440000", "line 2: this comment is never closed"),
    ] {
        let error = text.parse::<Script>().unwrap_err().to_string();
        assert!(error.starts_with(message) && !error.contains("1234"), "{text}: {error}");
    }
}

#[test]
fn expectations_are_checked_at_both_ends() {
    let accepts = |pattern: &str, answer: &str| {
        let script: Script = format!("/send \"00440000\" {pattern}").parse().unwrap();
        let step = script.steps().next().unwrap();
        let Action::Send { expected, .. } = step.action() else { panic!() };
        expected.matches(&response(answer))
    };
    assert!(accepts("9000", "019000") && accepts("01XX9000", "01FF9000"));
    assert!(accepts("6F*9000", "6F9000") && accepts("9000 63CX", "63C2"));
    assert!(!accepts("019000", "00019000") && !accepts("90*9000", "9000"));
    assert!(!accepts("9000", "90006A82"));
}

#[test]
fn a_script_that_fetches_its_own_responses_says_so() {
    let fetches = |text: &str| text.parse::<Script>().unwrap().fetches_responses();
    assert!(fetches("A0A40000023F00\nA0C0000016") && fetches("<= 00A40400 (61XX)"));
    assert!(!fetches("<= 00A40400 (9000)") && !fetches("/send \"00A40400\" 9000 61XX"));
}

/// Looking at the rest of the line after each statement would take many minutes.
#[test]
fn a_line_of_many_statements_is_read_once() {
    let script: Script = "reset;/**/".repeat(50_000).parse().unwrap();
    assert_eq!(script.steps().count(), 50_000);
}

#[test]
fn debug_shows_no_pin() {
    let shown = format!("{:?}", "00200000021234".parse::<Script>().unwrap());
    assert!(shown.contains("0020000002XXXX") && !shown.contains("1234"), "{shown}");
}

/// The lines of a specification from the one that starts with `from` to that with `to`.
fn excerpt(name: &str, from: &str, to: &str) -> Vec<String> {
    let text = chipwire_text::read(vector_file(&format!("../specs/{name}"))).unwrap();
    let lines = text.lines().skip_while(|line| !line.starts_with(from));
    lines.take_while(|line| !line.starts_with(to)).map(str::to_owned).collect()
}

#[tokio::test]
#[ignore = "needs the outside vectors"]
async fn the_acosj_manuals_script_is_its_transcript() {
    let printed = excerpt("acosj-install.txt", ";Select issue", "下面是初始化").join("\n");
    let error = printed.parse::<Script>().unwrap_err().to_string();
    assert!(error.contains("Lc announces 255 bytes of data, but 257"), "{error}");

    // The scan added four zeros to the first LOAD.
    let repairs = [
        ("0A0010000", "0A001000"),
        ("7A0000000062\n", "7A000000062\n"),
        ("7A08000A00", "7A08000A"),
    ];
    let repaired = repairs.iter().fold(printed, |text, (from, to)| text.replace(from, to));
    let script: Script = repaired.parse().unwrap();
    let mut card = Replay::open(chipwire_testkit::fixture("acosj_install.trace")).unwrap();
    for step in script.steps() {
        let Action::Send { command, expected, .. } = step.action() else { panic!() };
        assert!(!expected.is_any() && expected.matches(&card.exchange(command).await.unwrap()));
    }
    assert_eq!(card.remaining(), 0);
    println!("acosj-install.txt: {} commands", script.steps().count());
}

#[test]
#[ignore = "needs the outside vectors"]
fn the_purse_reports_commands_are_read() {
    let mut lines = excerpt("purse-applet.txt", "#//选择电子钱包文件", "\0");
    lines.retain(|line| ["#//", "/se", "cm> /se"].iter().any(|start| line.starts_with(start)));
    let (sound, damaged): (Vec<_>, _) =
        lines.into_iter().partition(|line| line.parse::<Script>().is_ok());
    damaged.iter().for_each(|line| println!("{line}: {}", line.parse::<Script>().unwrap_err()));
    let commands = sound.join("\n").parse::<Script>().unwrap().steps().count();
    println!("purse-applet.txt: {commands} commands, {} damaged by the scan", damaged.len());
    assert_eq!((commands, damaged.len()), (26, 8));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

    #[test]
    fn no_text_makes_the_parser_panic(
        words in prop::collection::vec(prop::sample::select(&[
            "\n", "\n", " ", "00", "0x80 ", "00A40400", "9000", "(", ")", "*", ";", "\"", "'", "|",
            "\\", "#", "/*", "*/", "<=", "=>", "/send ", "/select ", "powerup;", "extended on;",
            "cm>", "delay ", "中", "；",
        ][..]), 0..20),
    ) {
        let _ = words.concat().parse::<Script>();
    }
}
