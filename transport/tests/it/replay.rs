use chipwire_apdu::{Command, Protocol};
use chipwire_testkit::{command, response};
use chipwire_transport::{ErrorKind, Outcome, Recorder, Replay, Traced, Transport};

#[tokio::test]
async fn a_recording_plays_back_without_its_secrets() {
    let session = "ATR 3B021450\n> 00200000021234\n< 9000\nATR 3B021450\n> 0084000002\n";
    let mut card = Traced::new(session.parse::<Replay>().unwrap(), Recorder::new(Vec::new()));
    card.exchange(&command("00200000021234")).await.unwrap();
    card.reset().await.unwrap();
    card.exchange(&command("0084000002")).await.unwrap_err();

    let recorded = std::str::from_utf8(card.observer().get_ref()).unwrap();
    assert!(recorded.starts_with(&session.replace("1234", "XXXX")), "{recorded}");

    let mut replay: Replay = recorded.parse().unwrap();
    assert_eq!(replay.link().protocol, Protocol::T0);
    assert_eq!(replay.exchange(&command("00200000029999")).await.unwrap(), response("9000"));
    let lost = replay.exchange(&command("0084000002")).await.unwrap_err();
    assert_eq!((lost.outcome(), replay.remaining()), (Outcome::Unknown, 0));
}

#[tokio::test]
async fn a_host_that_strays_is_told_the_line() {
    let mut replay: Replay = "# a card\n> 00 a4 04 00 01 AA # select\n<9000".parse().unwrap();
    let error = replay.exchange(&command("00A4040001BB")).await.unwrap_err();
    assert_eq!(
        error.to_string(),
        "line 2 of the trace has 00A4040001AA, not 00A4040001BB (not sent)"
    );
    assert!(replay.exchange(&command("00A4040001AA00")).await.is_ok());
    assert!(replay.exchange(&command("00A4040001AA")).await.is_err());
}

#[tokio::test]
async fn a_short_response_leaves_the_outcome_unknown() {
    let mut replay: Replay = "> 00A40400\n< 90".parse().unwrap();
    let error = replay.exchange(&command("00A40400")).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Protocol, Outcome::Unknown));
}

#[test]
fn a_bad_trace_is_refused_with_its_line() {
    for (trace, start) in [
        ("\n< 9000", "line 2: this response has no command"),
        ("> 00A40400\n< 9000\n< 9000", "line 3: this response has no command"),
        ("> 00A4", "line 1: a command has at least 4 bytes"),
        ("> 00A40400\n< 90O0", "line 2: character 3 is not a hex digit"),
        ("> 00A40400\n< XX90O0", "line 2: character 5 is not a hex digit"),
        ("> 00A40400\nATR 3B00\n< 9000", "line 3: this response has no command"),
        ("00A40400", "line 1: a line of a trace starts with"),
    ] {
        let error = trace.parse::<Replay>().unwrap_err().to_string();
        assert!(error.starts_with(start), "{error}");
    }
}

/// The file stands for those that users have saved. Never change it.
#[tokio::test]
async fn a_trace_with_every_kind_of_line_plays_whole() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/every-line.trace");
    let mut replay = Replay::open(path).unwrap();
    assert_eq!((replay.link().protocol, replay.remaining()), (Protocol::T0, 10));
    let play = async |replay: &mut Replay, sent: &str| match replay.exchange(&command(sent)).await {
        Ok(response) => response.to_string(),
        Err(error) => format!("{:?} {:?}", error.kind(), error.outcome()),
    };
    for (sent, answer) in [
        ("00A4040005A00000015100", "6104"),
        ("00C0000004", "6F0284009000"),
        ("00B0000000", "6C02"),
        ("00200000021234", "63C2"),
        ("00B0010002", "Unsupported Unknown"),
        ("00B0020002", "Protocol Unknown"),
        ("00B0030002", "Protocol Unknown"),
        ("8054010001AA", "Removed Unknown"),
    ] {
        assert_eq!(play(&mut replay, sent).await, answer, "{sent}");
    }
    assert_eq!(replay.reset().await.unwrap().to_string(), "3B800181");
    assert_eq!(replay.link().protocol, Protocol::T1);
    assert_eq!(play(&mut replay, "00D60000000002BEEF").await, "9000");
    assert_eq!(play(&mut replay, "00440000").await, "Removed Unknown");
    assert_eq!((replay.link().protocol, replay.remaining()), (Protocol::T0, 0));
}

#[tokio::test]
async fn a_command_without_an_encoding_does_not_spoil_the_recording() {
    let reader: Replay = "> 00440000\n< 9000".parse().unwrap();
    let mut card = Traced::new(reader, Recorder::new(Vec::new()));
    card.exchange(&Command::new(0, 0xB0, 0, 0).with_ne(1 << 20)).await.unwrap_err();
    card.exchange(&command("00440000")).await.unwrap();
    let recorded = String::from_utf8(card.into_parts().1.into_inner()).unwrap();
    assert_eq!(recorded.parse::<Replay>().unwrap().remaining(), 1);
}
