use chipwire_apdu::Protocol;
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
        ("00A40400", "line 1: a line of a trace starts with"),
    ] {
        let error = trace.parse::<Replay>().unwrap_err().to_string();
        assert!(error.starts_with(start), "{error}");
    }
}
